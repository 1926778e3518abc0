"""What a backtest asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from convhawkes.data.records.counts import Counts
from convhawkes.forecasting.backtest.unit_geometry import UnitGeometry
from convhawkes.forecasting.stats.predictive import Predictive

# Its arguments are the counts so far, the number of bins to forecast, and a random generator.
Predictor = Callable[[Counts, int, np.random.Generator], Predictive]


class BinnedModel(ABC):
    """A model seen through its counts by time bin and unit.

    A model of counts is one itself. A model in continuous time has an adapter in its family.
    """

    counts: Counts
    forecaster: Any  # the Forecaster that gets trained

    @abstractmethod
    def with_counts(self, counts: Counts) -> Self:
        """An untrained model of the same units that knows only these counts."""

    @abstractmethod
    def with_history(self, counts: Counts, whole: Self) -> Self:
        """The same fit, with a longer history. `whole` has the record that both were cut from."""

    @abstractmethod
    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        """The distribution of the `horizon` bins that follow the counts."""

    @abstractmethod
    def geometry(self, history: Counts) -> UnitGeometry | None:
        """Where the units lie, as far as was known at the end of `history`."""

    def by_type(self, whole: Self, horizon: int, paths: int) -> list[dict[str, Any]]:
        """If events have types: the total that is forecast for each, and that `whole` observed."""
        return []

    def values_a_count(self, paths: int) -> int:
        """How many numbers `predictive` holds for each bin and unit."""
        return paths

    def baselines(self) -> dict[str, Predictor]:
        """Rivals of this model's own, beside the mean, last and seasonal ones."""
        return {}

    @property
    def unit_names(self) -> tuple[str, ...]:
        """Names under which to score each unit apart; none for the cells of a grid."""
        return ()
