"""The test that leads a report: a fitted model's forecasts from rolling origins in its test period.

The seed and the number of paths are fixed, so that no verdict depends on the user's choice of them.
"""

from typing import Any

import numpy as np
import pandas as pd

from convhawkes.core.errors import InputError
from convhawkes.core.settings.backtest import FoldSettings
from convhawkes.data.records.counts import Counts
from convhawkes.forecasting.backtest.baselines import BASELINES
from convhawkes.forecasting.backtest.hot_spot_map import QUICK_GROWTH, HotSpotMap
from convhawkes.forecasting.backtest.rolling_origin import run_backtest
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.scoring.plots import record_figure
from convhawkes.forecasting.stats.predictive import Predictive
from convhawkes.plots.html_report import Finding, Section
from convhawkes.plots.words import duration

_USUAL_HORIZON = 7  # days
_FEWEST_ORIGINS = 3
_PATHS = 200
_RIVALS = {
    "hot_spot_map": "a tuned hot-spot map",
    "mean": "each place's average",
    "last": "repeating the latest counts",
    "seasonal": "repeating the last cycle",
}


def held_out_forecasts(
    fit: Forecaster, horizon: float | None, origins: int
) -> tuple[dict[str, Any], list[Section], list[Finding]]:
    """The scores, a section and the verdict. By default the horizon is a week, or what fits."""
    try:
        whole = fit.binned(horizon)
        counts, name = whole.counts, fit.settings.model.name
        folds = _folds(counts, fit.test_bins(counts), horizon, origins)

        def model(history: Counts, bins: int, rng: np.random.Generator) -> Predictive:
            return whole.with_history(history, whole).predictive(bins, _PATHS, rng)

        predictors = {name: model, **BASELINES}
        if geometry := whole.geometry(counts.before(counts.splits[2])):
            predictors["hot_spot_map"] = HotSpotMap(geometry, QUICK_GROWTH)
        result = run_backtest(counts, predictors, folds, seed=0, quiet=True)
        totals = pd.DataFrame(result.whole[name]).filter(["observed", "mean", "q05", "q95"])
        if not totals["observed"].any():
            raise InputError("No event falls in the periods forecast. Give events=FILE with more.")
    except InputError as reason:
        return {}, [], [Finding(None, "Its forecasts could not be tested.", str(reason))]

    days, rival = folds.horizon * counts.bins.days, result.best_rival(name)
    gain, overlap = result.gain_an_event(name, rival), folds.horizon / (folds.step or 1)
    held = totals["observed"].between(totals["q05"], totals["q95"])
    basis = (
        f"That is the best of {len(predictors) - 1} simple rules. Of the events in {folds.folds} "
        "periods that it was not fitted to"
    )
    subject = f"Its forecasts for {duration(days)} are"
    verdict = [
        findings.skill(gain, subject, _RIVALS[rival], basis),
        findings.bias(totals["mean"].to_numpy(), totals["observed"].to_numpy(), overlap),
        findings.coverage(int(held.sum()), len(held), overlap),
    ]
    totals.insert(0, "start", list(map(counts.bins.label, result.origins)))
    scores = {"horizon": days, "baseline": rival, "gain": gain.mean, "interval_95": gain.interval}
    scores |= {"scores": result.scores(), "origins": totals.to_dict("records")}
    text = (
        f"Each forecast is of the next {duration(days)}, from only what was known at its start. "
        "The simple rules know as much."
    )
    return scores, [Section("Forecasts tested", text, figures=[record_figure(totals)])], verdict


def _folds(counts: Counts, held_out: int, horizon: float | None, origins: int) -> FoldSettings:
    """Origins a horizon apart if there is room, and spread over the last `held_out` bins."""
    bins = max(round((horizon or _USUAL_HORIZON) / counts.bins.days), 1)
    bins = bins if horizon else min(bins, max(held_out // _FEWEST_ORIGINS, 1))
    starts = held_out - bins + 1
    if starts < _FEWEST_ORIGINS:
        raise InputError(
            f"The test period, of {duration(held_out * counts.bins.days)}, is too short. Give a "
            "shorter horizon or later events, or train with an earlier data.test_start."
        )
    step = max((starts - 1) // (origins - 1), min(bins, (starts - 1) // (_FEWEST_ORIGINS - 1)))
    return FoldSettings(folds=min((starts - 1) // step + 1, origins), horizon=bins, step=step)
