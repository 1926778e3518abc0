"""What a family's `sample` returns. Everything in a forecast is derived from it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely

from convhawkes.core.arrays import Floats
from convhawkes.data.records.clock import Clock
from convhawkes.forecasting.result.event_counts import RecentCounts, SimulatedCounts
from convhawkes.forecasting.result.units import Units
from convhawkes.plots.words import duration, moment


@dataclass(frozen=True)
class Futures:
    """Simulated counts in P periods and U units, with their means and their context.

    The means are not averages of the draws: each family computes them with less noise.
    """

    source: str  # the data's name, for titles
    clock: Clock
    units: Units
    edges: Floats  # (P + 1,) days
    means: Floats  # (P, U); NaN for a unit that is not forecast
    draws: SimulatedCounts
    recent: RecentCounts
    warnings: list[str]
    region: shapely.Geometry | None = None  # km: all that is forecast, if not the units' shapes
    long_table: bool = False  # whether the forecast's table has a row for each period and unit

    # A point process resolves more than its pixels. Both maps are on refinements of its grid.
    subpixel_means: Floats | None = None  # if areas are asked for, to integrate over them
    fine_means: Floats | None = None  # if fine=true
    catalogues: pd.DataFrame | None = None  # if csep=true
    capped_paths: int | None = None  # paths that exploded and were cut off
    by_type: dict[str, "Futures"] = field(default_factory=dict)  # parts of these same futures

    @property
    def title(self) -> str:
        start, end = (moment(self.clock, day) for day in self.edges[[0, -1]])
        return f"Forecast for the {duration(self.recent.days)} from {start} to {end}"

    def recent_total(self) -> dict[str, float]:
        """`recent` and `usual` in the whole region."""
        columns = self.recent.by_group(np.zeros_like(self.recent.unit), 1)
        return {name: float(values[0]) for name, values in columns.items()}
