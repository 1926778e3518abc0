"""Scores of a predictive distribution of counts."""

import numpy as np

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.forecasting.stats.predictive import Predictive
from convhawkes.forecasting.stats.quantiles import HIGH, LOW


def score_terms(
    predictive: Predictive,
    y: Ints,
    rng: np.random.Generator,
    hot_share: float = 0.1,
    observed: Bools | None = None,
) -> dict[str, Floats]:
    """What each (H, U) count adds to each score. Join several, then call `mean_scores`."""
    observed = np.ones(y.shape, bool) if observed is None else observed
    predictive = predictive.where(observed)
    mean = predictive.mean
    below, up_to, crps = predictive.compare(y, rng)
    sizes = np.ones(y.shape[1])
    marked = max(round(hot_share * len(sizes)), 1)
    terms = {
        "scored": np.ones(y.shape),
        "nll": -predictive.log_prob(y),
        "mean": mean,
        "squared_error": (mean - y) ** 2,
        "absolute_error": np.abs(mean - y),
        "crps": crps,
        "covered": ((up_to >= LOW) & (below < HIGH)).astype(np.float64),
        "central": central_share(below, up_to, LOW, HIGH),
        "caught": y * np.stack([hot_spots(row, sizes, marked) for row in mean]),
        "events": y.astype(np.float64),
    }
    return {name: term * observed for name, term in terms.items()}


def mean_scores(terms: dict[str, Floats]) -> dict[str, float]:
    """Scores per observed unit and bin.

    An interval of small whole numbers holds more than it must, so `coverage_90` exceeds 0.9 even
    for the true model. `pit_coverage_90` allows for that, and is 0.9 when calibrated.
    """
    events, scored = terms["events"].sum(), float(terms["scored"].mean()) or np.nan
    return {
        "nll": float(terms["nll"].mean() / scored),
        "rmse": float(np.sqrt(terms["squared_error"].mean() / scored)),
        "mae": float(terms["absolute_error"].mean() / scored),
        "crps": float(terms["crps"].mean() / scored),
        "coverage_90": float(terms["covered"].mean() / scored),
        "pit_coverage_90": float(terms["central"].mean() / scored),
        "hot_spot_recall": float(terms["caught"].sum() / events) if events else float("nan"),
    }


def hot_spots(density: Floats, sizes: Floats, budget: float) -> Floats:
    """The marked share of each unit, densest first up to a size of `budget`; ties split evenly."""
    order = np.argsort(-density)
    cut = density[order[np.searchsorted(sizes[order].cumsum()[:-1], budget)]]
    above = density > cut
    tied = density == cut
    return above + tied * (budget - sizes @ above) / (sizes @ tied)


def central_share(below: Floats, up_to: Floats, low: float, high: float) -> Floats:
    """P(low < PIT < high), where the randomised PIT is uniform on [below, up_to]."""
    overlap = np.clip(up_to, low, high) - np.clip(below, low, high)
    stepless = (up_to == below) & (below > low) & (below < high)
    return overlap / np.maximum(up_to - below, 1e-300) + stepless
