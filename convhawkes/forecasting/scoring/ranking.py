"""Rank runs by test NLL, with intervals that allow for dependence in time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats

_RESAMPLES = 2000


def rank(losses: Mapping[str, Floats], size: int, rng: np.random.Generator) -> pd.DataFrame:
    """`losses`: each run's NLL summed within the same blocks, which hold `size` observations.

    The 95% interval of each difference from the best comes from resampling whole blocks.
    """
    names = sorted(losses, key=lambda name: losses[name].sum())
    sums = np.stack([losses[name] for name in names]) / size  # (runs, blocks)
    blocks = sums.shape[1]
    behind = sums - sums[0]
    resampled = behind[:, rng.integers(blocks, size=(_RESAMPLES, blocks))].sum(2)
    low, high = np.quantile(resampled, [0.025, 0.975], axis=1)
    columns = {"nll": sums.sum(1), "behind_best": behind.sum(1), "low": low, "high": high}
    return pd.DataFrame({"rank": np.arange(len(names)) + 1, "checkpoint": names, **columns})
