"""Pictures of the checks that several families share."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from convhawkes.core.arrays import Ints
from convhawkes.forecasting.scoring.time_rescaling import TimeRescalingTest
from convhawkes.plots.shades import BLUE, GREY, ORANGE
from convhawkes.plots.style import panels


def rescaling_figure(test: TimeRescalingTest) -> Figure:
    figure, (panel,) = panels(size=(6.0, 3.6))
    count = len(test.uniforms)
    band = 1.358 / count**0.5  # the Kolmogorov-Smirnov test's 5% critical value
    panel.axhspan(-band, band, color=GREY, alpha=0.25, linewidth=0, label="95% band")
    panel.plot(test.uniforms, (np.arange(count) + 0.5) / count - test.uniforms, color=BLUE)
    panel.set_title("Gaps between events, against the model's")
    panel.set_ylabel("observed share less expected")
    panel.set_xlabel("gaps, from the shortest that the model allows to the longest")
    panel.legend(frameon=False)
    return figure


def totals_figure(simulated: Ints, observed: int) -> Figure:
    figure, (panel,) = panels(size=(6.0, 3.4))
    low, high = simulated.min(), np.ceil(np.quantile(simulated, 0.99))
    step = np.ceil((high - low + 1) / 30)
    edges = np.arange(low - 0.5, high + step, step)  # the highest 1% share the last bar
    panel.hist(np.minimum(simulated, high), edges.tolist(), color=BLUE, label="simulated")
    panel.axvline(observed, color=ORANGE, linewidth=2, label="observed")
    panel.set(title="The test period's total", xlabel="events", ylabel="simulated futures")
    panel.legend(frameon=False)
    return figure


def record_figure(totals: pd.DataFrame) -> Figure:
    """Successive forecasts: rows of `start`, `mean`, `q05`, `q95` and `observed`."""
    figure, (panel,) = panels(size=(8.0, 3.4))
    places = np.arange(len(totals))
    panel.vlines(places, totals["q05"], totals["q95"], BLUE, lw=7, alpha=0.3, label="90% interval")
    panel.plot(places, totals["mean"], "_", color=BLUE, ms=12, mew=2, label="expected")
    panel.plot(places, totals["observed"], "o", color="black", ms=4, label="happened")
    marked = places[:: len(places) // 6 + 1]
    panel.set_xticks(marked, totals["start"].iloc[marked].str.replace(" ", "\n"))
    panel.set(xlabel="start of the forecast", ylabel="events", xlim=(-0.7, len(places) - 0.3))
    panel.set_ylim(bottom=0)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
