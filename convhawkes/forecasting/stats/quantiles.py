"""What every model's forecast holds, and its summary from simulated paths."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats, Ints

LOW, HIGH = 0.05, 0.95  # the 90% interval, which is always reported


@dataclass(frozen=True)
class Forecast:
    total: dict[str, float]  # mean, quantiles, and the probability of at least one event
    table: pd.DataFrame  # the same for each part of the region
    warnings: list[str] = field(default_factory=list, kw_only=True)
    areas: pd.DataFrame | None = field(default=None, kw_only=True)  # areas.csv, if asked for


def named_levels(quantiles: Sequence[float]) -> dict[str, float]:
    return {f"q{100 * level:02g}": level for level in sorted({LOW, HIGH, *quantiles})}


def summarise_paths(draws: Ints, quantiles: Sequence[float], mean: Floats) -> dict[str, Floats]:
    """The exact `mean`, then `q05`, ... and `probability` over the first axis of `draws`."""
    levels = named_levels(quantiles)
    values = np.quantile(draws, list(levels.values()), axis=0, method="inverted_cdf")
    named = dict(zip(levels, values, strict=True))
    return {"mean": mean, **named, "probability": (draws > 0).mean(0)}


def summarise_total(draws: Ints, quantiles: Sequence[float], mean: Floats) -> dict[str, float]:
    """The same for the sum of each path."""
    summary = summarise_paths(draws.reshape(len(draws), -1).sum(1), quantiles, mean.sum())
    return {name: float(value) for name, value in summary.items()}
