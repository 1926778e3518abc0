"""What the models of counts by time bin share."""

import logging
import math
from dataclasses import replace
from hashlib import sha256
from typing import Any, Self

import numpy as np

from convhawkes.core.arrays import Ints
from convhawkes.data.records.catalogue import SPLITS, Split
from convhawkes.data.records.counts import Counts
from convhawkes.forecasting.backtest.protocol import BinnedModel
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.stats.delays import count_delays

log = logging.getLogger(__name__)


class CountForecaster(Forecaster, BinnedModel):
    source: str  # for titles: the file's name, or "simulated ..."

    def binned(self, horizon: float | None = None) -> Self:
        return self

    @property
    def forecaster(self) -> Self:
        return self

    def with_history(self, counts: Counts, whole: Self) -> Self:
        rolled = self._fresh_copy()
        rolled.counts = replace(counts, splits=self.counts.splits)
        return rolled

    def test_bins(self, counts: Counts) -> int:
        return len(counts.split("test"))

    def with_all_data(self) -> Self:
        return self.with_counts(self.counts.before(len(self.counts)))

    def size(self, split: Split) -> int:
        return int(self.counts.observed[slice(*self.counts.window(split))].sum())

    def comparison_keys(self) -> dict[str, Any]:
        counts = self.counts
        return {
            "kinds of observation": "counts by cell",
            "test periods": counts.bins.edges(*counts.window("test")).tolist(),
            "cells or data": sha256(counts.split("test").tobytes()).hexdigest(),
        }

    def gap_warnings(self, origin: int, bins: int) -> list[str]:
        """For a forecast of `bins` bins, if counts are missing or short just before its origin."""
        warnings = [*count_delays(self.counts, origin).warnings]
        if missing := int((~self.counts.observed[max(origin - bins, 0) : origin]).sum()):
            warnings.append(
                f"{missing:,} of the latest counts were not reported, so the forecast is less "
                "sure. In the recent and usual counts, each is filled in from those around it."
            )
        return warnings

    def period_bins(self, start: Any, horizon: float, step: float | None = None) -> Ints:
        """The edges of a forecast's periods, as numbers of bins. All three are rounded to bins."""
        bins = self.counts.bins
        first = len(self.counts)
        size = horizon / bins.days * self.counts.values.shape[1]
        self.settings.limits.check("cell_bins", size, "Shorten the horizon")
        if start is not None:
            day = float(bins.clock.days(start, "start")[0])
            first = bins.nearest_edge(day)
            if abs(bins.start(first) - day) > 1e-6:
                log.info("start=%s moves to the nearest bin's edge, %s.", start, bins.label(first))
        days = bins.clock.edges(float(bins.start(first)), horizon)
        last = first + bins.spanning(first, float(np.ptp(days)))
        if getattr(step, "months", 0):
            edges = map(bins.nearest_edge, bins.clock.edges(days[0], horizon, step))
            return np.unique([*edges, last])
        length = 1 if step is None else max(round(min(step / bins.days, last - first)), 1)
        if step is not None and not math.isclose(length * bins.days, step, rel_tol=1e-6):
            log.info("step=%g is rounded to whole bins: %.4g days.", step, length * bins.days)
        return np.r_[first:last:length, last]

    def _count_metrics(self) -> dict[str, Any]:
        """What metrics.json says of the data."""
        splits = {split: self.counts.split(split) for split in SPLITS}
        return {
            "data": self.source,
            "events": {split: int(values.sum()) for split, values in splits.items()},
            "bins": {split: len(values) for split, values in splits.items()},
            "dropped": self.counts.dropped,
        }
