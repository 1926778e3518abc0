"""Scores of a predictive distribution of counts."""

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.forecasting.forecast import HIGH, LOW
from convhawkes.forecasting.predictive import Predictive


def score_terms(
    predictive: Predictive, y: Ints, rng: np.random.Generator, hot_share: float = 0.1
) -> dict[str, Floats]:
    """What each (H, U) count adds to each score. Join several, then call `mean_scores`."""
    mean = predictive.mean
    below, up_to, crps = predictive.compare(y, rng)
    # The share of the count's own step in the CDF that lies within the central 90%.
    overlap = np.clip(up_to, LOW, HIGH) - np.clip(below, LOW, HIGH)
    return {
        "nll": -predictive.log_prob(y),
        "error": mean - y,
        "crps": crps,
        "covered": ((up_to >= LOW) & (below < HIGH)).astype(np.float64),
        "central": overlap / np.maximum(up_to - below, 1e-300)
        + ((up_to == below) & (below > LOW) & (below < HIGH)),
        "caught": y * _hot_spots(mean, hot_share),
        "events": y.astype(np.float64),
    }


def mean_scores(terms: dict[str, Floats]) -> dict[str, float]:
    """Scores per unit and bin.

    An interval of small whole numbers holds more than it must, so `coverage_90` exceeds 0.9 even
    for the true model. `pit_coverage_90` allows for that, and is 0.9 when calibrated.
    """
    events = terms["events"].sum()
    return {
        "nll": float(terms["nll"].mean()),
        "rmse": float(np.sqrt((terms["error"] ** 2).mean())),
        "mae": float(np.abs(terms["error"]).mean()),
        "crps": float(terms["crps"].mean()),
        "coverage_90": float(terms["covered"].mean()),
        "pit_coverage_90": float(terms["central"].mean()),
        "hot_spot_recall": float(terms["caught"].sum() / events) if events else float("nan"),
    }


def _hot_spots(mean: Floats, share: float) -> Floats:
    """1 for each bin's `share` of units with the highest mean; units tied at the cut share it."""
    count = max(round(share * mean.shape[1]), 1)
    cut = np.sort(mean, axis=1)[:, [-count]]
    above = mean > cut
    tied = mean == cut
    return above + tied * (count - above.sum(1, keepdims=True)) / tied.sum(1, keepdims=True)
