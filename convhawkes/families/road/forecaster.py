"""What a fitted road model answers, in the terms of the user's file."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.registry import register
from convhawkes.core.settings.inference import ForecastSettings, SimulateSettings
from convhawkes.data.events.read_catalogue import event_table
from convhawkes.data.records.projection import Projection
from convhawkes.data.regions.polygons import area_in_plane, outline_of
from convhawkes.families.road.cell_shapes import Footprints
from convhawkes.families.road.count_process import observe
from convhawkes.families.road.fit import RoadFit, road_warnings
from convhawkes.families.road.sampling import PredictiveProcess
from convhawkes.forecasting import requests
from convhawkes.forecasting.result.by_area import forecast_with_areas
from convhawkes.forecasting.result.event_counts import Past, Tally
from convhawkes.forecasting.result.outlook import Outlook, Units
from convhawkes.forecasting.stats.laplace import PARAMETERS_HELD
from convhawkes.forecasting.stats.quantiles import Forecast, summarise_paths, summarise_total
from convhawkes.plots.context import box_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CellForecast(Forecast):
    """The table has a row for each cell, highest mean first."""

    maps: dict[str, Floats]  # the table's columns as (H, W) arrays, row 0 southmost
    periods: pd.DataFrame  # the total in each bin


@register("family", "road")
class RoadForecaster(RoadFit):
    def intensity(self, t: ArrayLike, x: ArrayLike, y: ArrayLike) -> Floats:
        """The conditional intensity, given the bins before that of `t`.

        Args:
            t: Times, as the training file gives them.
            x: Places east, in its coordinates.
            y: Places north.

        Returns:
            Events per day per km², in the shape that the arguments broadcast to; 0 outside
            the region.
        """
        bins = self.counts.bins
        cells = self.domain.cells
        days, east, north = requests.days_and_places(bins.clock, t, x, y)
        if not days.size:
            return np.zeros(days.shape)
        index = bins.index(days.ravel())
        east, north = self.projection.to_km(east.ravel(), north.ravel())
        cell = cells.holding(east, north)
        first, last = int(index.min()), int(index.max()) + 1
        per_day = self.one_step(first, last).mean / np.diff(bins.edges(first, last))[:, None]
        values = per_day[index - first, np.maximum(cell, 0)] * self._footprints.density(
            cell, east, north
        )
        return values.reshape(days.shape)

    def expected_count(self, start: Any, end: Any, bounds: Any = None, region: Any = None) -> float:
        """The integral of `intensity`: no offspring of events that have yet to happen.

        Args:
            start: The period's beginning, as the training file gives times.
            end: Its end.
            bounds: (west, south, east, north) in the training file's coordinates.
            region: A polygon file or a shapely geometry, in place of `bounds`.

        Returns:
            The expected number of events.
        """
        bins = self.counts.bins
        since, until = requests.period(bins.clock, start, end)
        first, last = int(bins.index(since)), int(bins.index(until)) + 1
        means = self.one_step(first, last).mean
        covered = bins.covered(first, last, since, until)
        return float(covered @ means @ self._shares(self.area_of(bounds, region)))

    def forecast(
        self,
        horizon: float,
        *,
        start: Any = None,
        bounds: Any = None,
        region: Any = None,
        paths: int = requests.PATHS,
        quantiles: Sequence[float] = requests.QUANTILES,
        seed: int = 0,
        areas: requests.Areas | None = None,
        area_name: str | None = None,
    ) -> CellForecast:
        """Forecast counts, with all offspring to come.

        Args:
            horizon: The period's length, in days; rounded to whole bins.
            start: Its beginning, as the training file gives times. By default, the history's end.
            bounds: (west, south, east, north) in the training file's coordinates.
            region: A polygon file or a shapely geometry, in place of `bounds`.
            paths: How many futures are simulated.
            quantiles: Levels to report, beside 0.05 and 0.95.
            seed: Fixes the simulation.
            areas: A polygon file, or shapely polygons by name, to forecast as well.
            area_name: The file's column of names.

        Returns:
            `total`, a `table` of cells, its columns as `maps`, `periods` and any `areas`.
        """
        settings = requests.forecast_settings(horizon, paths, quantiles, seed)
        polygons = requests.named_areas(areas, area_name)
        outlook = self.outlook(settings, *self.span(start, horizon), self.area_of(bounds, region))
        return forecast_with_areas(outlook, polygons, settings)

    def simulate(
        self,
        horizon: float,
        seed: int = 0,
        *,
        start: Any = None,
        detection: float = 1.0,
        false_positives: float = 0.0,
    ) -> pd.DataFrame:
        """Draw one possible future, as it would be recorded.

        Args:
            horizon: Its length, in days; rounded to whole bins.
            seed: Fixes the draw.
            start: Its beginning, as the training file gives times. By default, the history's end.
            detection: The chance that an event is recorded.
            false_positives: Mean false records in each cell and bin.

        Returns:
            A table of events that `fit` and `train` read as it is.
        """
        noise = {"detection": detection, "false_positives": false_positives}
        settings = requests.simulate_settings(horizon, seed, **noise)
        rng = np.random.default_rng(seed)
        first, last = self.span(start, horizon)
        false = false_positives * (last - first) * len(self.domain.cells)
        self.settings.limits.check("simulated_events", false, "Lower noise.false_positives")
        future, gap, _ = self._ahead(first, last)
        drawn = [counts for _, counts in islice(future.paths(1, rng), gap, None)]
        counts = observe(np.concatenate(drawn), settings.noise, rng)
        events = self._footprints.scatter(counts, self.counts.bins.edges(first, last), rng)
        return event_table(replace(self.domain.catalogue, nodes=(), marked=False), events)

    def simulated_table(self, settings: SimulateSettings) -> pd.DataFrame:
        noise = settings.noise.model_dump()
        return self.simulate(settings.horizon, settings.seed, start=settings.start, **noise)

    def outlook(
        self, settings: ForecastSettings, first: int, last: int, area: shapely.Geometry | None
    ) -> Outlook[CellForecast]:
        """Means are rolled forward exactly; quantiles come from simulated paths."""
        cells = self.domain.cells
        shares = self._shares(area)
        levels = settings.quantiles
        rng = np.random.default_rng(settings.seed)
        future, gap, warnings = self._ahead(first, last)
        by_cell = np.zeros((1, len(cells)), np.int64)
        by_bin = []
        for _, counts in islice(future.paths(settings.paths, rng), gap, None):
            counts = counts if (shares == 1).all() else rng.binomial(counts, shares)
            by_cell = by_cell + counts
            by_bin.append(counts.sum(1))
        means = future.means[gap:] * shares
        columns = summarise_paths(by_cell, levels, means.sum(0))
        x, y = self.projection.from_km(*cells.centres().T)
        pixels = np.flatnonzero(cells.grid.mask)
        table = pd.DataFrame({"x": x, "y": y, **columns}, pixels)[shares > 0]
        table = table.sort_values("mean", ascending=False, kind="stable")
        table.insert(0, "rank", np.arange(len(table)) + 1)
        totals = summarise_paths(np.stack(by_bin, 1), levels, means.sum(1))
        edges = self.times(np.arange(first, last + 1))
        forecast = CellForecast(
            summarise_total(by_cell, levels, means),
            table.reset_index(drop=True),
            {name: cells.image(np.where(shares > 0, v, np.nan)) for name, v in columns.items()},
            pd.DataFrame({"start": edges[:-1], "end": edges[1:], **totals}),
            warnings=warnings,
        )
        bins = self.counts.bins
        return Outlook(
            forecast,
            self.source,
            bins.clock,
            (float(bins.start(first)), float(bins.start(last))),
            self._units(area),
            table,
            settings.paths,
            Tally.of_counts(np.arange(len(by_cell)), pixels, by_cell),
            Past.of_counts(self.counts, pixels, first, last, shares),
            self._region(area),
        )

    def _units(self, area: shapely.Geometry | None) -> Units:
        cells = self.domain.cells
        footprints = self._footprints.shapes
        shapes = np.full(cells.grid.mask.size, None)
        shapes[cells.grid.mask.ravel()] = footprints if area is None else footprints & area
        return Units("cell", self.projection, cells.grid, shapes=shapes, streets=cells.streets)

    def _region(self, area: shapely.Geometry | None) -> shapely.Geometry:
        """With the ground between the roads, where no event is expected."""
        assert self.domain.catalogue.grid is not None
        mapped = shapely.box(*box_of(self.domain.cells.grid))
        region = outline_of(self.domain.catalogue.grid) & mapped
        return region if area is None else region & area

    def _ahead(self, first: int, last: int) -> tuple[PredictiveProcess, int, list[str]]:
        """The predictive process, the bins of it that lie before `first`, and its warnings."""
        origin = min(first, len(self.counts))
        future = self.predictive_process(origin, last)
        warnings = road_warnings(future.process.influence) + future.level.warnings()
        if not self.counts.values.any():
            warnings.append(
                "This checkpoint holds no events, so the history is empty. Give events=FILE."
            )
        if future.laplace is None:
            warnings.append(PARAMETERS_HELD)
        self._warn(warnings)
        return future, first - origin, warnings

    def span(self, start: Any, horizon: float) -> tuple[int, int]:
        bins = self.counts.bins
        first = len(self.counts)
        size = horizon / bins.days * len(self.domain.cells)
        self.settings.limits.check("cell_bins", size, "Shorten the horizon")
        if start is not None:
            day = float(bins.clock.days(start, "start")[0])
            first = bins.nearest_edge(day)
            if abs(bins.start(first) - day) > 1e-6:
                log.info("start=%s moves to the nearest bin's edge, %s.", start, bins.label(first))
        return first, first + bins.spanning(first, horizon)

    def area_of(self, bounds: Any, region: Any) -> shapely.Geometry | None:
        given = requests.chosen_area(bounds, region)
        return None if given is None else area_in_plane(self.projection, given)

    def _shares(self, area: shapely.Geometry | None) -> Floats:
        if area is None:
            return np.ones(len(self.domain.cells))
        if not (shares := self._footprints.shares(area)).any():
            raise InputError(
                "No cell of the model lies in that area. Give it in the coordinates of the "
                "training file; bounds are [west,south,east,north]."
            )
        return shares

    def times(self, index: Ints) -> Any:
        return self.counts.bins.clock.times(self.counts.bins.start(index))

    @cached_property
    def _footprints(self) -> Footprints:
        assert self.domain.catalogue.grid is not None
        return Footprints(self.domain.cells, self.domain.catalogue.grid)

    @property
    def projection(self) -> Projection:
        assert self.domain.catalogue.projection is not None
        return self.domain.catalogue.projection
