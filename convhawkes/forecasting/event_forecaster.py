"""What the models of events in continuous time share, and how a backtest counts their events."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.data.records.catalogue import AsRecorded, Catalogue, Events
from convhawkes.data.records.counts import Bins, Counts
from convhawkes.data.records.rounding import MONTH
from convhawkes.forecasting import requests
from convhawkes.forecasting.backtest.protocol import BinnedModel
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.stats.dispersion import DispersionByMean
from convhawkes.forecasting.stats.predictive import Predictive

LEAST_MEAN = 1e-12  # a forecast of exactly 0 would make one event an infinite loss
_LEAST_HORIZON = 1000  # in steps of floating-point time


class EventForecaster(Forecaster):
    catalogue: Catalogue

    @property
    def source(self) -> str:
        return self.catalogue.source

    @abstractmethod
    def with_catalogue(self, catalogue: Catalogue) -> Self:
        """An untrained model of the same region that knows only these events."""

    def with_history(self, catalogue: Catalogue) -> Self:
        """The same fit, with a longer history of the same file."""
        rolled = self._fresh_copy()
        rolled.catalogue = catalogue
        return rolled

    def with_all_data(self) -> Self:
        return self.with_catalogue(self.catalogue.all_training())

    @abstractmethod
    def sample_paths(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> tuple[Events, Ints]:
        """The events of many futures, in any order, and the path of each."""

    def test_bins(self, counts: Counts) -> int:
        return max(
            len(counts) - int(counts.bins.first_after(self.catalogue.timeline.test_start)), 0
        )

    def bins(self, horizon: float | None) -> Bins:
        """`data.bin`, or days. For a `horizon`, none longer than it or finer than the record."""
        recorded, text = self.catalogue.resolution.days, "1D"
        if horizon is not None:
            days = max(recorded, min(horizon, 1))
            text = f"{round(days / MONTH)}M" if days >= MONTH else f"{days:.12f}D"
        catalogue = self.catalogue
        return Bins.parse(self.settings.data.bin or text, catalogue.clock, catalogue.timeline.start)

    def origin(self, start: Any) -> float:
        """The setting `start` in days; by default, the end of the history."""
        if start is None:
            return self.catalogue.timeline.end
        return requests.period(self.catalogue.clock, start, start)[0]

    def period_edges(self, request: ForecastRequest, units: int = 1) -> Floats:
        """The edges of a forecast's periods in days, if their means in `units` fit in memory."""
        start, horizon = self.origin(request.start), request.horizon
        if horizon < _LEAST_HORIZON * np.spacing(abs(start)):
            raise InputError(f"horizon={horizon:g} is too short to tell from 0. Give it in days.")
        step = min(request.step or horizon, horizon)
        self.settings.limits.check("cell_bins", horizon / step * units, "Lengthen step")
        return self.catalogue.clock.edges(start, horizon, request.step)


@dataclass(frozen=True)
class BinnedEvents(BinnedModel):
    """An EventForecaster's events, counted by bin and unit. A family says what the units are."""

    forecaster: EventForecaster
    catalogue: Catalogue
    counts: Counts

    def values_a_count(self, paths: int) -> int:
        return 1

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
        known = whole._known(counts)
        known = replace(known, timeline=replace(self.catalogue.timeline, end=known.timeline.end))
        return replace(
            self, forecaster=self.forecaster.with_history(known), catalogue=known, counts=counts
        )

    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        """NB2 about the expected counts, with the spread and the totals of simulated paths."""
        edges = self.counts.bins.edges(len(self.counts), len(self.counts) + horizon)
        place, path = self._simulate(edges, paths, rng)
        means = np.maximum(self._means(edges, place, paths, rng), LEAST_MEAN)
        keys, counts = np.unique(place * paths + path, return_counts=True)
        filled = keys // paths
        dispersion = DispersionByMean.fit(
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
        """(H, U) expected counts. `place`: the flat index of each event of `paths` futures."""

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
