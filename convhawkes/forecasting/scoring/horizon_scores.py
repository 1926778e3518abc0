"""Scores of a forecast summed over its horizon: the region's total, and the map.

The predictive accuracy index (PAI) is the hot spots' share of events over their share of area.
The efficiency index (PEI*) is their events over the most that any such area held.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from convhawkes.core.arrays import Floats, Ints
from convhawkes.forecasting.scoring.count_scores import hot_spots
from convhawkes.forecasting.stats.predictive import Predictive, compare_draws
from convhawkes.forecasting.stats.quantiles import interval

_TOTAL_DRAWS = 2000  # of the total, where the forecast has no joint paths


def horizon_terms(
    predictive: Predictive, y: Ints, rng: np.random.Generator, km2: Floats | None, share: float
) -> dict[str, float]:
    """What one fold adds to each score. The hot spots are `share` of the units' area, `km2`."""
    mean = predictive.mean.sum(0)
    seen = y.sum(0)
    draws = predictive.total_draws(_TOTAL_DRAWS, rng)
    below, up_to, crps = compare_draws(draws, int(seen.sum()))
    low, high = interval(draws)
    terms = {
        "observed": seen.sum(),
        "mean": mean.sum(),
        "q05": low,
        "q95": high,
        "below": below,
        "up_to": up_to,
        "crps": crps,
        "poisson_nll": (mean - xlogy(seen, mean) + gammaln(seen + 1)).sum(),
    }
    if km2 is not None:
        area = share * km2.sum()
        terms["caught"] = seen @ hot_spots(mean / km2, km2, area)
        terms["most_caught"] = seen @ hot_spots(seen / km2, km2, area)
        terms["by_chance"] = seen.sum() * share
    return {key: float(value) for key, value in terms.items()}


def horizon_scores(terms: dict[str, Floats]) -> dict[str, float]:
    """Combine the folds' terms. Ratios are of sums over folds, so all events weigh the same."""

    def ratio(above: str, below: str) -> float:
        total = terms[below].sum()
        return float(terms[above].sum() / total) if total else float("nan")

    covered = (terms["q05"] <= terms["observed"]) & (terms["observed"] <= terms["q95"])
    scores = {
        "total_coverage_90": float(covered.mean()),
        "total_crps": float(terms["crps"].mean()),
        "bias": ratio("mean", "observed"),
        "map_nll": ratio("poisson_nll", "observed"),
    }
    if "caught" in terms:
        scores["pai"] = ratio("caught", "by_chance")
        scores["pei"] = ratio("caught", "most_caught")
    return scores
