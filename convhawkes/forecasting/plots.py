"""The picture of a backtest."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from convhawkes.data.counts import Counts
from convhawkes.forecasting.backtest import Backtest
from convhawkes.forecasting.residuals import TimeRescalingTest
from convhawkes.plots.style import BLUE, GREY, literal, panels, shorten_dates


def backtest_figure(result: Backtest, counts: Counts, model: str, source: str) -> Figure:
    figure, (totals, leads) = panels(2, size=(6.0, 3.8))
    terms = result.terms[model]
    bins = counts.bins
    forecasts = (terms["events"] + terms["error"]).sum(2)  # (folds, horizon)
    horizon = forecasts.shape[1]

    shown = np.arange(max(2 * result.origins[0] - len(counts), 0), len(counts))
    times = bins.clock.times(bins.start(shown))
    totals.plot(times, counts.values[shown].sum(1), ".-", color=GREY, label="observed")
    for fold, origin in enumerate(result.origins):
        ahead = times[origin - shown[0] :][:horizon]
        totals.plot(ahead, forecasts[fold], ".-", color=BLUE, label=None if fold else model)
    totals.set(title="Forecasts from each origin", ylabel="events in a bin")
    shorten_dates(totals)
    totals.legend(frameon=False)

    for name, scored in result.terms.items():
        leads.plot(np.arange(1, horizon + 1), scored["crps"].mean((0, 2)), ".-", label=name)
    leads.set(title="Error by lead (lower is better)", xlabel="bins ahead", ylabel="CRPS")
    leads.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    leads.legend(frameon=False)
    figure.suptitle(literal(source))
    return figure


def rescaling_figure(test: TimeRescalingTest) -> Figure:
    figure, (panel,) = panels(size=(6.0, 3.6))
    count = len(test.uniforms)
    band = 1.358 / count**0.5
    panel.axhspan(-band, band, color=GREY, alpha=0.25, linewidth=0, label="95% band")
    panel.plot(test.uniforms, (np.arange(count) + 0.5) / count - test.uniforms, color=BLUE)
    panel.set(xlabel="model's quantile of the gap", ylabel="observed share minus expected")
    panel.legend(frameon=False)
    return figure
