"""What the road model does alike on cells and on districts: fit, score and simulate counts."""

import logging
import time
from abc import abstractmethod
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy.sparse import csr_array

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.registry import lookup, register
from convhawkes.core.settings.inference import SimulateSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.districts.series import CovariateSeries
from convhawkes.data.records.catalogue import SPLITS, Split
from convhawkes.data.records.counts import Counts
from convhawkes.data.roads.travel import Travel
from convhawkes.families.road.count_process import Drivers, observe
from convhawkes.families.road.data import is_by_district
from convhawkes.families.road.features import CellFeatures, calendar_design, training_totals
from convhawkes.families.road.model import CountBatch, RoadHawkes
from convhawkes.families.road.sampling import RoadSampler
from convhawkes.families.road.settings import RoadModelSettings
from convhawkes.forecasting import requests
from convhawkes.forecasting.count_forecaster import CountForecaster
from convhawkes.forecasting.forecaster import NO_EVENTS
from convhawkes.forecasting.stats.delays import completed_counts
from convhawkes.forecasting.stats.laplace import PARAMETERS_HELD, Uncertainty, fit_laplace
from convhawkes.forecasting.stats.level import MOST_PERIODS, Level, fit_level
from convhawkes.forecasting.stats.predictive import Predictive
from convhawkes.forecasting.stats.stability import instability, is_stable, spectral_radius

log = logging.getLogger(__name__)


@register("family", "road")
class RoadForecaster(CountForecaster):
    """It has a subclass for cells and one for districts. A "cell" here is a unit of either."""

    model: RoadHawkes

    def __init__(
        self,
        settings: TrainSettings,
        counts: Counts,
        travel: Travel,
        cutoff: float,
        features: CellFeatures,
        detection: CovariateSeries | None,
    ) -> None:
        began = time.perf_counter()
        assert isinstance(settings.model, RoadModelSettings)
        self.settings = settings
        self.options = settings.model
        self.counts = counts
        self.features = features
        self.detection = detection
        terms = self._calendar(0, 1).shape[1] - 1
        self.model = RoadHawkes(self.options, travel, cutoff, features, terms)
        self.setup_seconds = time.perf_counter() - began

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        units = "districts" if is_by_district(settings, events) else "cells"
        fit = lookup("family", f"road_on_{units}").from_data(settings, events)
        if fit.options.season and not fit.features.harmonics:
            log.info(
                "model.season is not used: it needs a year of training bins, and several in it."
            )
        return fit

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        units = "districts" if "districts" in stored else "cells"
        return lookup("family", f"road_on_{units}").from_dict(settings, stored)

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
            A table of events, or of counts by district, that `fit` and `train` read as it is.
        """
        noise = {"detection": detection, "false_positives": false_positives}
        settings = requests.simulate_settings(horizon, seed, **noise)
        rng = np.random.default_rng(seed)
        first, last = self.period_bins(start, horizon)[[0, -1]]
        false = false_positives * (last - first) * self.model.travel.cells
        self.settings.limits.check("simulated_events", false, "Lower noise.false_positives")
        sampler = self.sampler(first, last)
        self.warn_once(self._forecast_warnings(sampler, first, last))
        drawn = [counts for _, counts in sampler.paths(1, rng)]
        return self._table(observe(np.concatenate(drawn), settings.noise, rng), first, rng)

    @abstractmethod
    def _table(self, counts: Ints, first: int, rng: np.random.Generator) -> pd.DataFrame:
        """Simulated (bins, cells) counts from bin `first`, as a table to train on."""

    def simulated_table(self, settings: SimulateSettings) -> pd.DataFrame:
        noise = settings.noise.model_dump()
        return self.simulate(settings.horizon, settings.seed, start=settings.start, **noise)

    def warm_up(self) -> None:
        with torch.no_grad():
            self.model(self.model.count_batches(self.counts, self._calendar(0, 1), 0, 1))

    def batch(self, split: Split, shard: int = 0, shards: int = 1) -> list[CountBatch]:
        start, end = self.counts.window(split)
        first, last = (start + (end - start) * edge // shards for edge in (shard, shard + 1))
        calendar, detection = self._calendar(0, last), self._detection(0, last)
        return self.model.count_batches(self.counts, calendar, first, last, detection)

    def sampler(self, first: int, last: int) -> RoadSampler:
        """The sampler of bins `first` to `last - 1`, given the counts before them."""
        origin = min(first, len(self.counts))
        self._check_size(origin, last)
        completed = copy(self)
        completed.counts = completed_counts(self.counts, origin)
        process = self.model.process()
        return RoadSampler(
            self.model,
            replace(process, influence=self.influence(origin)),
            self.uncertainty().laplace,
            completed._level(origin),
            (completed.departures(origin, origin) @ process.influence).toarray(),
            self._calendar(origin, last),
            self._detection(origin, last),
            first - origin,
            self.settings.limits,
        )

    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        end = len(self.counts)
        steps = self.sampler(end, end + horizon).paths(paths, rng)
        by_bin = ((mean.astype(np.float32), y.sum(1)) for mean, y in steps)
        means, totals = zip(*by_bin, strict=True)
        rates = np.stack(means, 1)
        return Predictive(rates, self.model.dispersion(rates), np.sum(totals, axis=0))

    def one_step(self, first: int, last: int) -> Predictive:
        """Each bin's distribution given the bins before it."""
        self._check_size(first, last)
        process = self.model.process()
        arrivals = (self.departures(first, last) @ process.influence).toarray()
        means = process.one_step_means(arrivals, self.drivers(first, last))[None]
        return Predictive(means, process.dispersion(means))

    def expected_by_cell(self, start: Any, end: Any) -> Floats:
        """(cells,) one-step means over a period, with partial bins pro rata."""
        bins = self.counts.bins
        since, until = requests.period(bins.clock, start, end)
        first, last = int(bins.index(since)), int(bins.index(until)) + 1
        return bins.covered(first, last, since, until) @ self.one_step(first, last).mean

    def drivers(self, first: int, last: int) -> Drivers:
        return self.model.drivers(self._calendar(first, last), self._detection(first, last))

    def departures(self, first: int, last: int) -> csr_array:
        """The parents of bins `first` to `last - 1`, from `lags` bins earlier, by `Travel`'s rows.

        Counts are guessed before the record begins, and taken as 0 after it ends.
        """
        first -= len(self.model.lags)
        values = np.zeros((last - first, self.model.travel.cells))
        known = self._filled(last)[max(first, 0) :]
        values[max(-first, 0) :][: len(known)] = known
        if (detection := self._detection(first, last)) is not None:
            values /= detection
        values[: max(-first, 0)] = self.features.unseen
        days = self.counts.bins.start(np.arange(first, last))
        return self.model.travel.departures(values, days).tocsr()

    def influence(self, origin: int) -> csr_array:
        """The (cells, cells) branching matrix. If trips are dated, the last before `origin`."""
        travel = self.model.travel
        latest = travel.departures(np.ones((1, travel.cells)), self.counts.bins.start([origin - 1]))
        return self.model.process().influence[latest.col]

    @torch.no_grad()
    def metrics(self) -> dict[str, Any]:
        self.warn_once(self.fit_warnings())
        laplace = self.uncertainty().laplace
        sizes = {split: self.size(split) for split in SPLITS}
        nll = {s: float(self.model(self.batch(s))) / size for s, size in sizes.items() if size}
        radius = spectral_radius(self.influence(len(self.counts)))
        return {
            **self._count_metrics(),
            "cells": self.model.travel.cells,
            **{split: {"nll": nll.get(split)} for split in SPLITS},
            "parameters": self.model.summary() | {"spectral_radius": radius},
            "intervals": {} if laplace is None else laplace.intervals(self.model),
        }

    def fit_warnings(self) -> list[str]:
        influence = self.influence(len(self.counts))
        if is_stable(influence):
            return []
        return instability(spectral_radius(influence), remedy=" or fewer model.lags")

    def holds_training_data(self) -> bool:
        return np.array_equal(training_totals(self.counts), self.features.totals)

    def _forecast_warnings(self, sampler: RoadSampler, first: int, last: int) -> list[str]:
        empty = [] if self.counts.values.any() else [NO_EVENTS]
        held = [PARAMETERS_HELD] if sampler.laplace is None else []
        gaps = self.gap_warnings(first - sampler.gap, last - first)
        return [*self.fit_warnings(), *sampler.level.warnings(), *empty, *held, *gaps]

    def _estimate_uncertainty(self) -> Uncertainty:
        learned = [name for name, weight in self.model.named_parameters() if weight.requires_grad]
        by_cell = [name for name in learned if name.endswith("departures")]
        # The intercept and departures can undo any change in the share.
        held = ("departures", "log_share", "hidden.weight", "hidden.bias")
        shared = [name for name in learned if not name.endswith(held)]
        return Uncertainty(fit_laplace(self.model, self.batch("train"), shared, by_cell))

    def _level(self, origin: int) -> Level:
        """The level, from the bins since the first event: a new history may begin later."""
        totals = np.trim_zeros(self._filled(origin).sum(1), "f")[-MOST_PERIODS:]
        if not len(totals):
            return fit_level(totals, totals)
        first = origin - len(totals)
        step = self.one_step(first, origin)
        expected = step.mean.sum(1)
        inflation = 1 + (step.rates**2 / step.dispersion)[0].sum(1) / expected
        if self.model.susceptibility is not None:  # an epidemic's transmission drifts too
            return fit_level(totals, expected, 0.0, inflation)
        background, _, detection = self.drivers(first, origin)
        rates = self.model.process().rates
        baseline = background * (rates.sum() if detection is None else detection @ rates)
        return fit_level(totals, baseline, (expected - baseline).clip(0), inflation)

    def _filled(self, last: int) -> Ints:
        """The counts before bin `last`, with unobserved ones filled in from those alone."""
        return self.counts.before(max(last, 0)).filled().values

    def _calendar(self, first: int, last: int) -> Floats:
        bins, index = self.counts.bins, np.arange(first, last)
        return calendar_design(bins, index, self.options.weekday, self.features.harmonics)

    def _detection(self, first: int, last: int) -> Floats | None:
        edges = self.counts.bins.edges(first, last)
        return None if self.detection is None else self.detection.at(edges)[..., 0]

    def _check_size(self, first: int, last: int) -> None:
        size = (last - first) * self.model.travel.cells
        self.settings.limits.check("cell_bins", size, "Ask about a shorter time")
