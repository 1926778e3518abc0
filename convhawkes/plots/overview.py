"""What a file holds, at a glance. Drawn with Pillow: matplotlib takes a second to import."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.files import replacing
from convhawkes.core.settings.data import Box
from convhawkes.data.clock import Clock
from convhawkes.data.counts import Counts
from convhawkes.data.projection import is_geographic
from convhawkes.data.records import Catalogue
from convhawkes.data.rounding import interval
from convhawkes.plots.context import Context, box_of, scale_length
from convhawkes.plots.fonts import fallback_fonts, usual_font
from convhawkes.plots.shades import BORDER, SHORE

Frame = tuple[int, int, int, int]  # left, top, right and bottom, in pixels
Ticks = Sequence[tuple[float, str]]  # a share of the side, and its label

_SIZE = (1320, 560)
_TIME: Frame = (70, 80, 640, 500)
_MAP: Frame = (790, 80, 1270, 500)
_BARS = 100
_TOWNS = 8
_INK = "#333333"
_BLUE = np.array([31, 111, 178])
_SPLIT_COLOURS = {
    "history": "#8a8f98",
    "train": "#1f6fb2",
    "val": "#d9730d",
    "test": "#2e8b57",
}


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
    canvas.shade(_MAP, shade, np.ones(shade.shape, bool))
    shown = range(0, len(names), -(-len(names) // 24))
    rows = [(1 - (index + 0.5) / len(names), names[index][:16]) for index in shown]
    title = f"By district; the darkest is {counts.values.max():,}"
    canvas.axes(_MAP, title, _time_ticks(edges[0], edges[-1], clock), rows)
    canvas.save(path)


def _draw_map(canvas: "_Canvas", catalogue: Catalogue) -> None:
    grid = catalogue.grid
    projection = catalogue.projection
    if grid is None or projection is None:
        canvas.text(_MAP[:2], "No coordinates are read.", "la")
        return
    km = np.array([grid.east - grid.west, grid.north - grid.south])
    pixels = km * min((_MAP[2] - _MAP[0]) / km[0], (_MAP[3] - _MAP[1]) / km[1])
    frame = (
        _MAP[0],
        _MAP[1],
        _MAP[0] + max(round(pixels[0]), 4),
        _MAP[1] + max(round(pixels[1]), 4),
    )
    dots = np.maximum(pixels // 4, 1).astype(int)
    x = np.linspace(grid.west, grid.east, dots[0] + 1)
    y = np.linspace(grid.south, grid.north, dots[1] + 1)
    found = np.histogram2d(catalogue.events.y, catalogue.events.x, (y, x))[0]
    shade = (found > 0) * (0.5 + 0.5 * np.log(found.clip(1)) / np.log(max(found.max(), 2)))
    inside = grid.contains(*np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2))
    canvas.shade(frame, shade[::-1], (inside | (found > 0))[::-1])
    canvas.context(frame, box_of(grid), Context.around(box_of(grid), projection))
    across = projection.from_km(x, np.full(len(x), grid.south))[0]
    up = projection.from_km(np.full(len(y), grid.west), y)[1]
    geographic = is_geographic(projection.crs)
    across = np.unwrap(across, period=360) if geographic else across
    title = (
        f"{'Longitude and latitude' if geographic else 'x and y'}; {km[0]:,.4g} x {km[1]:,.4g} km"
    )
    canvas.axes(frame, title, _ticks(across, pixels[0] / 110), _ticks(up, pixels[1] / 70))


def _ticks(values: Floats, count: float) -> Ticks:
    """Round numbers along a side, whose evenly spaced points have these values."""
    if not (np.diff(values) > 0).all():  # as round a pole
        return []
    rough = (values[-1] - values[0]) / max(count, 1)
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[steps >= 0.8 * rough][0]
    ticks = np.arange(np.ceil(values[0] / step), np.floor(values[-1] / step) + 1) * step + 0.0
    shares = np.interp(ticks, values, np.linspace(0, 1, len(values)))
    return [(share, f"{tick:.8g}") for share, tick in zip(shares, ticks, strict=True)]


def _time_ticks(start: float, end: float, clock: Clock) -> Ticks:
    if not clock.dated:
        return _ticks(clock.times(np.array([start, end])), 5)
    for unit in "YMDhms":
        first, last = clock.times(np.array([start, end])).astype(f"datetime64[{unit}]")
        if (count := int((last - first).astype(int))) >= 3:
            break
    ticks = np.arange(first + 1, last + 1, max(-(-count // (6 if unit in "YM" else 3)), 1))
    shares = (clock.days(ticks.astype("datetime64[s]")) - start) / (end - start)
    return [(share, str(tick).replace("T", " ")) for share, tick in zip(shares, ticks, strict=True)]


@cache
def _font(face: Path, size: int = 14) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(str(face), size)


class _Canvas:
    def __init__(self, title: str) -> None:
        self.image = Image.new("RGB", _SIZE, "white")
        self.pen = ImageDraw.Draw(self.image)
        self.text((_TIME[0], 20), title, "la")

    def text(self, place: tuple[float, float], text: str, anchor: str, colour: str = _INK) -> None:
        face = [*fallback_fonts(text), usual_font()][0]
        self.pen.text(place, " ".join(text.split()), colour, _font(face), anchor)

    def axes(self, frame: Frame, title: str, across: Ticks, up: Ticks) -> None:
        left, top, right, bottom = frame
        self.pen.rectangle(frame, outline=_INK)
        self.text((left, top - 8), title, "ld")
        for share, label in across:
            x = left + share * (right - left)
            self.pen.line((x, bottom, x, bottom + 5), _INK)
            self.text((x, bottom + 8), label, "ma")
        for share, label in up:
            y = bottom - share * (bottom - top)
            self.pen.line((left - 5, y, left, y), _INK)
            self.text((left - 8, y), label, "rm")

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
            self.pen.rectangle(
                (x[index], bottom - height, x[index + 1], bottom), colours[parts[index]][1]
            )
        for place, part in enumerate(np.unique(parts)[::-1]):
            self.text((right - 60 * place, top - 8), colours[part][0], "rd", colours[part][1])
        across = _time_ticks(edges[0], edges[-1], clock)
        self.axes(_TIME, "Events a day", across, _ticks(np.array([0, most]), 5))

    def shade(self, frame: Frame, shade: Floats, inside: Bools) -> None:
        """Fill a frame from white to dark blue, and grey where it is not `inside`."""
        blend = shade[..., None]
        colours = np.where(
            inside[..., None], (255 + blend * (_BLUE - 255)) * (1 - blend**4 / 2), 225
        )
        size = (frame[2] - frame[0], frame[3] - frame[1])
        patch = Image.fromarray(colours.astype(np.uint8)).resize(size, Image.Resampling.NEAREST)
        self.image.paste(patch, frame[:2])

    def context(self, frame: Frame, box: Box, context: Context) -> None:
        """Shores, borders, the largest towns that have room, and a scale bar."""
        patch = self.image.crop(frame)
        pen = ImageDraw.Draw(patch)
        scale = np.array(patch.size) / (box[2] - box[0], box[1] - box[3])  # pixels a km

        def pixels(km: Floats) -> Floats:
            return (km - (box[0], box[3])) * scale

        for lines, colour in ((context.shores, SHORE), (context.borders, BORDER)):
            for line in lines:
                pen.line(pixels(line).ravel().tolist(), colour)
        font = _font(usual_font(), 11)
        halo: dict[str, Any] = {"stroke_width": 2, "stroke_fill": "white"}
        named = np.empty((0, 2))
        places = pixels(context.towns.places)
        roomy = ((places > 10) & (places < np.array(patch.size) - (70, 35))).all(1)
        for (x, y), name in zip(places[roomy][:60], context.towns.names[roomy], strict=False):
            if len(named) < _TOWNS and (np.abs(named - (x, y)) > (110, 24)).any(1).all():
                named = np.r_[named, [[x, y]]]
                pen.ellipse((x - 2, y - 2, x + 2, y + 2), _INK)
                pen.text((x + 6, y), name, _INK, font, "lm", **halo)
        km, length = scale_length(box[2] - box[0])
        pen.line((12, patch.height - 10, 12 + km * scale[0], patch.height - 10), _INK, 2)
        pen.text((12, patch.height - 14), length, _INK, font, "ld", **halo)
        self.image.paste(patch, frame[:2])
        self.pen.text((_SIZE[0] - 8, _SIZE[1] - 4), ". ".join(context.credits), BORDER, font, "rd")

    def save(self, path: Path) -> None:
        with replacing(path) as draft:
            self.image.save(draft, compress_level=1)
