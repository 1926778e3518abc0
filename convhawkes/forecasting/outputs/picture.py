"""forecast.png: two maps, the places ranked highest, and the total beside the recent past."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from convhawkes.forecasting.result.outlook import LAYERS, Breakdown, Outlook
from convhawkes.plots.context import Context, edge_coordinates, rings_of
from convhawkes.plots.placing import Label
from convhawkes.plots.shades import BLUE, GREY, RED, SOFT
from convhawkes.plots.sheet import Frame, Sheet, ticks, time_ticks
from convhawkes.plots.sheet_map import SheetMap
from convhawkes.plots.words import duration, number, percent, shortened

_WIDTH = 1500
_MARGIN = 30
_COLUMN = 700  # the width of each of the two
_RIGHT = _WIDTH - _MARGIN - _COLUMN
_TALLEST_MAP = 820
_LINE = 24
_HOT_SPOTS = 10
_MOST_ROWS = 25
_MOST_NAMES = 100
_NEARLY_CERTAIN = 0.9
_BAND, _RECORDED = "#b9d4ec", "#c9ced6"
_HEADINGS = {"expected": 410, "90% interval": 530, "chance of any": 640, "usual": 700}  # right ends


def draw_forecast(path: Path, outlook: Outlook, shown: Sequence[Breakdown]) -> None:
    """`shown` is the model's own units, then any areas."""
    own = shown[0]
    box = own.units.box
    rows = min(len(own.table), _HOT_SPOTS if own.units.grid else _MOST_ROWS)
    warnings = [f"Warning: {text}" for text in outlook.forecast.warnings]
    warnings = [line for text in warnings for line in textwrap.wrap(text, 170)]
    top = 100 + 20 * len(warnings)
    tall = 0 if box is None else min(_COLUMN * (box[3] - box[1]) / (box[2] - box[0]), _TALLEST_MAP)
    below = top + (round(max(tall, 200)) + 115 if tall else 0)
    bottom = below + _LINE * (max(rows, _HOT_SPOTS) + 2)
    sheet = Sheet(_WIDTH, bottom + 50)

    total = outlook.forecast.total
    interval = f"90% interval {total['q05']:,.0f} to {total['q95']:,.0f}"
    sheet.text((_MARGIN, 32), outlook.title, size=24, variant="-Bold")
    headline = f"{outlook.source}: {number(total['mean'])} events expected ({interval})"
    sheet.text((_MARGIN, 66), headline, size=18)
    for index, line in enumerate(warnings):
        sheet.text((_MARGIN, 96 + 20 * index), line, colour=RED)
    if box is not None:
        context = Context.around(box, own.units.projection)
        second = (shown[-1], "mean") if len(shown) > 1 else (own, _second_layer(own.table))
        for left, (breakdown, layer) in ((_MARGIN, (own, "mean")), (_RIGHT, second)):
            room = left, top + 30, left + _COLUMN, below - 85
            _draw_map(sheet, room, context, outlook, breakdown, layer, rows * (left == _MARGIN))
        sheet.text((_WIDTH - _MARGIN, bottom + 36), ". ".join(context.credits), "r", 11, SOFT)
    _draw_ranking(sheet, below, own, rows)
    _draw_totals(
        sheet, (_RIGHT + 60, below + 55, _WIDTH - _MARGIN, below + 12 * _LINE - 20), outlook
    )
    sheet.save(path)


def _second_layer(table: pd.DataFrame) -> str:
    """The chance of any event, unless it is nearly certain in most places."""
    telling = table["probability"].median() < _NEARLY_CERTAIN or table["usual"].isna().all()
    return "probability" if telling else "change"


def _draw_map(
    sheet: Sheet,
    room: Frame,
    context: Context,
    outlook: Outlook,
    breakdown: Breakdown,
    layer: str,
    ranked: int,
) -> None:
    units = breakdown.units
    box = outlook.units.box
    assert box is not None
    ruled = not context.town_labels(box)  # coordinates then say where things are
    left, top, right, bottom = room
    chart = SheetMap(box, context, (left + 45 * ruled, top, right, bottom - 22 * ruled))
    values = breakdown.values(layer)
    shades = breakdown.shades(layer)
    places = units.centres()[breakdown.table.index]
    if units.grid is not None:
        chart.shade_grid(values.reshape(units.grid.shape), shades)
        chart.stroke(rings_of(outlook.region), GREY, 0.5)
        numbered = enumerate(places[:ranked], 1)
        labels = [Label(place, str(rank), required=True) for rank, place in numbered]
    else:
        assert units.shapes is not None
        chart.shade_shapes(units.shapes, values, shades)
        named = zip(places, breakdown.labels(_MOST_NAMES), strict=False)
        labels = [Label(place, shortened(name, 20), centred=True) for place, name in named]
    chart.finish(sheet, labels, units.streets)

    bottom = chart.frame[3] + 22 * ruled
    if ruled:
        across, up = edge_coordinates(box, units.projection)
        sheet.axes(chart.frame, ticks(across, 5), ticks(up, 5), 12)
    title = f"{LAYERS[layer]}{', in events,' * (layer == 'change')} in each {units.each}"
    sheet.text((left, top - 16), title, size=16, variant="-Bold")
    edges = [left + 56 * step for step in range(len(shades.colours) + 1)]
    for colour, start, end in zip(shades.colours, edges, edges[1:], strict=False):
        sheet.box((start, bottom + 12, end, bottom + 26), colour, _RECORDED)
    for label, x in zip(shades.labels(layer == "probability"), edges[1:], strict=False):
        sheet.text((x, bottom + 38), label, "m", 13)


def _draw_ranking(sheet: Sheet, top: int, own: Breakdown, rows: int) -> None:
    title = f"The {own.units.noun}s with the most expected events"
    sheet.text((_MARGIN, top + 8), title, size=16, variant="-Bold")
    for heading, right in _HEADINGS.items():
        sheet.text((_MARGIN + right, top + 36), heading, "r", 13, SOFT)
    named = zip(own.labels(rows), own.table.head(rows).itertuples(), strict=True)
    for rank, (name, row) in enumerate(named, 1):
        y = top + 36 + _LINE * rank
        sheet.line([(_MARGIN, y - _LINE / 2), (_MARGIN + _COLUMN, y - _LINE / 2)], _RECORDED, 0.5)
        sheet.text((_MARGIN + 20, y), str(rank), "r", variant="-Bold")
        sheet.text((_MARGIN + 32, y), shortened(name, 40))
        interval = f"{row.q05:,.0f} to {row.q95:,.0f}"
        cells = number(row.mean, 2), interval, percent(row.probability), number(row.usual, 2)
        for cell, right in zip(cells, _HEADINGS.values(), strict=True):
            sheet.text((_MARGIN + right, y), cell, "r")


def _draw_totals(sheet: Sheet, frame: Frame, outlook: Outlook) -> None:
    left, top, right, bottom = frame
    past = outlook.past
    total = outlook.forecast.total
    recorded = past.totals()
    span = past.edges[0], outlook.period[1]
    most = 1.05 * max(*recorded, total["q95"], total["mean"], 1)

    def corners(period: Sequence[float], low: float, high: float) -> list[float]:
        start, end = np.interp(period, span, (left, right))
        inset = min(1, (end - start) / 4)
        upper, lower = np.interp([high, low], (0, most), (bottom, top))
        return [start + inset, upper, end - inset, lower]

    for index, events in enumerate(recorded):
        sheet.box(corners(past.edges[index : index + 2].tolist(), 0, events), _RECORDED)
    sheet.box(corners(outlook.period, total["q05"], total["q95"]), _BAND)
    sheet.line(corners(outlook.period, total["mean"], total["mean"]), BLUE, 3)
    sheet.axes(frame, time_ticks(*span, outlook.clock), ticks(np.array([0, most]), 4), 13)
    title = f"All events, in periods of {duration(past.days)}"
    sheet.text((_RIGHT, top - 47), title, size=16, variant="-Bold")
    keys = {"recorded": _RECORDED, "expected": BLUE, "90% interval": _BAND}
    for index, (name, colour) in enumerate(keys.items()):
        x = left + 110 * index
        sheet.box((x, top - 24, x + 14, top - 14), colour)
        sheet.text((x + 20, top - 19), name, size=13, colour=SOFT)
