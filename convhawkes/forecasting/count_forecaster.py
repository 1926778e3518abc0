"""What the models of counts share, and what `backtest` asks of them."""

from abc import abstractmethod
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from convhawkes.data.records.catalogue import SPLITS
from convhawkes.data.records.counts import Bins, Counts
from convhawkes.forecasting.backtest.rolling_origin import Predictor
from convhawkes.forecasting.backtest.unit_geometry import Places
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.stats.predictive import Predictive

Fit = TypeVar("Fit", bound=Forecaster)


class CountForecaster(Forecaster):
    counts: Counts
    source: str  # for titles: the file's name, or "simulated ..."

    @abstractmethod
    def with_counts(self, counts: Counts) -> Self:
        """An untrained model of the same units that knows only these counts."""

    def with_history(self, counts: Counts, whole: Self) -> Self:
        """The same fit, with a longer history. `whole` has the record that both were cut from."""
        rolled = fresh_copy(self)
        rolled.counts = replace(counts, splits=self.counts.splits)
        return rolled

    @abstractmethod
    def places(self, history: Counts) -> Places | None:
        """Where the units lie, as far as was known at the end of `history`."""

    def with_all_data(self) -> Self:
        return self.with_counts(self.counts.before(len(self.counts)))

    @abstractmethod
    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        """The distribution of the `horizon` bins that follow the counts."""

    def baselines(self) -> dict[str, Predictor]:
        """Rivals of this model's own, beside the mean, last and seasonal ones."""
        return {}

    @property
    def unit_names(self) -> tuple[str, ...]:
        """Names under which to score each unit apart; none for the cells of a grid."""
        return ()

    def _count_metrics(self) -> dict[str, Any]:
        """What metrics.json says of the data."""
        splits = {split: self.counts.split(split) for split in SPLITS}
        return {
            "data": self.source,
            "events": {split: int(values.sum()) for split, values in splits.items()},
            "bins": {split: len(values) for split, values in splits.items()},
            "dropped": self.counts.dropped,
        }


def fresh_copy(forecaster: Fit) -> Fit:
    """A copy that shares the model, and has forgotten what it had derived from its history."""
    fresh = copy(forecaster)
    for name in vars(forecaster):
        if isinstance(getattr(type(forecaster), name, None), cached_property):
            delattr(fresh, name)
    return fresh


def labelled_periods(periods: pd.DataFrame, bins: Bins, first: int) -> list[dict[Any, Any]]:
    """A forecast's periods, which begin with bin `first`, for forecast.json."""
    labels = [bins.label(first + index) for index in range(len(periods) + 1)]
    return periods.assign(start=labels[:-1], end=labels[1:]).to_dict("records")
