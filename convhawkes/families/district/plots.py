"""Figures of the district model. Bands hold 90% of the probability."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from convhawkes.core.arrays import Floats
from convhawkes.plots.series import draw_band
from convhawkes.plots.shades import BLUE, GREY
from convhawkes.plots.style import literal, panels, shorten_dates

_MOST_PAIRS = 4  # of districts whose correlation gets a panel
_MOST_LABELS = 40  # on an axis


def posterior_figure(quantities: Mapping[str, tuple[Sequence[str], Floats]]) -> Figure:
    """Medians, and 50% and 90% intervals. Each title has row names and (draws, rows) values."""
    rows = min(max(len(names) for names, _ in quantities.values()), _MOST_LABELS)
    figure, axes = panels(len(quantities), size=(4.4, 1.8 + 0.2 * rows))
    for panel, (title, (names, draws)) in zip(axes, quantities.items(), strict=True):
        low, lower, median, upper, high = np.quantile(draws, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
        places = np.arange(len(names))
        panel.hlines(places, low, high, color=BLUE, lw=1)
        panel.hlines(places, lower, upper, color=BLUE, lw=3)
        panel.plot(median, places, "o", color="black", ms=3)
        panel.axvline(0, color=GREY, lw=0.7)
        every = -(-len(names) // _MOST_LABELS)
        panel.set_yticks(places[::every], [literal(name) for name in names[::every]])
        panel.set(title=title, xlabel="change in the log rate", ylim=(len(names) - 0.5, -0.5))
        panel.locator_params("x", nbins=5)
    return figure


def correlation_figure(names: Sequence[str], times: Any, draws: Floats) -> Figure:
    """The last block's matrix, the mean over pairs, and the pairs that change most.

    `draws` is (draws, blocks, pairs), the pairs in np.triu_indices' order.
    """
    first, second = np.triu_indices(len(names), 1)
    mean = draws.mean(0)
    series = {"Mean of all pairs": draws.mean(-1)} if len(first) > 1 else {}
    for pair in np.lexsort((-np.abs(mean[-1]), -np.ptp(mean, axis=0)))[:_MOST_PAIRS]:
        series[f"{names[first[pair]]} and {names[second[pair]]}"] = draws[..., pair]
    figure, (square, *axes) = panels(1 + len(series), size=(4.4, 3.4))

    matrix = np.eye(len(names))
    matrix[first, second] = matrix[second, first] = mean[-1]
    figure.colorbar(square.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), label="correlation")
    places = range(0, len(names), -(-len(names) // 24))
    labels = [literal(names[place]) for place in places]
    square.set_xticks(places, labels, rotation=90, fontsize="x-small")
    square.set_yticks(places, labels, fontsize="x-small")
    square.set_title("Latest correlations")
    for panel, (title, values) in zip(axes, series.items(), strict=True):
        draw_band(panel, times, values, BLUE)
        panel.axhline(0, color=GREY, lw=0.7)
        panel.set(title=literal(title), ylim=(-1, 1), ylabel="correlation")
        shorten_dates(panel)
    return figure
