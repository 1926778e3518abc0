"""What `backtest` asks of a model of counts."""

from abc import abstractmethod
from typing import Self

import numpy as np

from convhawkes.analysis.backtest import Predictor
from convhawkes.analysis.predictive import Predictive
from convhawkes.data.counts import Counts
from convhawkes.forecasters.base import Forecaster


class CountForecaster(Forecaster):
    counts: Counts
    source: str  # for titles: the file's name, or "simulated ..."

    @abstractmethod
    def with_counts(self, counts: Counts) -> Self:
        """An untrained model of the same units that knows only these counts."""

    @abstractmethod
    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        """The distribution of the `horizon` bins that follow the counts."""

    def baselines(self) -> dict[str, Predictor]:
        """Rivals of this model's own, beside the mean, last and seasonal ones."""
        return {}

    def unit_names(self) -> tuple[str, ...]:
        """Names under which to score each unit apart; none for the cells of a grid."""
        return ()
