"""Models in continuous time, seen through their counts by bin and cell or node."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol, Self, cast

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import AsRecorded, Catalogue, Events
from convhawkes.data.records.counts import Counts
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.data.roads.cell_counts import count_in_cells
from convhawkes.data.roads.cells import Cells
from convhawkes.forecasting.backtest.baselines import smoothed_totals
from convhawkes.forecasting.backtest.unit_geometry import Places
from convhawkes.forecasting.count_forecaster import fresh_copy
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.stats.dispersion import DispersionByLevel
from convhawkes.forecasting.stats.predictive import Predictive, lead_spans
from convhawkes.kernels.backends.footprints import Edges

_PIECES_ACROSS = 4  # of a cell, where places between the roads' cells count in the nearest
_TRENDS_AN_OCTAVE = 2
_LEAST_MEAN = 1e-12  # a forecast of exactly 0 would make one event an infinite loss


@dataclass(frozen=True)
class Binned:
    """Offers a backtest what a CountForecaster does. It is `forecaster` that gets trained."""

    forecaster: "EventForecaster"
    catalogue: Catalogue
    counts: Counts

    @property
    def source(self) -> str:
        return self.catalogue.source

    @property
    def unit_names(self) -> tuple[str, ...]:
        return ()

    @abstractmethod
    def places(self, history: Counts) -> Places | None:
        """Where the units lie, as far as was known at the end of `history`."""

    def with_counts(self, counts: Counts) -> Self:
        """A model that stops early on validation events gets the last tenth of those it knows."""
        known = self._known(counts)
        end = known.timeline.end
        t = known.events.between(known.timeline.train_start, end).t
        held_out = len(t) // 10 if self.forecaster.optimizer_config().monitor == "val" else 0
        val_start = float(t[-held_out]) if held_out else end
        timeline = replace(known.timeline, val_start=val_start, test_start=end)
        known = replace(known, timeline=timeline)
        return replace(
            self, forecaster=self.forecaster.with_catalogue(known), catalogue=known, counts=counts
        )

    def with_history(self, counts: Counts, whole: Self) -> Self:
        """The same fit, with the events of `whole` that were known at the end of `counts`."""
        known = whole._known(counts)
        known = replace(known, timeline=replace(self.catalogue.timeline, end=known.timeline.end))
        return replace(
            self, forecaster=self.forecaster.with_history(known), catalogue=known, counts=counts
        )

    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        """NB2 about the expected counts, with the spread and the totals of simulated paths."""
        edges = self.counts.bins.edges(len(self.counts), len(self.counts) + horizon)
        place, path = self._simulate(edges, paths, rng)
        means = np.maximum(self._means(edges, place, paths, rng), _LEAST_MEAN)
        keys, counts = np.unique(place * paths + path, return_counts=True)
        filled = keys // paths
        dispersion = DispersionByLevel.fit(
            np.r_[counts, np.zeros(means.size, np.int64)],
            np.r_[means.ravel()[filled], means.ravel()],
            np.r_[np.ones_like(counts), paths - np.bincount(filled, minlength=means.size)],
        )
        return Predictive(means[None], dispersion(means), np.bincount(path, minlength=paths))

    @abstractmethod
    def _locate(self, events: Events) -> Ints:
        """Each event's unit; negative if it has none."""

    @abstractmethod
    def _means(self, edges: Floats, place: Ints, paths: int, rng: np.random.Generator) -> Floats:
        """(H, U) expected counts. `place` is that of the events of `paths` futures."""

    def _simulate(self, edges: Floats, paths: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Each simulated event's flat index into (H, U), and its path."""
        events, path = self.forecaster.sample_paths(edges[0], edges[-1], paths, rng)
        unit = self._locate(events)
        lead = np.searchsorted(edges[1:-1], events.t, side="right")
        return (lead * self.counts.values.shape[1] + unit)[unit >= 0], path[unit >= 0]

    def _known(self, counts: Counts) -> Catalogue:
        """Only what had happened, and been reported, by the end of `counts`."""
        catalogue = self.catalogue
        end = float(counts.bins.start(len(counts)))
        events = catalogue.events.before(end)
        if (reported := catalogue.reported(events)) is not None:
            events = events[counts.bins.first_after(np.fmax(reported, events.t)) <= len(counts)]
        recorded = catalogue.recorded
        if recorded is not None:
            rows = events[np.unique(events.row, return_index=True)[1]]
            places = None if recorded.places is None else catalogue.recorded_places(rows)
            recorded = AsRecorded(rows.row, places, catalogue.reported(rows))
        timeline = replace(catalogue.timeline, end=end)
        return replace(catalogue, events=events, timeline=timeline, recorded=recorded)


@dataclass(frozen=True)
class BinnedNodes(Binned):
    areas: NodeAreas | None

    @property
    def unit_names(self) -> tuple[str, ...]:
        return self.catalogue.nodes

    def places(self, history: Counts) -> Places | None:
        places = Places.of_polygons(self.areas, self.unit_names)
        if places is None and self.catalogue.projection is not None:
            return Places.of_nodes(self._known(history).events, len(self.unit_names))
        return places

    def _locate(self, events: Events) -> Ints:
        return events.node

    def _means(self, edges: Floats, place: Ints, paths: int, rng: np.random.Generator) -> Floats:
        return cast(_Networked, self.forecaster).node_means(edges)


class _Networked(Protocol):
    def node_means(self, edges: Floats) -> Floats: ...


class _Spatial(Protocol):
    def mean_counts(
        self, start: float, end: float, edges: Edges, paths: int, rng: np.random.Generator
    ) -> Floats: ...


@dataclass(frozen=True)
class BinnedCells(Binned):
    cells: Cells

    @classmethod
    def of(cls, forecaster: "EventForecaster", cells: Cells) -> Self:
        """Count the events where the file put them, not as spread over their resolution."""
        catalogue = forecaster.catalogue
        grid = catalogue.grid
        assert grid is not None
        x, y = catalogue.recorded_places(catalogue.events)
        events = replace(
            catalogue.events, x=x.clip(grid.west, grid.east), y=y.clip(grid.south, grid.north)
        )
        recorded = replace(catalogue, events=events, resolution=replace(catalogue.resolution, km=0))
        counts = count_in_cells(recorded, cells, forecaster.settings)
        return cls(forecaster, catalogue, counts, cells)

    def places(self, history: Counts) -> Places:
        assert self.catalogue.grid is not None
        return Places.of_cells(self.cells, self.catalogue.grid)

    def _locate(self, events: Events) -> Ints:
        return self.cells.snap(events.x, events.y)

    def _means(self, edges: Floats, place: Ints, paths: int, rng: np.random.Generator) -> Floats:
        """One map for each span of leads, shared among its bins as the simulated events are."""
        grid = self.cells.grid
        units = len(self.cells)
        pieces = _PIECES_ACROSS if len(self.cells.streets) else 1
        x = np.linspace(grid.west, grid.east, pieces * grid.shape[1] + 1)
        y = np.linspace(grid.south, grid.north, pieces * grid.shape[0] + 1)
        centres = np.meshgrid((x[:-1] + x[1:]) / 2, (y[:-1] + y[1:]) / 2)
        cell = self.cells.snap(centres[0].ravel(), centres[1].ravel())
        simulated = np.bincount(place, minlength=(len(edges) - 1) * units).reshape(-1, units)
        forecaster = cast(_Spatial, self.forecaster)
        means: list[Floats] = []
        for low, high in pairwise(lead_spans(edges)):
            image = forecaster.mean_counts(edges[low], edges[high], (x, y), paths, rng).ravel()
            span = np.bincount(cell[cell >= 0], image[cell >= 0], units).clip(_LEAST_MEAN)
            trend = span / means[-1].mean(0) if means else np.ones(units)
            means.append(span * _shares(simulated[low:high], trend))
        return np.concatenate(means)


def _shares(simulated: Ints, trend: Floats) -> Floats:
    """Each bin's share of (bins, U) counts, pooled among units that rise or fade alike."""
    group = np.unique(np.rint(_TRENDS_AN_OCTAVE * np.log2(trend)), return_inverse=True)[1]
    sums = np.stack([np.bincount(group, row) for row in simulated], 1)
    smoothed = np.stack([smoothed_totals(totals) for totals in sums], 1)
    return (smoothed / smoothed.sum(0))[:, group]


class EventForecaster(Forecaster):
    """What `backtest` asks of a model in continuous time."""

    catalogue: Catalogue

    @abstractmethod
    def binned(self) -> Binned:
        """The events, counted by bin and by cell or node."""

    @abstractmethod
    def with_catalogue(self, catalogue: Catalogue) -> Self:
        """An untrained model of the same region that knows only these events."""

    def with_history(self, catalogue: Catalogue) -> Self:
        """The same fit, with a longer history of the same file."""
        rolled = fresh_copy(self)
        rolled.catalogue = catalogue
        return rolled

    def with_all_data(self) -> Self:
        return self.with_catalogue(self.catalogue.all_training())

    @abstractmethod
    def sample_paths(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> tuple[Events, Ints]:
        """The events of many futures, in any order, and the path of each."""
