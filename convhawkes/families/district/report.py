"""The district model's pictures and evaluation."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from convhawkes.core.arrays import Ints
from convhawkes.core.registry import register
from convhawkes.data.records.counts import Counts
from convhawkes.families.district.forecaster import DistrictForecaster
from convhawkes.families.district.plots import correlation_figure, posterior_figure
from convhawkes.forecasting.backtest.baselines import last_baseline, mean_baseline
from convhawkes.forecasting.report import Report
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.districts import district_futures
from convhawkes.forecasting.result.forecast import Forecast
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.scoring.count_scores import mean_scores, score_terms
from convhawkes.forecasting.stats.predictive import Predictive
from convhawkes.plots.html_report import Finding, Section
from convhawkes.plots.series import panel_units, series_figure
from convhawkes.plots.words import duration

_LEAST_MIXED = 1000  # paths of the rate behind the scores, which would be noisy with fewer
_LEAST_SHOWN_BINS = 24  # in the figure of the series
_TITLES = {
    "drift": "Drift: growth of the rate in a period",
    "volatility": "Volatility: its random step",
    "coefficient": "Drift per unit of covariate",
}
_TEST = (
    "The whole test period is forecast once from its start, and again one bin at a time, each from "
    "the counts before it. Scores are per district and bin. Bands should hold 90% of the counts."
)


@register("report", "district")
class DistrictReport(Report[DistrictForecaster]):
    next_step = "Next-period score"
    captions = {
        "posterior": (
            "Drift and volatility",
            "Drift is the growth of a district's expected rate in one bin, and volatility the "
            "standard deviation of a step in its log rate. Bars show the median and the 50% and "
            "90% intervals.",
        ),
        "correlations": (
            "Correlations",
            "How closely districts' rates step together, in the training data, with 90% intervals. "
            "The pairs shown are those that change most; evaluate's correlations.csv has them all.",
        ),
    }

    def figures(self) -> dict[str, Figure]:
        posterior = self.fit.posterior
        named = posterior.named
        labels = posterior.labels
        shown = {_TITLES[key]: (labels[key], named[key]) for key in labels if key in named}
        pictures = {"posterior": posterior_figure(shown)}
        if "correlation" in named:
            history = posterior.history
            times = posterior.block_starts
            draws = named["correlation"]
            if len(times) == 1:  # drawn across the whole training period
                times = history.counts.bins.clock.times(posterior.model.layout.edges[[0, -1]])
                draws = draws.repeat(2, axis=1)
            pictures["correlations"] = correlation_figure(posterior.paired, times, draws)
        return pictures

    def skill(self, paths: int, rng: np.random.Generator) -> tuple[Section, Finding]:
        posterior, history = self.fit.posterior, self.fit.history
        first, last = history.counts.window("test")
        observed, known = history.observed[first:last], history.counts.observed[first:last]
        mixed = max(paths, _LEAST_MIXED)
        forecasts = {
            "whole_period": posterior.ahead(first, last - first, mixed, rng),
            "bin_by_bin": posterior.stepwise(first, last, mixed, rng),
        }
        scores = {
            name: mean_scores(score_terms(p, observed, rng, observed=known))
            for name, p in forecasts.items()
        }
        # The split's own `nll` is integrated, where this one is sampled.
        self.scores |= {name: s for name, s in scores["bin_by_bin"].items() if name != "nll"}
        self.scores["whole_period"] = scores["whole_period"]

        self._draws = {}  # (paths, bins, districts), which the table, figure and verdict share
        tables, seen = [], pd.Series(observed.ravel(), dtype="Int64").where(known.ravel()).array
        for name, predictive in forecasts.items():
            by_bin = predictive.sample(paths, rng).swapaxes(0, 1)
            periods = np.arange(first, last + 1)
            futures = district_futures(history, periods, predictive.mean, by_bin, [])
            table = Forecast.of(futures, ForecastRequest(futures.recent.days)).table
            tables.append(table.assign(observed=seen, forecast=name))
            draws = futures.draws.by_period_and_unit(*observed.shape).toarray()
            self._draws[name.replace("_", " ")] = draws.reshape(-1, *observed.shape)
        self.tables["predictions.csv"] = pd.concat(tables)
        table = pd.DataFrame(scores).T.reset_index(names="forecast")
        section = Section(f"Forecasts of {history.source}", _TEST, table, [self._series_figure()])
        return section, _skill(history.counts, forecasts["bin_by_bin"], rng)

    def simulate_test(self, paths: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        counts = self.fit.counts
        first, last = counts.window("test")
        known = counts.observed[first:last]
        ahead = self.fit.posterior.ahead(first, last - first, paths, rng)
        return ahead.sample(paths, rng)[:, known], counts.split("test")[known]

    def parameter_table(self, metrics: dict[str, Any]) -> pd.DataFrame:
        """The parameters that the districts share. All the others are in parameters.csv too."""
        posterior = self.fit.posterior
        table = self.tables["parameters.csv"] = posterior.parameter_table()
        if "correlation" in posterior.named:
            self.tables["correlations.csv"] = posterior.correlation_table()
        return table[table["of"] == ""].drop(columns="of")

    def parameter_note(self) -> str:
        chains = self.fit.posterior.chains
        return "All are in parameters.csv." + (f" MCMC: {chains.convergence}." if chains else "")

    def _series_figure(self) -> Figure:
        counts = self.fit.counts
        bins = counts.bins
        first, last = counts.window("test")
        shown = np.arange(max(last - max(2 * (last - first), _LEAST_SHOWN_BINS), 0), last)
        observed = self.fit.history.with_gaps()[shown]
        series = {}
        for title, units in panel_units(self.fit.unit_names, counts.values[shown].sum(0)).items():
            totals = {label: draws[..., units].sum(2) for label, draws in self._draws.items()}
            series[title] = observed[:, units].sum(1), totals
        times = bins.clock.times(bins.start(shown))
        heading = f"Events in each period of {duration(bins.days)}: {self.fit.source}"
        return series_figure(heading, times, times[first - last :], series)


def _skill(counts: Counts, stepwise: Predictive, rng: np.random.Generator) -> Finding:
    """The finding on skill, against the better of two simple one-step-ahead rules."""
    first, last = counts.window("test")
    y = counts.split("test")
    rules = {"each district's mean": mean_baseline, "repeating the last counts": last_baseline}
    known = range(max(first, counts.splits[0] + 2), last)  # a rule needs two bins to start from
    observed = counts.observed[first:last]
    rivals = {}
    for name, rule in rules.items():
        by_bin = (rule(counts.before(i), 1, rng).log_prob(y[[i - first]])[0] for i in known)
        rivals[name] = np.array(
            [p @ counts.observed[i] for p, i in zip(by_bin, known, strict=True)]
        )
    best = max(rivals, key=lambda name: rivals[name].sum())
    scored = slice(known.start - first, None)
    gains = (stepwise.log_prob(y) * observed).sum(1)[scored] - rivals[best]
    return findings.next_step(gains, int(observed[scored].sum()), best, "counts")
