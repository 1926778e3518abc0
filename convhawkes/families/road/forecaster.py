"""A road model with its cells and counts."""

import logging
import time
from copy import copy
from dataclasses import replace
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.registry import register
from convhawkes.core.settings.inference import SimulateSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.event_table import event_table
from convhawkes.data.events.read_catalogue import replace_events
from convhawkes.data.records.catalogue import SPLITS, Split
from convhawkes.data.records.counts import Counts
from convhawkes.data.records.projection import Projection
from convhawkes.data.roads.cell_counts import count_in_cells
from convhawkes.families.road.baseline import CellBaseline
from convhawkes.families.road.cell_shapes import CellShapes
from convhawkes.families.road.count_process import observe
from convhawkes.families.road.data import RoadDomain, pack_counts, read_counts, unpack_counts
from convhawkes.families.road.features import (
    CellFeatures,
    calendar_design,
    cell_features,
    training_totals,
)
from convhawkes.families.road.model import CountBatch, RoadHawkes
from convhawkes.families.road.sampling import RoadSampler
from convhawkes.families.road.settings import RoadModelSettings
from convhawkes.forecasting import requests
from convhawkes.forecasting.backtest.unit_geometry import UnitGeometry
from convhawkes.forecasting.checkpoints.coarsening import Coarsening
from convhawkes.forecasting.count_forecaster import CountForecaster
from convhawkes.forecasting.forecaster import NO_EVENTS
from convhawkes.forecasting.packing import pack, unpack
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.event_counts import RecentCounts, SimulatedCounts
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.result.units import Units
from convhawkes.forecasting.stats.delays import completed_counts
from convhawkes.forecasting.stats.laplace import PARAMETERS_HELD, Uncertainty, fit_laplace
from convhawkes.forecasting.stats.level import MOST_PERIODS, Level, fit_level
from convhawkes.forecasting.stats.predictive import Predictive
from convhawkes.forecasting.stats.stability import instability, is_stable, spectral_radius

log = logging.getLogger(__name__)


@register("family", "road")
class RoadForecaster(CountForecaster):
    model: RoadHawkes

    def __init__(
        self,
        settings: TrainSettings,
        domain: RoadDomain,
        counts: Counts,
        features: CellFeatures | None = None,
    ) -> None:
        began = time.perf_counter()
        assert isinstance(settings.model, RoadModelSettings)
        self.settings = settings
        self.options = settings.model
        self.domain = domain
        self.counts = counts
        self.source = domain.catalogue.source
        self.features = features or cell_features(domain, counts, self.options)
        terms = self._calendar(0, 1).shape[1] - 1
        baseline = CellBaseline(self.features, terms, self.options.shrinkage)
        self.model = RoadHawkes(self.options, domain.travel, settings.roads.cutoff, baseline)
        self.setup_seconds = time.perf_counter() - began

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
        bins = self.counts.bins
        since, until = requests.period(bins.clock, start, end)
        first, last = int(bins.index(since)), int(bins.index(until)) + 1
        means = self.one_step(first, last).mean
        covered = bins.covered(first, last, since, until)
        area = requests.chosen_area(self.projection, bounds, region)
        return float(covered @ means @ self._cell_shapes.shares(area))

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
        first, last = self.period_bins(start, horizon)[[0, -1]]
        false = false_positives * (last - first) * len(self.domain.cells)
        self.settings.limits.check("simulated_events", false, "Lower noise.false_positives")
        sampler = self.sampler(first, last)
        self.warn_once(self._forecast_warnings(sampler, first, last))
        drawn = [counts for _, counts in sampler.paths(1, rng)]
        counts = observe(np.concatenate(drawn), settings.noise, rng)
        events = self._cell_shapes.scatter(counts, self.counts.bins.edges(first, last), rng)
        return event_table(replace(self.domain.catalogue, nodes=(), marked=False), events)

    def simulated_table(self, settings: SimulateSettings) -> pd.DataFrame:
        noise = settings.noise.model_dump()
        return self.simulate(settings.horizon, settings.seed, start=settings.start, **noise)

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        fit = cls(settings, *read_counts(settings, events))
        if fit.options.season and not fit.features.harmonics:
            log.info(
                "model.season is not used: it needs a year of training bins, and several in it."
            )
        return fit

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        features = unpack(CellFeatures, stored["features"])
        return cls(settings, *unpack_counts(stored, settings.limits), features)

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        domain = self.domain
        if not events:
            bare = Coarsening.of(domain.catalogue, self.settings.data).catalogue
            domain = replace(domain, catalogue=bare)
        return pack_counts(domain, self.counts, events) | {"features": pack(self.features)}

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
        assert self.domain.catalogue.grid is not None
        return UnitGeometry.of_cells(self.domain.cells, self.domain.catalogue.grid)

    def warm_up(self) -> None:
        with torch.no_grad():
            self.model(self.model.count_batches(self.counts, self._calendar(0, 1), 0, 1))

    def batch(self, split: Split, shard: int = 0, shards: int = 1) -> list[CountBatch]:
        start, end = self.counts.window(split)
        first, last = (start + (end - start) * edge // shards for edge in (shard, shard + 1))
        return self.model.count_batches(self.counts, self._calendar(0, last), first, last)

    def sampler(self, first: int, last: int) -> RoadSampler:
        """The sampler of bins `first` to `last - 1`, given the counts before them."""
        origin = min(first, len(self.counts))
        completed = copy(self)
        completed.counts = completed_counts(self.counts, origin)
        return RoadSampler(
            self.model,
            self.uncertainty().laplace,
            completed._level(origin),
            completed._past(origin),
            self._design(origin, last),
            first - origin,
            self.settings.limits,
        )

    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        end = len(self.counts)
        steps = self.sampler(end, end + horizon).paths(paths, rng)
        by_bin = ((mean.astype(np.float32), y.sum(1)) for mean, y in steps)
        rates, totals = zip(*by_bin, strict=True)
        return Predictive(np.stack(rates, 1), self.model.dispersion, np.sum(totals, axis=0))

    def one_step(self, first: int, last: int) -> Predictive:
        """Each bin's distribution given the bins before it."""
        process = self.model.process()
        factors = self.model.calendar_factors(self._design(first, last))
        means = process.one_step_means(self._past(first), self._history(first, last), factors)
        return Predictive(means[None], process.dispersion)

    def maps(self) -> dict[str, Floats]:
        return {"baseline": self.domain.cells.image(self.model.baseline.rates().cpu().numpy())}

    def comparison_keys(self) -> dict[str, Any]:
        counts = self.counts
        return {
            "kinds of observation": "counts by cell",
            "test periods": counts.bins.edges(*counts.window("test")).tolist(),
            "cells or data": sha256(counts.split("test").tobytes()).hexdigest(),
        }

    @torch.no_grad()
    def metrics(self) -> dict[str, Any]:
        influence = self.model.process().influence
        self.warn_once(self.fit_warnings())
        laplace = self.uncertainty().laplace
        sizes = {split: self.size(split) for split in SPLITS}
        nll = {s: float(self.model(self.batch(s))) / size for s, size in sizes.items() if size}
        return {
            **self._count_metrics(),
            "cells": len(self.domain.cells),
            **{split: {"nll": nll.get(split)} for split in SPLITS},
            "parameters": self.model.summary() | {"spectral_radius": spectral_radius(influence)},
            "intervals": {} if laplace is None else laplace.intervals(self.model),
        }

    def fit_warnings(self) -> list[str]:
        influence = self.model.process().influence
        if is_stable(influence):
            return []
        return instability(spectral_radius(influence), remedy=" or fewer model.lags")

    def _forecast_warnings(self, sampler: RoadSampler, first: int, last: int) -> list[str]:
        empty = [] if self.counts.values.any() else [NO_EVENTS]
        held = [PARAMETERS_HELD] if sampler.laplace is None else []
        gaps = self.gap_warnings(first - sampler.gap, last - first)
        return [*self.fit_warnings(), *sampler.level.warnings(), *empty, *held, *gaps]

    def holds_training_data(self) -> bool:
        return np.array_equal(training_totals(self.counts), self.features.totals)

    def _estimate_uncertainty(self) -> Uncertainty:
        by_cell = "baseline.departures"
        redundant = "baseline.log_share"  # the intercept and departures can undo any change in it
        learned = (name for name, weight in self.model.named_parameters() if weight.requires_grad)
        shared = [name for name in learned if name not in (by_cell, redundant)]
        return Uncertainty(fit_laplace(self.model, self.batch("train"), shared, [by_cell]))

    def _level(self, origin: int) -> Level:
        """The level, from the bins since the first event: a new history may begin later."""
        totals = np.trim_zeros(self._filled(origin).sum(1), "f")[-MOST_PERIODS:]
        if not len(totals):
            return fit_level(totals, totals)
        first = origin - len(totals)
        means = self.one_step(first, origin).mean
        expected = means.sum(1)
        factors = self.model.calendar_factors(self._calendar(first, origin))
        baseline = factors * self.model.baseline.rates().sum().item()
        inflation = 1 + (means**2).sum(1) / self.model.dispersion / expected
        return fit_level(totals, baseline, (expected - baseline).clip(0), inflation)

    def _history(self, first: int, last: int) -> Floats:
        """Counts, guessed before the record begins and taken as 0 after it ends."""
        values = np.zeros((last - first, len(self.domain.cells)))
        values[: max(-first, 0)] = self.features.unseen
        known = self._filled(last)[max(first, 0) :]
        values[max(-first, 0) :][: len(known)] = known
        return values

    def _filled(self, last: int) -> Ints:
        """The counts before bin `last`, with unobserved ones filled in from those alone."""
        return self.counts.before(max(last, 0)).filled().values

    def _past(self, origin: int) -> Floats:
        return self._history(origin - len(self.model.lags), origin)

    def _calendar(self, first: int, last: int) -> Floats:
        bins, index = self.counts.bins, np.arange(first, last)
        return calendar_design(bins, index, self.options.weekday, self.features.harmonics)

    def _design(self, first: int, last: int) -> Floats:
        """`_calendar` for bins that a user asked about, if their means fit in memory."""
        size = (last - first) * len(self.domain.cells)
        self.settings.limits.check("cell_bins", size, "Ask about a shorter time")
        return self._calendar(first, last)

    @cached_property
    def _cell_shapes(self) -> CellShapes:
        assert self.domain.catalogue.grid is not None
        return CellShapes(self.domain.cells, self.domain.catalogue.grid)

    @property
    def projection(self) -> Projection:
        assert self.domain.catalogue.projection is not None
        return self.domain.catalogue.projection
