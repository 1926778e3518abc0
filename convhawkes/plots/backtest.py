"""The picture of a backtest."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from convhawkes.analysis.backtest import Backtest
from convhawkes.data.counts import Counts
from convhawkes.plots.style import BLUE, GREY, literal, panels


def backtest_figure(result: Backtest, counts: Counts, model: str, source: str) -> Figure:
    figure, (totals, leads) = panels(2, size=(6.0, 3.8))
    terms, bins = result.terms[model], counts.bins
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


def shorten_dates(axes: Axes) -> None:
    """Keep the labels of a time axis from overlapping, if it holds dates."""
    if isinstance(locator := axes.xaxis.get_major_locator(), AutoDateLocator):
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
