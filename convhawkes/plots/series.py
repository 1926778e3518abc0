"""Counts over time, with the 90% bands of their forecasts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from convhawkes.core.arrays import Floats, Ints
from convhawkes.plots.shades import BLUE, ORANGE
from convhawkes.plots.style import literal, panels, shorten_dates

_MOST_UNITS = 23

# A panel's observed counts (times,), and by label the draws (paths, times ahead) of its forecasts.
Series = tuple[Floats, dict[str, Ints]]


def panel_units(names: Sequence[str], sizes: Floats) -> dict[str, Ints]:
    """The units that each panel adds up, by its title: all of them, then each of the largest."""
    largest = np.sort(np.argsort(-sizes)[:_MOST_UNITS]) if names else ()
    whole = f"All {len(names)} together" if names else "The whole region"
    return {whole: np.arange(len(sizes))} | {names[unit]: np.array([unit]) for unit in largest}


def series_figure(heading: str, times: Any, ahead: Any, series: dict[str, Series]) -> Figure:
    size = (3.3, 2.3) if len(series) > 1 else (9.0, 3.6)
    figure, axes = panels(len(series), columns=4, size=size)
    for panel, (title, (observed, forecasts)) in zip(axes, series.items(), strict=True):
        panel.plot(times, observed, ".-", color="black", lw=0.7, ms=3, label="observed")
        for colour, (label, draws) in zip((BLUE, ORANGE), forecasts.items(), strict=False):
            draw_band(panel, ahead, draws, colour, label)
        panel.set_title(literal(title), fontsize="medium")
        panel.set_ylim(top=max(panel.get_ylim()[1], 1))
        shorten_dates(panel)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    figure.supylabel("events per period", fontsize="medium")
    figure.suptitle(literal(heading), x=0.01, ha="left")
    return figure


def draw_band(panel: Axes, times: Any, draws: Floats | Ints, colour: str, label: str = "") -> None:
    low, high = np.quantile(draws, [0.05, 0.95], axis=0, method="inverted_cdf")
    panel.plot(times, draws.mean(0), ".-", color=colour, ms=3, label=label)
    if len(times) == 1:
        panel.vlines(times, low, high, color=colour, alpha=0.3, lw=6)
    else:
        panel.fill_between(times, low, high, color=colour, alpha=0.2, lw=0)
