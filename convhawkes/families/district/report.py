"""The district model's pictures and evaluation."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from convhawkes.core.errors import InputError
from convhawkes.core.settings.inference import EvaluateSettings
from convhawkes.data.records.counts import Counts
from convhawkes.families.district.data.read_districts import Districts
from convhawkes.families.district.forecaster import DistrictForecaster
from convhawkes.families.district.plots import correlation_figure, forecast_figure, posterior_figure
from convhawkes.families.district.tables import district_outlook
from convhawkes.forecasting.backtest.baselines import last_baseline, mean_baseline
from convhawkes.forecasting.forecaster import Evaluation
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.scoring.count_scores import mean_scores, score_terms
from convhawkes.forecasting.stats.predictive import Predictive
from convhawkes.plots.html_report import Finding, Section
from convhawkes.plots.words import duration

_PATHS = 1000
_LEAST_SHOWN_BINS = 24
_TITLES = {
    "drift": "Drift: growth of the rate in a period",
    "volatility": "Volatility: its random step",
    "coefficient": "Drift per unit of covariate",
}
_TEST = (
    "The whole test period is forecast once from its start, and again one bin at a time, each from "
    "the counts before it. Scores are per district and bin. Bands should hold 90% of the counts."
)
CAPTIONS = {
    "posterior": (
        "Parameters",
        "Drift is the growth of a district's expected rate in one bin, and volatility the standard "
        "deviation of a step in its log rate. Bars show the median and the 50% and 90% intervals.",
    ),
    "correlations": (
        "Correlations",
        "How closely districts' rates step together, in the training data, with 90% intervals. The "
        "pairs shown are those that change most; evaluate's correlations.csv has them all.",
    ),
}


def figures(fit: DistrictForecaster) -> dict[str, Figure]:
    posterior = fit.posterior
    named = posterior.named
    shown = {_TITLES[k]: (names, named[k]) for k, names in posterior.labels.items() if k in named}
    pictures = {"posterior": posterior_figure(shown)}
    if "correlation" in named:
        history = posterior.history
        times = posterior.block_starts
        draws = named["correlation"]
        if len(times) == 1:  # drawn across the whole training period
            times = history.counts.bins.clock.times(posterior.model.layout.edges[[0, -1]])
            draws = draws.repeat(2, axis=1)
        pictures["correlations"] = correlation_figure(history.names, times, draws)
    return pictures


def evaluate(fit: DistrictForecaster, settings: EvaluateSettings) -> Evaluation:
    posterior = fit.posterior
    rng = np.random.default_rng(settings.seed)
    history = posterior.history
    first, last = history.counts.window("test")
    observed = history.observed[first:last]
    if not len(observed):
        raise InputError(
            "The test split has no whole bin. Train with an earlier data.test_start, or give "
            "later counts with events=FILE."
        )
    forecasts = {
        "whole_period": posterior.ahead(first, last - first, _PATHS, rng),
        "bin_by_bin": posterior.stepwise(first, last, _PATHS, rng),
    }
    scores = {name: mean_scores(score_terms(p, observed, rng)) for name, p in forecasts.items()}
    predictions = [
        district_outlook(history, first, predictive, rng).forecast.table.assign(
            observed=observed.ravel(), forecast=name
        )
        for name, predictive in forecasts.items()
    ]
    tables = {
        "predictions.csv": pd.concat(predictions),
        "parameters.csv": posterior.parameter_table(),
    }
    pictures = figures(fit)
    chains = posterior.chains
    sections = [
        Section(
            f"Forecasts of {history.source}",
            _TEST,
            pd.DataFrame(scores).T.reset_index(names="forecast"),
            [periods_figure(history, first, forecasts, rng)],
        ),
        Section(
            "Parameters",
            CAPTIONS["posterior"][1] + (f" MCMC: {chains.convergence}." if chains else ""),
            figures=[pictures["posterior"]],
            warning=chains.convergence.warning if chains else "",
        ),
    ]
    if "correlations" in pictures:
        tables["correlations.csv"] = posterior.correlation_table()
        sections.append(Section(*CAPTIONS["correlations"], figures=[pictures["correlations"]]))
    # The split's own `nll` is integrated, where this one is sampled.
    stepwise = {name: score for name, score in scores["bin_by_bin"].items() if name != "nll"}
    draws = forecasts["whole_period"].sample(_PATHS, rng).reshape(_PATHS, -1)
    verdict = [
        _skill(history.counts, forecasts["bin_by_bin"], rng),
        *findings.calibration(draws, observed.ravel(), "pairs of district and period"),
        *findings.cautions([sections[1].warning] if sections[1].warning else []),
    ]
    metrics = stepwise | {"whole_period": scores["whole_period"]}
    return Evaluation(metrics, sections, tables, verdict)


def _skill(counts: Counts, stepwise: Predictive, rng: np.random.Generator) -> Finding:
    """Against the better of two simple rules, each of which also looks one bin ahead."""
    first, last = counts.window("test")
    y = counts.split("test")
    rules = {"each district's mean": mean_baseline, "repeating the last counts": last_baseline}
    known = range(max(first, counts.splits[0] + 2), last)  # a rule needs two bins to start from
    rivals = {
        name: np.array(
            [rule(counts.before(i), 1, rng).log_prob(y[[i - first]]).sum() for i in known]
        )
        for name, rule in rules.items()
    }
    best = max(rivals, key=lambda name: rivals[name].sum())
    scored = slice(known.start - first, None)
    gains = stepwise.log_prob(y).sum(1)[scored] - rivals[best]
    remedy = "try another data.bin, model.covariates or more training"
    return findings.skill(gains, y[scored].size, best, remedy, "counts")


def periods_figure(
    history: Districts, first: int, forecasts: dict[str, Predictive], rng: np.random.Generator
) -> Figure:
    paths = {name.replace("_", " "): p.sample(len(p.rates), rng) for name, p in forecasts.items()}
    bins = history.counts.bins
    horizon = next(iter(paths.values())).shape[1]
    end = min(first + horizon, len(history.counts))
    past = np.arange(max(min(first, end) - max(2 * horizon, _LEAST_SHOWN_BINS), 0), end)
    then, ahead = (bins.clock.times(bins.start(i)) for i in (past, first + np.arange(horizon)))
    observed = history.counts.values[past]
    title = f"Events in each period of {duration(bins.days)}: {history.source}"
    return forecast_figure(title, history.names, then, observed, ahead, paths)
