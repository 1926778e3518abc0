"""One description of any family's forecast, from which its tables, picture and page are made."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
import shapely

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.data import Box
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.forecasting.result.event_counts import Past, Tally, one_hot
from convhawkes.forecasting.stats.quantiles import Forecast
from convhawkes.plots.context import bounds_of, box_of
from convhawkes.plots.shades import COOL, HEAT, Shades
from convhawkes.plots.words import duration, moment, number

Kind = TypeVar("Kind", bound=Forecast)
LAYERS = {"mean": "Expected events", "probability": "Chance of any", "change": "Change from usual"}


@dataclass(frozen=True)
class Units:
    """The parts that a forecast is given for: a grid's pixels by flat index, or named ones."""

    noun: str
    projection: Projection | None = None  # None if nothing says where they lie
    grid: Grid | None = None
    names: tuple[str, ...] = ()
    shapes: Shapes | None = None  # km: polygons or points, and None for a unit that has neither
    streets: Floats | None = None

    @classmethod
    def named(cls, noun: str, names: tuple[str, ...], areas: NodeAreas | None) -> "Units":
        if areas is None:
            return cls(noun, names=names)
        shapes = np.array(list(map(areas.shapes().get, names)), object)
        return cls(noun, areas.projection, names=names, shapes=shapes)

    def __len__(self) -> int:
        return self.grid.mask.size if self.grid else len(self.names)

    @property
    def each(self) -> str:
        """Such as "pixel of 5 km"."""
        if self.grid is None:
            return self.noun
        km = self.grid.pixel_area**0.5
        return f"{self.noun} of {number(km, 2) + ' km' if km >= 1 else number(1000 * km, 2) + ' m'}"

    @property
    def box(self) -> Box | None:
        if self.grid is not None:
            return box_of(self.grid)
        return None if self.shapes is None else bounds_of(self.shapes)

    def centres(self) -> Floats:
        """(units, 2) km, each inside its unit; NaN for one without a shape."""
        if self.grid is not None:
            return np.stack(self.grid.centres(), -1).reshape(-1, 2)
        points = shapely.point_on_surface(self.shapes)
        return np.c_[shapely.get_x(points), shapely.get_y(points)]


@dataclass(frozen=True)
class Breakdown:
    """A forecast by some units. The table's index is the unit, and the highest mean is first."""

    units: Units
    table: pd.DataFrame  # mean, quantiles, probability, recent, usual and change

    @classmethod
    def of(cls, units: Units, table: pd.DataFrame) -> "Breakdown":
        table = table.assign(change=table["mean"] - table["usual"])
        return cls(units, table.sort_values("mean", ascending=False, kind="stable"))

    def labels(self, rows: int | None = None) -> list[str]:
        """What a reader knows the first rows by."""
        table = self.table.iloc[:rows]
        if self.units.grid is None:
            return [self.units.names[unit] for unit in table.index]
        if "area" not in table:
            return table["place"].tolist()
        pairs = zip(table["place"].tolist(), table["area"].tolist(), strict=True)
        return [place if area in ("", place) else f"{place} ({area})" for place, area in pairs]

    def shades(self, column: str) -> Shades:
        values = self.table[column].to_numpy(np.float64)
        if column == "change":
            return Shades.of_changes(values, self.table["mean"].to_numpy(np.float64))
        shades = Shades.of_peaks if self.units.grid else Shades.of_amounts
        return shades(values, COOL if column == "probability" else HEAT)

    def values(self, column: str) -> Floats:
        """A column for every unit, in the units' order; NaN for those without a row."""
        return self.table[column].reindex(range(len(self.units))).to_numpy(np.float64)


@dataclass(frozen=True)
class Outlook(Generic[Kind]):
    forecast: Kind
    source: str
    clock: Clock
    period: tuple[float, float]
    units: Units
    table: pd.DataFrame  # mean, quantiles and probability over the period, indexed by unit
    paths: int
    futures: Tally
    past: Past
    region: shapely.Geometry | None = None  # km: all that is forecast, if not the units' shapes
    mean_within: Callable[[Shapes], Floats] | None = None  # if it is not the units' shared out

    @property
    def title(self) -> str:
        start, end = (moment(self.clock, day) for day in self.period)
        return f"Forecast for the {duration(self.past.days)} from {start} to {end}"

    def by_unit(self) -> Breakdown:
        past = self.past.columns(one_hot(self.past.tally.unit, len(self.units)))
        own = {name: values[self.table.index] for name, values in past.items()}
        return Breakdown.of(self.units, self.table.assign(**own))

    def past_total(self) -> dict[str, float]:
        everywhere = one_hot(np.zeros(len(self.past.tally.unit), np.int64), 1)
        return {name: float(values[0]) for name, values in self.past.columns(everywhere).items()}

    def warning(self, warnings: list[str]) -> "Outlook[Kind]":
        forecast = replace(self.forecast, warnings=[*self.forecast.warnings, *warnings])
        return replace(self, forecast=forecast)
