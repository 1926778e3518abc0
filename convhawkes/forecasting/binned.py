"""Models in continuous time, seen through their counts by bin and cell or node."""

import logging
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from convhawkes.core.arrays import Ints
from convhawkes.data.counts import Counts
from convhawkes.data.records import Catalogue, Events
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.predictive import Predictive

log = logging.getLogger(__name__)

# Sparse cells need many paths for their means, and sparse paths are cheap.
_ENOUGH_EVENTS = 1_000_000
_MOST_ROUNDS = 20


@dataclass(frozen=True)
class Binned:
    """Offers a backtest what a CountForecaster does. It is `forecaster` that gets trained."""

    forecaster: "EventForecaster"
    catalogue: Catalogue
    counts: Counts
    locate: Callable[[Events], Ints]  # each event's unit; negative if it has none
    unit_names: tuple[str, ...] = ()

    @property
    def source(self) -> str:
        return self.catalogue.source

    def with_counts(self, counts: Counts) -> Self:
        """A model that stops early on validation events gets the last tenth of those it knows."""
        catalogue = self.catalogue
        end = float(counts.bins.start(len(counts)))
        t = catalogue.events.between(catalogue.timeline.train_start, end).t
        held_out = len(t) // 10 if self.forecaster.optimizer_config().monitor == "val" else 0
        val_start = float(t[-held_out]) if held_out else end
        timeline = replace(catalogue.timeline, val_start=val_start, test_start=end, end=end)
        known = replace(catalogue, events=catalogue.events.before(end), timeline=timeline)
        return replace(
            self, forecaster=self.forecaster.with_catalogue(known), catalogue=known, counts=counts
        )

    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        """NB2 with the mean and variance of simulated counts."""
        edges = self.counts.bins.edges(len(self.counts), len(self.counts) + horizon)
        units = self.counts.values.shape[1]
        sums = np.zeros((2, horizon * units))
        drawn = 0
        while drawn < _MOST_ROUNDS * paths and sums[0].sum() < _ENOUGH_EVENTS:
            events, path = self.forecaster.sample_paths(edges[0], edges[-1], paths, rng)
            unit = self.locate(events)
            place = np.searchsorted(edges[1:-1], events.t, side="right") * units + unit
            keys, counts = np.unique((place * paths + path)[unit >= 0], return_counts=True)
            sums += [np.bincount(keys // paths, counts**power, sums.shape[1]) for power in (1, 2)]
            drawn += paths
        mean, square = sums.reshape(2, horizon, units) / drawn
        return Predictive.from_moments(np.maximum(mean, 0.5 / drawn), square - mean**2)


class EventForecaster(Forecaster):
    """What `backtest` asks of a model in continuous time."""

    catalogue: Catalogue

    @abstractmethod
    def binned(self) -> Binned:
        """The events, counted by bin and by cell or node."""

    @abstractmethod
    def with_catalogue(self, catalogue: Catalogue) -> Self:
        """An untrained model of the same region that knows only these events."""

    def with_all_data(self) -> Self:
        catalogue = self.catalogue
        end = catalogue.timeline.end
        timeline = replace(catalogue.timeline, val_start=end, test_start=end)
        return self.with_catalogue(replace(catalogue, timeline=timeline))

    @abstractmethod
    def sample_paths(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> tuple[Events, Ints]:
        """The events of many futures, in any order, and the path of each."""
