"""What a file holds, at a glance."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from convhawkes.core.arrays import Bools, Floats
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.counts import Counts
from convhawkes.data.records.projection import is_geographic
from convhawkes.data.records.rounding import interval
from convhawkes.plots.context import Context, box_of, edge_coordinates
from convhawkes.plots.shades import BLUE, GREEN, GREY, ORANGE, SOFT
from convhawkes.plots.sheet import Frame, Sheet, Ticks, ticks, time_ticks
from convhawkes.plots.sheet_map import SheetMap

_SIZE = (1320, 560)
_TIME: Frame = (70, 80, 640, 500)
_MAP: Frame = (790, 80, 1270, 500)
_BARS = 100
_BLUE = np.array([31, 111, 178])
_SPLIT_COLOURS = {"history": GREY, "train": BLUE, "val": ORANGE, "test": GREEN}


def draw_events(catalogue: Catalogue, path: Path) -> None:
    timeline = catalogue.timeline
    canvas = _Canvas(f"{catalogue.source}: {len(catalogue.events):,} events")
    # Bars hold equally many recorded intervals, or the rounding would show as a rhythm.
    step = catalogue.resolution.days
    width = (timeline.end - timeline.start) / _BARS
    width = np.ceil(width / step) * step if step else width
    inner = np.arange(timeline.start + width + step / 2, timeline.end, width)
    edges = np.unique([timeline.start, *interval(inner, catalogue.resolution)[0], timeline.end])
    splits = (timeline.train_start, timeline.val_start, timeline.test_start)
    canvas.bars(np.histogram(catalogue.events.t, edges)[0], edges, splits, catalogue.clock)
    _draw_map(canvas, catalogue)
    canvas.save(path)


def draw_counts(counts: Counts, names: Sequence[str], source: str, path: Path) -> None:
    canvas = _Canvas(f"{source}: {counts.values.sum():,} events in {len(names)} districts")
    edges = counts.bins.edges(0, len(counts))
    clock = counts.bins.clock
    canvas.bars(counts.values.sum(1), edges, edges[list(counts.splits)], clock)
    shade = np.sqrt(counts.values.T / max(counts.values.max(), 1))
    canvas.paste(_MAP, Image.fromarray(_blues(shade, np.ones(shade.shape, bool))))
    shown = range(0, len(names), -(-len(names) // 24))
    rows = [(1 - (index + 0.5) / len(names), names[index][:16]) for index in shown]
    title = f"By district; the darkest is {counts.values.max():,}"
    canvas.panel(_MAP, title, time_ticks(edges[0], edges[-1], clock), rows)
    canvas.save(path)


def _draw_map(canvas: "_Canvas", catalogue: Catalogue) -> None:
    grid = catalogue.grid
    projection = catalogue.projection
    if grid is None or projection is None:
        canvas.text(_MAP[:2], "No coordinates are read.")
        return
    km = np.array([grid.east - grid.west, grid.north - grid.south])
    context = Context.around(box_of(grid), projection)
    chart = SheetMap(box_of(grid), context, _MAP)
    pixels = np.subtract(chart.frame[2:], chart.frame[:2])
    dots = np.maximum(pixels // 4, 1).astype(int)
    x = np.linspace(grid.west, grid.east, dots[0] + 1)
    y = np.linspace(grid.south, grid.north, dots[1] + 1)
    found = np.histogram2d(catalogue.events.y, catalogue.events.x, (y, x))[0]
    shade = (found > 0) * (0.5 + 0.5 * np.log(found.clip(1)) / np.log(max(found.max(), 2)))
    inside = grid.contains(*np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2))
    chart.shade_pixels(_blues(shade, inside | (found > 0)))
    chart.finish(canvas)
    canvas.text(np.subtract(_SIZE, 12), ". ".join(context.credits), "r", 11, SOFT)
    across, up = edge_coordinates(box_of(grid), projection)
    geographic = is_geographic(projection.crs)
    title = (
        f"{'Longitude and latitude' if geographic else 'x and y'}; {km[0]:,.4g} x {km[1]:,.4g} km"
    )
    canvas.panel(chart.frame, title, ticks(across, pixels[0] / 110), ticks(up, pixels[1] / 70))


def _blues(shade: Floats, inside: Bools) -> np.ndarray:
    """RGBA bytes, from clear to dark blue, and grey where it is not `inside`."""
    blend = shade[..., None]
    blues = np.dstack([(255 + blend * (_BLUE - 255)) * (1 - blend**4 / 2), 255 * (blend > 0)])
    return np.where(inside[..., None], blues, (200, 200, 200, 110)).astype(np.uint8)


class _Canvas(Sheet):
    def __init__(self, title: str) -> None:
        super().__init__(*_SIZE)
        self.text((_TIME[0], 28), title)

    def panel(self, frame: Frame, title: str, across: Ticks, up: Ticks) -> None:
        self.text((frame[0], frame[1] - 16), title)
        self.axes(frame, across, up)

    def bars(
        self, counts: Floats, edges: Floats, splits: Sequence[float] | Floats, clock: Clock
    ) -> None:
        left, top, right, bottom = _TIME
        lengths = np.diff(edges)
        rates = counts / lengths
        most = 1.05 * rates.max() or 1.0
        x = np.interp(edges, edges[[0, -1]], (left, right))
        parts = np.searchsorted(splits, edges[:-1] + lengths / 2, "right")
        colours = list(_SPLIT_COLOURS.items())
        for index in np.flatnonzero(counts):
            height = max(rates[index] / most * (bottom - top), 1)
            self.box((x[index], bottom - height, x[index + 1], bottom), colours[parts[index]][1])
        for place, part in enumerate(np.unique(parts)[::-1]):
            self.text((right - 60 * place, top - 16), colours[part][0], "r", 14, colours[part][1])
        across = time_ticks(edges[0], edges[-1], clock)
        self.panel(_TIME, "Events a day", across, ticks(np.array([0, most]), 5))
