"""A reflecting ceiling on forecast rates, and warnings for forecasts that depend on it.

    log rate -> min(log rate, 2 ceiling - log rate)

A random walk in the log rate has a log-normal tail. Where counts come in bursts its steps are
large, and a few paths far above anything seen would make up the whole mean.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.forecasting.stats.predictive import Predictive

_OVER_RECORD = 2.0  # the ceiling is at least this times (a district's largest count + 1)
_OVER_MEDIAN = 3.0  # and at least this times the median path, so that a trend can break records
_NOTABLE_CUT = 1.25  # warn if the ceiling divides the mean by more than this
_SKEWED = 2.0  # warn if the total's mean is more than this times its median
_STEEP = 3.0  # warn if a bin's mean total is more than this times the largest seen
_EXPLOSIVE = 1000.0  # refuse to forecast if that ratio reaches this


@dataclass(frozen=True)
class BoundedPredictive(Predictive):
    warnings: list[str] = field(default_factory=list, kw_only=True)


def bounded(log_rates: Floats, observed: Ints) -> tuple[Floats, list[str]]:
    """Reflect (paths, bins, districts) log rates at a ceiling that the `observed` counts set."""
    record = np.log(_OVER_RECORD * (observed.max(0) + 1))
    ceiling = np.maximum(record, np.median(log_rates, 0) + np.log(_OVER_MEDIAN))
    reflected = np.minimum(log_rates, 2 * ceiling - log_rates)
    by_bin = logsumexp(reflected, 2)  # (paths, bins)
    growth = logsumexp(by_bin, 0).max() - np.log(len(by_bin) * (observed.sum(1).max() + 1))
    if not growth < np.log(_EXPLOSIVE):
        raise InputError("The forecast grows without bound this far ahead. Lower horizon.")

    totals = np.exp(by_bin).sum(1)
    warnings = []
    if growth > np.log(_STEEP):
        warnings.append(
            f"The forecast rises to {np.exp(growth):.0f} times the largest total of any period "
            "seen, by carrying a trend forward. Trust only a shorter horizon."
        )
    if logsumexp(log_rates) > np.log(_NOTABLE_CUT * totals.sum()):
        warnings.append(
            "The rates are too volatile for this horizon: the mean and the upper quantiles rest on "
            "a ceiling set by each district's largest count. Use a shorter horizon, a longer "
            "data.bin or model.likelihood=negbin."
        )
    if totals.mean() > _SKEWED * np.median(totals):
        warnings.append(
            f"The mean is {totals.mean() / np.median(totals):.1f} times the median, as a few paths "
            "surge. The quantiles describe a likely outcome better."
        )
    return reflected, warnings
