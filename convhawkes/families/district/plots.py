"""Figures of the district model. Bands hold 90% of the probability."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from convhawkes.core.arrays import Floats, Ints
from convhawkes.plots.shades import BLUE, GREY, ORANGE
from convhawkes.plots.style import literal, panels, shorten_dates

_MOST_SERIES = 23
_MOST_PAIRS = 4
_MOST_LABELS = 40


def forecast_figure(
    heading: str,
    names: Sequence[str],
    times: Any,
    observed: Ints,
    ahead: Any,
    forecasts: dict[str, Ints],
) -> Figure:
    """The city and its largest districts.

    `observed` is (times, districts), and each forecast (paths, times ahead, districts).
    """
    volume = sum(paths.mean(0).sum(0) for paths in forecasts.values())
    largest = np.sort(np.argsort(-volume)[:_MOST_SERIES])
    series = [("All districts", slice(None)), *((names[i], slice(i, i + 1)) for i in largest)]
    figure, axes = panels(len(series), columns=4, size=(3.3, 2.3))
    for panel, (title, chosen) in zip(axes, series, strict=True):
        panel.plot(times, observed[:, chosen].sum(1), ".-", color="black", lw=0.7, ms=3)
        for colour, (label, paths) in zip((BLUE, ORANGE), forecasts.items(), strict=False):
            _band(panel, ahead, paths[..., chosen].sum(-1), colour, label)
        panel.set_title(literal(title), fontsize="medium")
        panel.set_ylim(top=max(panel.get_ylim()[1], 1))
        shorten_dates(panel)
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(
        [axes[0].lines[0], *handles], ["observed", *labels], loc="outside upper right", ncols=3
    )
    figure.supylabel("events per period", fontsize="medium")
    part = f": the {len(largest)} largest of {len(names)} districts"
    figure.suptitle(
        literal(heading) + (part if len(largest) < len(names) else ""), x=0.01, ha="left"
    )
    return figure


def posterior_figure(quantities: Mapping[str, tuple[Sequence[str], Floats]]) -> Figure:
    """For each title, its rows' names and their draws (draws, rows): medians, 50% and 90%."""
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
        _band(panel, times, values, BLUE)
        panel.axhline(0, color=GREY, lw=0.7)
        panel.set(title=literal(title), ylim=(-1, 1), ylabel="correlation")
        shorten_dates(panel)
    return figure


def _band(panel: Axes, times: Any, draws: Floats | Ints, colour: str, label: str = "") -> None:
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    panel.plot(times, draws.mean(0), ".-", color=colour, ms=3, label=label)
    if len(times) == 1:
        panel.vlines(times, low, high, color=colour, alpha=0.3, lw=6)
    else:
        panel.fill_between(times, low, high, color=colour, alpha=0.2, lw=0)
