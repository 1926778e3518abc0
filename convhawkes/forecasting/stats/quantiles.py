"""Quantiles of simulated counts. Every interval that a user sees is taken here."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from convhawkes.core.arrays import Floats, Ints

LOW, HIGH = 0.05, 0.95  # the 90% interval, which is always reported


def interval(draws: Ints, low: float = LOW, high: float = HIGH) -> np.ndarray:
    """Two quantiles over the first axis, by the inverse of the empirical CDF: so whole counts."""
    probabilities = np.array([low, high]) * (1 - 1e-12)  # 0.07 x 100 rounds to just above 7
    return np.quantile(draws, probabilities, axis=0, method="inverted_cdf")


def summarise(draws: Any, quantiles: Sequence[float], mean: Floats) -> dict[str, np.ndarray]:
    """The columns of a forecast: the given `mean`, `q05`, ..., and the `probability` of any event.

    `draws` is (paths, columns), dense or sparse. The quantiles are those of `interval`, but only
    the counts above 0 are sorted, since most pixels are empty on most paths.
    """
    counts = csc_array(draws)
    paths, filled = counts.shape[0], np.diff(counts.indptr)
    column = np.repeat(np.arange(len(filled)), filled)
    ordered = np.r_[0, counts.data[np.lexsort((counts.data, column))]].astype(np.int64)
    summary: dict[str, np.ndarray] = {"mean": mean}
    for probability in sorted({LOW, HIGH, *quantiles}):
        above = paths - 1 - interval(np.arange(paths), probability)[0]  # paths ranked higher
        position = np.where(above < filled, counts.indptr[1:] - above, 0)
        summary[f"q{100 * probability:02g}"] = ordered[position]
    return summary | {"probability": filled / paths}
