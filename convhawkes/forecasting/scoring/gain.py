"""Whether a model beats a rival by more than chance: a t interval on the mean gain in NLL.

As in the Diebold-Mariano test, the variance allows for correlation between folds. The degrees of
freedom are Satterthwaite's.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.special import stdtrit

from convhawkes.core.arrays import Floats

_CONFIDENCE = 0.95  # of the intervals
_MOST_LASTING = 0.9  # cap on the estimated AR(1) coefficient


@dataclass(frozen=True)
class Gain:
    """The mean of the folds' gains. With one fold, the standard error is NaN."""

    mean: float
    standard_error: float
    degrees_of_freedom: float

    @classmethod
    def of(cls, by_fold: Floats, overlap: float) -> Self:
        """`overlap` is the horizon over the step between origins.

        Two folds correlate by the share of bins that they have in common, or, if that is more,
        as an AR(1) fitted to the nearest folds that have none.
        """
        folds = len(by_fold)
        mean = float(by_fold.mean())
        if folds < 2:
            return cls(mean, np.nan, np.nan)
        errors = by_fold - mean
        squares = float(errors @ errors)
        apart = int(np.ceil(overlap))
        lasting = errors[apart:] @ errors[:-apart] / squares if squares else 0.0
        lasting += (1 + 3 * lasting) * apart / folds  # the estimate's bias in a short series
        lasting = np.clip(lasting, 0, _MOST_LASTING)
        lag = np.arange(folds)
        correlation = toeplitz(np.maximum(1 - lag / overlap, lasting ** (lag / apart)))
        # Correlated folds scatter less about their own mean, and have fewer degrees of freedom.
        centred = correlation - correlation.mean(0)
        variance = squares / np.trace(centred) * correlation.mean()
        freedom = np.trace(centred) ** 2 / (centred * centred.T).sum()
        return cls(mean, float(np.sqrt(variance)), float(freedom))

    @classmethod
    def by_block(cls, totals: Floats, size: float) -> Self:
        """The gain per observation, from the totals of consecutive blocks with `size` in all."""
        return cls.of(totals * len(totals) / size, overlap=1)

    @property
    def interval(self) -> tuple[float, float]:
        reach = float(stdtrit(self.degrees_of_freedom, (1 + _CONFIDENCE) / 2)) * self.standard_error
        return self.mean - reach, self.mean + reach


@dataclass(frozen=True)
class Verdict:
    result: str  # "better", "worse" or "too close to tell"
    baseline: str
    nats_per_event: float
    interval_95: tuple[float, float]
    sentence: str

    @classmethod
    def of(cls, model: str, baseline: str, gain: Gain) -> Self:
        """From the gain in nats per event over the best baseline."""
        mean, (low, high) = gain.mean, gain.interval
        rival = f"the best baseline, {baseline}"
        figures = f"{mean:+.3f} nats per event"
        if np.isnan(mean):
            figures = "the folds hold no events"
        elif np.isnan(low):
            figures += ", from one fold; raise backtest.folds"
        else:
            figures += f" (95% interval {low:+.3f} to {high:+.3f})"
        if low > 0 or high < 0:
            result = "better" if low > 0 else "worse"
            sentence = f"The {model} model is {result} than {rival}: {figures}."
        else:
            result = "too close to tell"
            sentence = f"It is {result} whether the {model} model beats {rival}: {figures}."
        return cls(result, baseline, mean, (low, high), sentence)


def rank(losses: Mapping[str, Floats], size: int) -> pd.DataFrame:
    """Order runs by test NLL, with a 95% interval on each one's loss behind the best.

    `losses`: each run's NLL summed within the same blocks, which hold `size` observations in all.
    """
    names = sorted(losses, key=lambda name: losses[name].sum())
    rows = []
    for place, name in enumerate(names, 1):
        behind = Gain.by_block(losses[name] - losses[names[0]], size)
        rows.append((place, name, losses[name].sum() / size, behind.mean, *behind.interval))
    return pd.DataFrame(rows, columns=["rank", "checkpoint", "nll", "behind_best", "low", "high"])
