"""Pictures of the checks that several families share."""

import numpy as np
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
