"""The pictures of a backtest."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from convhawkes.core.arrays import Floats
from convhawkes.data.records.counts import Counts
from convhawkes.forecasting.backtest.rolling_origin import Backtest
from convhawkes.forecasting.scoring.count_scores import central_share
from convhawkes.plots.shades import BLUE, GREY, ORANGE
from convhawkes.plots.style import literal, panels, shorten_dates
from convhawkes.plots.words import duration

_MOST_GROUPS = 12  # of units, in the reliability diagram
_LEAST_EVENTS = 20  # forecast in a group of units


def backtest_figure(result: Backtest, counts: Counts, model: str, source: str) -> Figure:
    figure, (totals, leads) = panels(2, size=(6.0, 3.8))
    terms = result.terms[model]
    bins = counts.bins
    forecasts = terms["mean"] * counts.values.shape[1]  # (folds, horizon)
    horizon = forecasts.shape[1]
    step = duration(bins.days)

    shown = np.arange(max(2 * result.origins[0] - len(counts), 0), len(counts))
    times = bins.clock.times(bins.start(shown))
    seen = np.where(counts.observed[shown].any(1), counts.values[shown].sum(1), np.nan)
    totals.plot(times, seen, ".-", color=GREY, label="observed")
    for fold, origin in enumerate(result.origins):
        ahead = times[origin - shown[0] :][:horizon]
        totals.plot(ahead, forecasts[fold], ".-", color=BLUE, label=None if fold else model)
    totals.set(title="Forecasts from each starting date", ylabel=f"events in {step}")
    shorten_dates(totals)
    totals.legend(frameon=False)

    for name, scored in result.terms.items():
        leads.plot(np.arange(1, horizon + 1), scored["crps"].mean(0), ".-", label=name)
    leads.set(title="Error by lead (lower is better)", xlabel=f"steps of {step} ahead")
    leads.set_ylabel("error in each place (CRPS), events")
    leads.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    leads.legend(frameon=False)
    figure.suptitle(literal(f"Backtest of {model}: {source}"))
    return figure


def calibration_figure(result: Backtest, counts: Counts, model: str, source: str) -> Figure:
    """The model's totals; then their coverage and a reliability diagram, beside its best rival."""
    figure, (totals, coverage, ratios) = panels(3)
    terms = result.whole[model]
    times = counts.bins.clock.times(counts.bins.start(np.array(result.origins)))
    totals.vlines(times, terms["q05"], terms["q95"], BLUE, alpha=0.4, label="90% interval")
    totals.plot(times, terms["mean"], "_", color=BLUE, label=model)
    totals.plot(times, terms["observed"], ".", color="black", label="observed")
    totals.set(title="The total from each starting date", ylabel="events over the horizon")
    totals.set_ylim(0, 1.2 * max(terms["q95"].max(), terms["observed"].max(), 1))
    totals.legend(frameon=False, loc="upper center", ncols=3, handlelength=1, columnspacing=1)
    shorten_dates(totals)

    nominal = np.linspace(0, 0.95, 20)
    for name, colour in ((model, BLUE), (result.verdict(model).baseline, ORANGE)):
        below = result.whole[name]["below"]
        up_to = result.whole[name]["up_to"]
        held = [central_share(below, up_to, 0.5 - p / 2, 0.5 + p / 2).mean() for p in nominal]
        coverage.plot(nominal, held, ".-", color=colour, label=name)
        _draw_reliability(ratios, result.by_mean[name], name, colour)
    coverage.axline((0, 0), (1, 1), color=GREY, linewidth=1, label="calibrated")
    coverage.set(
        title=f"Intervals of the total, in {len(times)} forecasts",
        xlabel="probability of the central interval",
        ylabel="share of totals inside",
    )
    ratios.axhline(1, color=GREY, linewidth=1, label="calibrated")
    ratios.set(
        title="Places, grouped by their forecast",
        xlabel="events forecast in a place",
        ylabel="observed over forecast",
        xscale="log",
        ylim=(0, None),
    )
    ratios.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
    for panel in (coverage, ratios):
        panel.legend(frameon=False)
    figure.suptitle(literal(f"Backtest of {model}: {source}"))
    return figure


def _draw_reliability(panel: Axes, sums: dict[str, Floats], name: str, colour: str) -> None:
    """Observed over forecast, with ranges of means joined into groups of about equal forecast."""
    expected = sums["forecast"]
    groups = np.clip(expected.sum() // _LEAST_EVENTS, 1, _MOST_GROUPS)
    middles = (expected.cumsum() - expected / 2) / expected.sum()
    group = np.minimum(middles * groups, groups - 1).astype(np.int64)
    filled = np.unique(group[expected > 0])
    totals = {key: np.bincount(group, values)[filled] for key, values in sums.items()}
    mean, ratio = totals["forecast"] / totals["units"], totals["observed"] / totals["forecast"]
    panel.plot(mean, ratio, ".-", color=colour, label=name)
