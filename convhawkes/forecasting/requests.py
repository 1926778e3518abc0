"""Checks of what a fitted model is asked, so that every family refuses in the same words."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.inference import ForecastSettings, SimulateSettings
from convhawkes.data.records.clock import Clock
from convhawkes.data.regions.polygons import Polygons, read_polygons

PATHS = 1000
QUANTILES = (0.05, 0.5, 0.95)
Areas: TypeAlias = str | Path | Mapping[str, shapely.Geometry]
_POLYGONAL = shapely.Polygon, shapely.MultiPolygon


def forecast_settings(
    horizon: float, paths: int, quantiles: Sequence[float], seed: int
) -> ForecastSettings:
    """Validate a call from Python as the verb's settings would be."""
    request = {
        "horizon": horizon,
        "paths": paths,
        "quantiles": np.atleast_1d(quantiles).tolist(),
        "seed": seed,
    }
    return ForecastSettings.parse({"checkpoint": "", **request})


def simulate_settings(horizon: float, seed: int, **noise: float) -> SimulateSettings:
    request = {"horizon": horizon, "seed": seed, "noise": noise}
    return SimulateSettings.parse({"checkpoint": "", **request})


def days_and_places(clock: Clock, t: ArrayLike, x: ArrayLike, y: ArrayLike) -> tuple[Floats, ...]:
    """`t` in days, and `x` and `y` as they are, all of one shape."""
    days = clock.days(t, "t").reshape(np.shape(t))
    try:
        arrays = np.broadcast_arrays(days, np.asarray(x, float), np.asarray(y, float))
    except (TypeError, ValueError) as error:
        raise InputError(f"t, x and y must be numbers of matching shapes: {error}") from error
    if not np.isfinite(arrays).all():
        raise InputError("t, x and y must all be finite. Leave out the empty ones.")
    return tuple(arrays)


def period(clock: Clock, start: Any, end: Any) -> Floats:
    """`start` and `end` in days."""
    days = np.r_[clock.days(start, "start"), clock.days(end, "end")]
    if len(days) != 2:
        raise InputError("start and end must be one time each.")
    if days[1] < days[0]:
        raise InputError(f"end={end} is before start={start}. Swap them.")
    return days


def chosen_area(bounds: Any, region: Any) -> Any:
    """Whichever was given, or None."""
    if bounds is not None and region is not None:
        raise InputError("Give bounds or region, not both.")
    return region if bounds is None else bounds


def named_areas(areas: Areas | None, name: str | None) -> Polygons | None:
    """A polygon file, or geometries by name in the events' coordinates."""
    if areas is None:
        if name is not None:
            raise InputError("area_name is a column of a polygon file. Add areas=FILE.")
        return None
    if isinstance(areas, str | Path):
        return read_polygons(areas, name, "areas")
    given = dict(areas.items()) if hasattr(areas, "items") else {}
    if not given or not all(isinstance(shape, _POLYGONAL) for shape in given.values()):
        raise InputError("areas must be a polygon file, or a mapping of names to shapely polygons.")
    if broken := [key for key, shape in given.items() if shape.is_empty or not shape.is_valid]:
        raise InputError(f"areas: {broken[0]} is empty or crosses itself. Use shapely.make_valid.")
    return Polygons(tuple(map(str, given)), np.array(list(given.values()), object), None)


def refuse_area(settings: ForecastSettings, model: str, units: str) -> None:
    if settings.bounds or settings.region:
        raise InputError(
            f"model={model} forecasts whole {units}. Drop bounds and region, or use areas=FILE."
        )
