"""forecast.png: two maps, the places ranked highest, and the total beside the recent past."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from convhawkes.core.arrays import Floats, Ints
from convhawkes.forecasting.outlook import Breakdown, Outlook
from convhawkes.plots.labels import Labels
from convhawkes.plots.style import (
    BLUE,
    DPI,
    GREY,
    ORANGE,
    add_warnings,
    draw_areas,
    draw_map,
    label_places,
    label_rows,
    literal,
    map_size,
    shorten_dates,
)
from convhawkes.plots.words import duration, number, shortened

_HOT_SPOTS = 10
_MOST_ROWS = 25
_MOST_NAMES = 60
_WIDTH = 13.0  # inches
_NEARLY_CERTAIN = 0.9
_BADGE = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": GREY, "linewidth": 0.6}
_MAPS = {  # title, and the key's unit
    "mean": ("Expected events in each {}", "events"),
    "probability": ("Chance of any event in each {}", "%"),
    "change": ("Change from usual in each {}", "events more or fewer"),
}


def forecast_figure(outlook: Outlook, shown: Sequence[Breakdown]) -> Figure:
    """`shown` is the model's own units, then any areas."""
    own = shown[0]
    units = own.units
    rows = min(len(own.table), _HOT_SPOTS if units.grid else _MOST_ROWS)
    heights = [max(0.2 * rows + 0.9, 2.9)]
    if units.box is not None:
        width, height = map_size(units.box)
        heights.insert(0, min(height * _WIDTH / 2 / width, 7.0))
    figure = Figure((_WIDTH, sum(heights) + 0.6), DPI, layout="constrained")
    # In strips of their own, so that long names beside the ranking do not shrink the maps.
    *above, below = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for strip in above:
        left, right = strip.subplots(1, 2)
        _draw(left, own, "mean", ranked=rows)
        _draw(right, shown[-1], "mean" if len(shown) > 1 else _second_layer(own))
    ranking, totals = below.subplots(1, 2)
    top = own.table.head(rows)
    names = [f"{name}  {rank}" for rank, name in enumerate(map(shortened, own.labels()[:rows]), 1)]
    draw_intervals(ranking, top, names, top["usual"].to_numpy(), "usual")
    ranking.set_title(f"The {rows} {units.noun}s with the most expected events", size=11)
    _draw_totals(totals, outlook)

    total = outlook.forecast.total
    figure.suptitle(
        f"{outlook.title}: {literal(outlook.source)}\n{number(total['mean'])} events expected "
        f"(90% interval {total['q05']:,.0f} to {total['q95']:,.0f})"
    )
    label_places(figure, units.grid, units.projection, units.streets)
    return add_warnings(figure, outlook.forecast.warnings)


def draw_intervals(
    axes: Axes, table: pd.DataFrame, names: Sequence[str], beside: Floats | Ints, label: str
) -> None:
    """Each row's `mean`, `q05` and `q95`, with another count `beside` it."""
    rows = label_rows(axes, names)
    axes.hlines(rows, table["q05"], table["q95"], BLUE, lw=5, alpha=0.3, label="90% interval")
    axes.plot(table["mean"], rows, "o", color=BLUE, ms=5, label="expected")
    if np.isfinite(beside).any():
        axes.plot(beside, rows, "|", color=ORANGE, ms=9, mew=2, label=label)
    axes.set(xlabel="events", xlim=(0, 1.22 * axes.get_xlim()[1]))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False, fontsize=9)


def _second_layer(own: Breakdown) -> str:
    """The chance of any event, unless it is nearly certain in most places."""
    table = own.table
    telling = table["probability"].median() < _NEARLY_CERTAIN or table["usual"].isna().all()
    return "probability" if telling else "change"


def _draw(axes: Axes, breakdown: Breakdown, column: str, ranked: int = 0) -> None:
    units = breakdown.units
    title, unit = _MAPS[column]
    title = title.format(units.each)
    values = breakdown.values(column)
    shades = breakdown.shades(column)
    places = units.centres()[breakdown.table.index]
    labels = Labels.of(axes)
    if units.grid is not None:
        draw_map(axes, units.grid, values.reshape(units.grid.shape), title, unit, shades=shades)
        for rank, place in enumerate(places[:ranked], 1):
            labels.add(place, str(rank), required=True, weight="bold", bbox=_BADGE)
        return
    assert units.shapes is not None
    draw_areas(axes, units.shapes, values, title, unit, shades)
    for place, name in zip(places[:_MOST_NAMES], breakdown.labels(), strict=False):
        labels.add(place, shortened(name, 20), centred=True, size=7)


def _draw_totals(axes: Axes, outlook: Outlook) -> None:
    past = outlook.past
    total = outlook.forecast.total
    times = outlook.clock.times
    if len(past.edges) > 1:
        axes.stairs(past.totals(), times(past.edges), fill=True, color="#c9ced6", label="recorded")
    period = times(np.array(outlook.period))
    band = {"color": BLUE, "alpha": 0.3, "lw": 0, "label": "90% interval"}
    axes.fill_between(period, total["q05"], total["q95"], **band)
    axes.plot(period, [total["mean"]] * 2, color=BLUE, lw=2.5, label="expected")
    axes.set_title(f"All events, in periods of {duration(past.days)}", size=11)
    axes.set(ylabel="events", ylim=(0, 1.2 * axes.get_ylim()[1]))
    axes.set_xlabel("" if outlook.clock.dated else "time")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper left", frameon=False, fontsize=9, ncols=3)
    shorten_dates(axes)
