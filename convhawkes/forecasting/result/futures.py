"""What a family's `sample` returns. Everything in a forecast is derived from it."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import shapely

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.clock import Clock
from convhawkes.forecasting.result.event_counts import RecentCounts, SimulatedCounts
from convhawkes.forecasting.result.units import Units
from convhawkes.plots.words import duration, moment, nearest_date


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
    settings: TrainSettings | None = None  # of the run, by which later events are read

    # A point process resolves more than its pixels. Both maps are on refinements of its grid.
    subpixel_means: Floats | None = None  # if areas are asked for, to integrate over them
    fine_means: Floats | None = None  # if fine=true
    catalogues: pd.DataFrame | None = None  # if csep=true
    capped_paths: int | None = None  # paths that exploded and were cut off
    by_type: dict[str, "Futures"] = field(default_factory=dict)  # parts of these same futures

    @property
    def title(self) -> str:
        start, end = map(self.moment, self.edges[[0, -1]])
        return f"Forecast for the {duration(self.recent.days)} from {start} to {end}"

    def moment(self, day: float) -> str:
        """A time for readers: the nearest midnight's date, unless the periods are under a day."""
        label = moment(self.clock, day)
        return nearest_date(label) if self.edges[1] - self.edges[0] > 0.99 else label

    def of_period(self, period: int) -> "Futures":
        """One period of the same futures, for all events. `recent` is of the first one's length."""
        draws, recent, fine = self.draws, self.recent, self.subpixel_means
        if fine is not None and self.units.grid is not None:
            share = np.nan_to_num(self.means[period] / self.means.sum(0).clip(1e-300))
            split = np.ones(np.floor_divide(fine.shape, self.units.grid.shape))
            fine = fine * np.kron(share.reshape(self.units.grid.shape), split)
        edges, kept = self.edges[period : period + 2], draws.period == period
        entries = {name: getattr(draws, name)[kept] for name in ("unit", "count", "path")}
        places = None if draws.places is None else draws.places[:, kept]
        return replace(
            self,
            edges=edges,
            means=self.means[period : period + 1],
            draws=replace(draws, **entries, places=places, period=0 * entries["path"]),
            recent=replace(recent, edges=recent.period_edges, days=float(np.ptp(edges))),
            subpixel_means=fine,
            by_type={},
        )

    def recent_total(self) -> dict[str, float]:
        """`recent` and `usual` in the whole region."""
        columns = self.recent.by_group(np.zeros_like(self.recent.unit), 1)
        return {name: float(values[0]) for name, values in columns.items()}
