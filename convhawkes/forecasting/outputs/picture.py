"""forecast.png: two maps, the places ranked highest, and the total beside the recent past.

Panels are placed by hand, in inches, since a layout engine would measure every text again.
"""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from convhawkes.core.settings.inference import PageSettings
from convhawkes.forecasting.result.breakdown import LAYERS, Breakdown
from convhawkes.forecasting.result.forecast import Forecast
from convhawkes.forecasting.result.futures import Futures
from convhawkes.plots import style
from convhawkes.plots.basemap import stroke
from convhawkes.plots.context import rings_of
from convhawkes.plots.labels import Labels
from convhawkes.plots.placing import Label
from convhawkes.plots.shades import BLUE, GREY, RED, SOFT
from convhawkes.plots.words import duration, number, shortened

_WIDTH = 12.5
_LEFT, _RIGHT = 0.65, 6.85  # where the two columns of panels start
_MAP_WIDTH = 4.85
_MAP_HEIGHTS = 1.7, 6.5  # the least and the most
_LINE = 0.2  # the height of a warning's line, and of a row of the ranking
_HOT_SPOTS = 10  # rows of the ranking, for a grid
_MOST_ROWS = 25  # and for named units
_MOST_NAMES = 100  # on a map
_NEARLY_CERTAIN = 0.9  # a median chance of any event at which its map tells little
_BAND, _RECORDED = "#b9d4ec", "#c9ced6"


def write(forecast: Forecast, folder: Path, page: PageSettings) -> None:
    futures, shown = forecast.futures, forecast.breakdowns
    main, ranking = shown[0], forecast.rankings[0]
    box = main.units.box
    rows = min(len(ranking.table), _HOT_SPOTS if main.units.grid else _MOST_ROWS)
    warnings = [f"Warning: {text}" for text in forecast.warnings]
    warnings = [line for text in warnings for line in textwrap.wrap(text, 170)]
    top = 1.15 + _LINE * len(warnings)
    shape = (box[3] - box[1]) / (box[2] - box[0]) if box else 0
    tall = np.clip(shape * _MAP_WIDTH, *_MAP_HEIGHTS)
    below = top + tall + 0.85 if box else top
    height = below + _LINE * (max(rows, _HOT_SPOTS) + 1) + 0.65
    figure = Figure((_WIDTH, height), style.DPI)

    def panel(left: float, top: float, wide: float, tall: float) -> Axes:
        rect = left / _WIDTH, 1 - (top + tall) / height, wide / _WIDTH, tall / height
        return figure.add_axes(rect, anchor="NW")

    total = forecast.total
    interval = f"90% interval {total['q05']:,.0f} to {total['q95']:,.0f}"
    about = futures.title if page.title else futures.source
    headline = f"{about}: {number(total['mean'])} {page.noun} expected ({interval})"
    corner = _LEFT / _WIDTH
    figure.text(
        corner,
        1 - 0.38 / height,
        style.literal(page.title or futures.title),
        size=15,
        weight="bold",
    )
    figure.text(corner, 1 - 0.66 / height, style.literal(headline), size=11)
    warned = style.literal("\n".join(warnings))
    figure.text(corner, 1 - 0.8 / height, warned, size=8.5, color=RED, va="top", linespacing=1.6)
    if box is not None:
        second = (shown[-1], "mean") if len(shown) > 1 else (main, _second_layer(main.table))
        _draw_map(
            panel(_LEFT, top, _MAP_WIDTH, tall),
            futures,
            main,
            "mean",
            page.noun,
            ranking.table.index[:rows],
        )
        _draw_map(panel(_RIGHT, top, _MAP_WIDTH, tall), futures, *second, page.noun, [])
        style.label_places(figure, None, main.units.projection, main.units.streets)
    _draw_ranking(panel(_LEFT, below, 5.5, _LINE * (rows + 1)), ranking, rows, page.noun)
    _draw_totals(panel(_RIGHT, below, 5.3, _LINE * (_HOT_SPOTS + 1)), futures, total, page.noun)
    for axes in figure.axes:
        axes.set_title(axes.get_title(), x=0, y=1, ha="left", size=10, weight="bold")
    style.save_figure(figure, folder / "forecast.png")


def _second_layer(table: pd.DataFrame) -> str:
    """The chance of any event, or the change from usual if an event is nearly certain."""
    telling = table["probability"].median() < _NEARLY_CERTAIN or table["usual"].isna().all()
    return "probability" if telling else "change"


def _draw_map(
    axes: Axes, futures: Futures, breakdown: Breakdown, layer: str, noun: str, ranked: Sequence[int]
) -> None:
    """Map one column. Named units show their names, and a grid the ranks of some pixels."""
    units = breakdown.units
    title = f"{LAYERS[layer].format(noun)} in each {units.each}"
    values = breakdown.values(layer)
    shades = breakdown.shades(layer)
    places = units.centres()[breakdown.table.index]
    if (grid := units.grid) is not None:
        key = style.draw_map(axes, grid, values.reshape(grid.shape), title, shades=shades)
        stroke(axes, rings_of(futures.region), GREY, 0.5)
        for rank, place in enumerate(units.centres()[ranked], 1):
            Labels.of(axes).add(Label(place, str(rank), required=True))
    else:
        assert units.shapes is not None
        key = style.draw_areas(axes, units.shapes, values, title, "", shades, futures.units.box)
        for place, name in zip(places, breakdown.labels(_MOST_NAMES), strict=False):
            Labels.of(axes).add(Label(place, shortened(name, 20), centred=True))
    key.set_ticklabels(shades.labels(layer == "probability"))


def _draw_ranking(axes: Axes, breakdown: Breakdown, rows: int, noun: str) -> None:
    """A table, with its headings at y = 0 and each row at y = its rank."""
    axes.set(xlim=(0, 1), ylim=(rows + 0.3, -0.7))
    axes.set_title(f"The {breakdown.listed}s with the most expected {style.literal(noun)}")
    axes.set_axis_off()
    axes.hlines(np.arange(rows) + 0.3, 0, 1, _RECORDED, lw=0.5)
    table = breakdown.shown(rows).drop(columns="Recent", errors="ignore")
    rights = 1 - 0.155 * np.arange(table.shape[1])[::-1]
    for heading, right in zip(table, rights, strict=True):
        axes.text(right, 0, heading.lower(), ha="right", size=8, color=SOFT)
    for rank, (name, *cells) in enumerate(table.itertuples(), 1):
        axes.text(0.03, rank, str(rank), ha="right", size=8.5, weight="bold")
        axes.text(0.045, rank, style.literal(shortened(name, 36)), size=8.5)
        for cell, right in zip(cells, rights, strict=True):
            axes.text(right, rank, cell, ha="right", size=8.5)


def _draw_totals(axes: Axes, futures: Futures, total: dict[str, float], noun: str) -> None:
    """The recorded totals of recent periods as bars, then the forecast's mean and interval."""
    recorded = futures.recent.totals()
    edges, period = futures.recent.edges, futures.edges[[0, -1]]
    most = 1.2 * max(*recorded, total["q95"], total["mean"], 1)  # leaves room for the legend
    axes.fill_between(edges, [*recorded, 0], step="post", color=_RECORDED, lw=0, label="recorded")
    axes.plot(period, [total["mean"]] * 2, BLUE, lw=2, solid_capstyle="butt", label="expected")
    axes.fill_between(period, total["q05"], total["q95"], color=_BAND, lw=0, label="90% interval")
    axes.vlines(edges[1:], 0, most, "white", lw=1)
    axes.set(xlim=(edges[0], period[1]), ylim=(0, most))
    axes.set_title(f"All {style.literal(noun)}, in periods of {duration(futures.recent.days)}")
    axes.legend(loc="upper left", ncols=3, frameon=False, fontsize=8, borderaxespad=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    marks = edges[:: -(len(edges) // 4 + 1)]  # at most four, counting back from the last
    axes.set_xticks(marks, [futures.moment(day).replace(" ", "\n") for day in marks])
