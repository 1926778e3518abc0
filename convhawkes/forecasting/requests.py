"""Checks of what a fitted model is asked, so that every family refuses in the same words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.inference import ForecastSettings, SimulateSettings
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.projection import Projection
from convhawkes.data.regions.polygons import Polygons, area_in_plane, read_polygons

PATHS = 1000
QUANTILES = (0.05, 0.5, 0.95)
Areas: TypeAlias = str | Path | Mapping[str, shapely.Geometry]
_POLYGONAL = shapely.Polygon, shapely.MultiPolygon


@dataclass(frozen=True)
class ForecastRequest:
    """The arguments of `Forecaster.forecast`, checked. Its docstring gives their meanings."""

    horizon: float
    step: float | None = None
    start: Any = None
    bounds: Any = None
    region: Any = None
    paths: int = PATHS
    quantiles: Sequence[float] = QUANTILES
    seed: int = 0
    areas: Polygons | None = None
    csep: bool = False
    fine: bool = False

    def checked(self) -> Self:
        """Validate the numbers as the command's settings would be, and in the same words."""
        numbers = {name: getattr(self, name) for name in ("horizon", "step", "paths", "seed")}
        numbers["quantiles"] = np.atleast_1d(self.quantiles).tolist()
        settings = ForecastSettings.parse({"checkpoint": "", **numbers})
        return replace(self, **{name: getattr(settings, name) for name in numbers})

    def refuse_bounds(self, model: str, units: str) -> None:
        """For a model whose units cannot be cut."""
        if self.bounds is not None or self.region is not None:
            raise InputError(
                f"model={model} forecasts whole {units}. Drop bounds and region, or use areas=FILE."
            )


def simulate_settings(horizon: float, seed: int, **noise: float) -> SimulateSettings:
    request = {"horizon": horizon, "seed": seed, "noise": noise}
    return SimulateSettings.parse({"checkpoint": "", **request})


def days_and_places(clock: Clock, t: ArrayLike, x: ArrayLike, y: ArrayLike) -> tuple[Floats, ...]:
    """`t` converted to days, and `x` and `y` unchanged, broadcast to one shape."""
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


def chosen_area(projection: Projection, bounds: Any, region: Any) -> shapely.Geometry | None:
    """Whichever of the two was given, as a polygon in km; None for the whole region."""
    if bounds is not None and region is not None:
        raise InputError("Give bounds or region, not both.")
    if region is not None:
        return area_in_plane(projection, region, "region")
    return None if bounds is None else area_in_plane(projection, bounds, "bounds")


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
