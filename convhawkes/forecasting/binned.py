"""Models in continuous time, seen through their counts by bin and cell or node."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.data.counts import Bins, Counts, count_events
from convhawkes.data.records import Catalogue
from convhawkes.data.roads.cells import Cells
from convhawkes.data.roads.layout import count_in_cells, lay_cells
from convhawkes.families.network.forecast import NetworkForecaster
from convhawkes.families.point.forecast import PointForecaster
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.predictive import Predictive

log = logging.getLogger(__name__)

_MOST_CELLS_ACROSS = 64  # unless the user chooses a cell size or a road map
# Sparse cells need many paths for their means, and sparse paths are cheap.
_ENOUGH_EVENTS, _MOST_ROUNDS = 1_000_000, 20


@dataclass(frozen=True)
class Binned(ABC):
    """Offers a backtest what a CountForecaster does. It is `forecaster` that gets trained."""

    forecaster: Forecaster
    catalogue: Catalogue
    counts: Counts

    @property
    def source(self) -> str:
        return self.catalogue.source

    def unit_names(self) -> tuple[str, ...]:
        return ()

    def with_counts(self, counts: Counts) -> Self:
        """A model that stops early on validation events gets the last tenth of those it knows."""
        catalogue, end = self.catalogue, float(counts.bins.start(len(counts)))
        t = catalogue.events.between(catalogue.timeline.train_start, end).t
        held_out = len(t) // 10 if self.forecaster.optimizer_config().monitor == "val" else 0
        val_start = float(t[-held_out]) if held_out else end
        timeline = replace(catalogue.timeline, val_start=val_start, test_start=end, end=end)
        known = replace(catalogue, events=catalogue.events.before(end), timeline=timeline)
        return replace(self, forecaster=self._untrained(known), catalogue=known, counts=counts)

    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        """NB2 with the mean and variance of simulated counts."""
        edges = self.counts.bins.edges(len(self.counts), len(self.counts) + horizon)
        units = self.counts.values.shape[1]
        sums, drawn = np.zeros((2, horizon * units)), 0
        while drawn < _MOST_ROUNDS * paths and sums[0].sum() < _ENOUGH_EVENTS:
            path, t, unit = self._simulate(edges[0], edges[-1], paths, rng)
            place = np.searchsorted(edges[1:-1], t, side="right") * units + unit
            keys, counts = np.unique((place * paths + path)[unit >= 0], return_counts=True)
            sums += [np.bincount(keys // paths, counts**power, sums.shape[1]) for power in (1, 2)]
            drawn += paths
        mean, square = sums.reshape(2, horizon, units) / drawn
        return Predictive.from_moments(np.maximum(mean, 0.5 / drawn), square - mean**2)

    @abstractmethod
    def _untrained(self, catalogue: Catalogue) -> Forecaster: ...

    @abstractmethod
    def _simulate(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Ints]:
        """Each simulated event's path, time and unit; the unit is negative if it has none."""


@dataclass(frozen=True)
class _ByCell(Binned):
    forecaster: PointForecaster
    cells: Cells

    @classmethod
    def of(cls, forecaster: PointForecaster) -> Self:
        settings, catalogue, grid = forecaster.settings, forecaster.catalogue, forecaster.grid
        roads = settings.roads
        if roads.path is None and roads.cell_km == RoadsSettings().cell_km:
            coarse = max(grid.east - grid.west, grid.north - grid.south) / _MOST_CELLS_ACROSS
            roads = roads.model_copy(update={"cell_km": max(roads.cell_km, coarse)})
        cells = lay_cells(catalogue, roads, settings.limits)[0]
        log.info("Counting in %d cells of %.3g km (roads.cell_km).", len(cells), roads.cell_km)
        return cls(forecaster, catalogue, count_in_cells(catalogue, cells, settings), cells)

    def _untrained(self, catalogue: Catalogue) -> Forecaster:
        whole = self.forecaster
        return whole.from_catalogue(whole.settings, catalogue, whole.rasters)

    def _simulate(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Ints]:
        events = self.forecaster.sample_paths(start, end, paths, rng)
        return events.path, events.t, self.cells.snap(events.x, events.y)


@dataclass(frozen=True)
class _ByNode(Binned):
    forecaster: NetworkForecaster

    @classmethod
    def of(cls, forecaster: NetworkForecaster) -> Self:
        catalogue, data = forecaster.process.catalogue, forecaster.settings.data
        bins = Bins.parse(data.bin or "1D", catalogue.clock, catalogue.timeline.start)
        nodes, limits = len(catalogue.nodes), forecaster.settings.limits
        counts = count_events(catalogue, catalogue.events.node, nodes, bins, data, limits)
        return cls(forecaster, catalogue, counts)

    def unit_names(self) -> tuple[str, ...]:
        return self.catalogue.nodes

    def _untrained(self, catalogue: Catalogue) -> Forecaster:
        whole = self.forecaster
        return whole.from_catalogue(whole.settings, catalogue, whole.areas)

    def _simulate(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Ints]:
        limits = self.forecaster.settings.limits
        drawn = self.forecaster.process.cascades(start, end - start, paths, rng, limits)
        return drawn.path, start + drawn.t, drawn.node


def binned(forecaster: Forecaster) -> Binned:
    if isinstance(forecaster, NetworkForecaster):
        return _ByNode.of(forecaster)
    assert isinstance(forecaster, PointForecaster)
    return _ByCell.of(forecaster)
