"""The district model's pictures, evaluation and forecast files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from convhawkes.core.errors import InputError
from convhawkes.core.files import write_csv, write_json
from convhawkes.core.settings.inference import EvaluateSettings, ForecastSettings
from convhawkes.families.district.data.reading import Districts
from convhawkes.families.district.forecast import DistrictForecaster
from convhawkes.families.district.plots import correlation_figure, forecast_figure, posterior_figure
from convhawkes.families.district.tables import DistrictForecast
from convhawkes.forecasting import requests
from convhawkes.forecasting.count_scores import mean_scores, score_terms
from convhawkes.forecasting.counts import labelled_periods
from convhawkes.forecasting.forecaster import Evaluation
from convhawkes.forecasting.predictive import Predictive
from convhawkes.plots.report import Section
from convhawkes.plots.style import add_warnings, save_figure

_PATHS = 1000
_LEAST_SHOWN_BINS = 24
_TITLES = {
    "drift": "Drift per bin",
    "volatility": "Volatility per bin",
    "coefficient": "Drift per unit of covariate",
}
_TEST = (
    "The whole test period is forecast once from its start, and again one bin at a time, each from "
    "the counts before it. Scores are per district and bin. Bands should hold 90% of the counts."
)
_PARAMETERS = (
    "Drift is the growth of a district's expected rate in one bin, and volatility the standard "
    "deviation of a step in its log rate. Bars show the median and the 50% and 90% intervals."
)
_CORRELATIONS = (
    "How closely districts' rates step together, in the training data, with 90% intervals. The "
    "pairs shown are those that change most; correlations.csv has them all."
)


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
        DistrictForecast.of(history, first, predictive, rng).table.assign(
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
            [_forecast_figure(history, first, forecasts, rng)],
        ),
        Section(
            "Parameters",
            _PARAMETERS + (f" MCMC: {chains.convergence}." if chains else ""),
            figures=[pictures["posterior"]],
            warning=chains.convergence.warning if chains else "",
        ),
    ]
    if "correlations" in pictures:
        tables["correlations.csv"] = posterior.correlation_table()
        sections.append(Section("Correlations", _CORRELATIONS, figures=[pictures["correlations"]]))
    # The split's own `nll` is integrated, where this one is sampled.
    stepwise = {name: score for name, score in scores["bin_by_bin"].items() if name != "nll"}
    return Evaluation(stepwise | {"whole_period": scores["whole_period"]}, sections, tables)


def write_forecast(
    fit: DistrictForecaster, settings: ForecastSettings, folder: Path
) -> dict[str, Any]:
    requests.refuse_area(settings, "district", "districts")
    history = fit.history
    first, predictive, rng = fit.ahead(
        settings.horizon, settings.start, settings.paths, settings.seed
    )
    forecast = DistrictForecast.of(history, first, predictive, rng, settings.quantiles)
    districts = forecast.districts.set_index("district").to_dict("index")
    write_csv(folder / "forecast.csv", forecast.table)
    figure = _forecast_figure(history, first, {"forecast": predictive}, rng)
    save_figure(add_warnings(figure, forecast.warnings), folder / "forecast.png")
    if history.areas is not None:
        features = history.areas.geojson(forecast.districts, "district")
        write_json(folder / "forecast.geojson", features)
    periods = labelled_periods(forecast.periods, history.counts.bins, first)
    return {
        "total": forecast.total,
        "start": periods[0]["start"],
        "end": periods[-1]["end"],
        "paths": len(predictive.rates),
        "periods": periods,
        "districts": districts,
        "warnings": forecast.warnings,
    }


def _forecast_figure(
    history: Districts, first: int, forecasts: dict[str, Predictive], rng: np.random.Generator
) -> Figure:
    paths = {name.replace("_", " "): p.sample(len(p.rates), rng) for name, p in forecasts.items()}
    bins = history.counts.bins
    horizon = next(iter(paths.values())).shape[1]
    end = min(first + horizon, len(history.counts))
    past = np.arange(max(min(first, end) - max(2 * horizon, _LEAST_SHOWN_BINS), 0), end)
    then, ahead = (bins.clock.times(bins.start(i)) for i in (past, first + np.arange(horizon)))
    observed = history.counts.values[past]
    return forecast_figure(history.source, history.names, then, observed, ahead, paths)
