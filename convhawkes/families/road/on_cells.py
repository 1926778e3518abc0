"""The road model on square cells along streets."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.registry import register
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.event_table import event_table
from convhawkes.data.events.read_catalogue import replace_events
from convhawkes.data.records.counts import Counts
from convhawkes.data.roads.cell_counts import count_in_cells
from convhawkes.families.road.cell_shapes import CellShapes
from convhawkes.families.road.data import RoadDomain, read_counts
from convhawkes.families.road.features import CellFeatures, cell_features
from convhawkes.families.road.forecaster import RoadForecaster
from convhawkes.families.road.settings import RoadModelSettings
from convhawkes.forecasting import requests
from convhawkes.forecasting.backtest.unit_geometry import UnitGeometry
from convhawkes.forecasting.checkpoints.coarsening import Coarsening
from convhawkes.forecasting.packing import pack, unpack
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.event_counts import RecentCounts, SimulatedCounts
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.result.units import Units


@register("family", "road_on_cells")
class RoadsOnCells(RoadForecaster):
    def __init__(
        self,
        settings: TrainSettings,
        domain: RoadDomain,
        counts: Counts,
        features: CellFeatures | None = None,
    ) -> None:
        assert isinstance(settings.model, RoadModelSettings)
        assert domain.catalogue.projection is not None and domain.catalogue.grid is not None
        self.domain = domain
        self.source = domain.catalogue.source
        self.projection = domain.catalogue.projection
        self._region = domain.catalogue.grid
        features = features or cell_features(domain, counts, settings.model)
        cutoff = settings.roads.cutoff
        super().__init__(settings, counts, domain.travel, cutoff, features, domain.detection)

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
        density = self._cell_shapes.density(cell, east, north)
        return (per_day[index - first, np.maximum(cell, 0)] * density).reshape(days.shape)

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
        means = self.expected_by_cell(start, end)
        area = requests.chosen_area(self.projection, bounds, region)
        return float(means @ self._cell_shapes.shares(area))

    def sample(self, request: ForecastRequest) -> Futures:
        """The means are exact, by recursion. A cell that the area cuts is thinned binomially."""
        cells, bins = self.domain.cells, self.counts.bins
        periods = self.period_bins(request.start, request.horizon, request.step)
        area = requests.chosen_area(self.projection, request.bounds, request.region)
        shares = self._cell_shapes.shares(area)
        sampler = self.sampler(*periods[[0, -1]])
        rng = np.random.default_rng(request.seed)
        by_bin = (
            counts if (shares == 1).all() else rng.binomial(counts, shares)
            for _, counts in sampler.paths(request.paths, rng)
        )
        pixels = np.flatnonzero(cells.grid.mask)
        draws = SimulatedCounts.of_bins(by_bin, periods, pixels)
        means = np.full((len(periods) - 1, cells.grid.mask.size), np.nan)
        by_period = np.add.reduceat(sampler.means[sampler.gap :], periods[:-1] - periods[0])
        means[:, pixels] = np.where(shares > 0, by_period * shares, np.nan)
        shapes, region = self._cell_shapes.clipped(area)
        return Futures(
            self.source,
            bins.clock,
            Units("cell", self.projection, cells.grid, shapes=shapes, streets=cells.streets),
            bins.start(periods),
            means,
            draws,
            RecentCounts.of_bins(self.counts, pixels, periods, shares),
            self._forecast_warnings(sampler, *periods[[0, -1]]),
            region,
        )

    def _table(self, counts: Ints, first: int, rng: np.random.Generator) -> pd.DataFrame:
        edges = self.counts.bins.edges(first, first + len(counts))
        events = self._cell_shapes.scatter(counts, edges, rng)
        return event_table(replace(self.domain.catalogue, nodes=(), marked=False), events)

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        return cls(settings, *read_counts(settings, events))

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        """The counts and trips are checked, since a checkpoint may be corrupt."""
        domain = unpack(RoadDomain, stored["domain"])
        counts = unpack(Counts, stored["counts"])
        shape = (stored["bins"], len(domain.cells))
        settings.limits.check("cell_bins", shape[0] * shape[1], "Use another checkpoint")
        row, cell, count = counts.values
        counts = replace(counts, values=coo_array((count, (row, cell)), shape).toarray())
        domain.travel.check(shape[1])
        return cls(settings, domain, counts, unpack(CellFeatures, stored["features"]))

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        """The counts are stored sparsely, as rows of bin, cell and count."""
        domain, counts, bins = self.domain, self.counts, len(self.counts)
        if not events:
            bare = Coarsening.of(domain.catalogue, self.settings.data).catalogue
            domain, counts = replace(domain, catalogue=bare), counts.emptied()
        filled = np.nonzero(counts.values)
        sparse = replace(counts, values=np.array([*filled, counts.values[filled]], np.int32))
        return pack({"domain": domain, "counts": sparse, "bins": bins, "features": self.features})

    def _replace_history(self, events: str | Path | pd.DataFrame) -> None:
        settings = self.settings
        catalogue = replace_events(
            self.domain.catalogue,
            events,
            settings.data,
            seed=settings.seed,
            limits=settings.limits,
            blanks=True,
        )
        # data.end was the end of the training file, and says nothing of this one's last bin.
        data = settings.data.model_copy(update={"end": None})
        settings = settings.model_copy(update={"data": data})
        self.counts = count_in_cells(catalogue, self.domain.cells, settings, self.counts.bins)
        self.source = catalogue.source

    def with_counts(self, counts: Counts) -> Self:
        return type(self)(self.settings, self.domain, counts)

    def geometry(self, history: Counts) -> UnitGeometry:
        return UnitGeometry.of_cells(self.domain.cells, self._region)

    def maps(self) -> dict[str, Floats]:
        return {"baseline": self.domain.cells.image(self.model.baseline.rates().cpu().numpy())}

    @cached_property
    def _cell_shapes(self) -> CellShapes:
        return CellShapes(self.domain.cells, self._region)
