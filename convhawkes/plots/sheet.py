"""A picture drawn with Pillow, for the verbs that cannot wait two seconds for matplotlib."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from convhawkes.core.arrays import Floats
from convhawkes.core.files import replacing
from convhawkes.data.records.clock import Clock
from convhawkes.plots.fonts import font_for, sized, usual_font
from convhawkes.plots.shades import INK

Frame = tuple[int, int, int, int]  # left, top, right and bottom, in pixels
Ticks = Sequence[tuple[float, str]]  # a share of the side, and its label

_FINE = 2  # Pillow's lines are jagged, so all is drawn this much larger and then reduced


class Sheet:
    """Lengths are in the saved picture's pixels, from its top left."""

    def __init__(self, width: int, height: int, colour: str = "white") -> None:
        self.size = width, height
        self.image = Image.new("RGB", (_FINE * width, _FINE * height), colour)
        self._pen = ImageDraw.Draw(self.image, "RGBA")

    def text(
        self,
        place: ArrayLike,
        text: str,
        anchor: str = "l",
        size: int = 14,
        colour: str = INK,
        variant: str = "",
    ) -> None:
        """One line, with its "l"eft end, "m"iddle or "r"ight end at `place`."""
        x, y = np.asarray(place, float)
        x -= self.width(text, size, variant) * "lmr".index(anchor) / 2
        for run, font in _runs(text, size, variant):
            self._pen.text((_FINE * x, _FINE * (y + 0.36 * size)), run, colour, font, "ls")
            x += font.getlength(run) / _FINE

    def width(self, text: str, size: int = 14, variant: str = "") -> float:
        return sum(font.getlength(run) for run, font in _runs(text, size, variant)) / _FINE

    def line(self, points: ArrayLike, colour: str = INK, width: float = 1) -> None:
        self._pen.line(_fine(points), colour, round(_FINE * width))

    def box(self, corners: ArrayLike, fill: str | None, edge: str | None = None) -> None:
        self._pen.rectangle(_fine(corners), fill, edge, _FINE)

    def dot(self, place: ArrayLike, radius: float, fill: str, edge: str | None = None) -> None:
        centre = np.asarray(place)
        self._pen.ellipse(_fine([centre - radius, centre + radius]), fill, edge)

    def fill(self, rings: Sequence[Floats], colours: Sequence[str]) -> None:
        """Paint rings that run anticlockwise on the sheet; the others cut holes in them."""
        layer = Image.new("RGBA", self.image.size)
        pen = ImageDraw.Draw(layer)
        areas = [ring[1:, 0] @ ring[:-1, 1] - ring[:-1, 0] @ ring[1:, 1] for ring in rings]
        for index in np.argsort(-np.abs(areas)):
            if areas[index]:
                pen.polygon(_fine(rings[index]), colours[index] if areas[index] > 0 else "#0000")
        self.image.paste(layer, mask=layer)

    def paste(self, frame: Frame, picture: Image.Image) -> None:
        """Stretched over a frame, with its pixels kept sharp."""
        left, top, right, bottom = (_FINE * edge for edge in frame)
        picture = picture.resize((right - left, bottom - top), Image.Resampling.NEAREST)
        self.image.paste(picture, (left, top), picture if picture.mode == "RGBA" else None)

    def axes(self, frame: Frame, across: Ticks, up: Ticks, size: int = 14) -> None:
        """A frame's lower and left sides, with their ticks."""
        left, top, right, bottom = frame
        self.line([(left, top), (left, bottom), (right, bottom)])
        for share, label in across:
            x = left + share * (right - left)
            self.line([(x, bottom), (x, bottom + 5)])
            self.text((x, bottom + 8 + size / 2), label, "m", size)
        for share, label in up:
            y = bottom - share * (bottom - top)
            self.line([(left - 5, y), (left, y)])
            self.text((left - 8, y), label, "r", size)

    def save(self, path: Path) -> None:
        with replacing(path) as draft:
            self.image.reduce(_FINE).save(draft, compress_level=1)


def ticks(values: Floats, count: float) -> Ticks:
    """Round numbers along a side, whose evenly spaced points have these values."""
    if not (np.diff(values) > 0).all():  # as round a pole
        return []
    rough = (values[-1] - values[0]) / max(count, 1)
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[steps >= 0.8 * rough][0]
    marks = np.arange(np.ceil(values[0] / step), np.floor(values[-1] / step) + 1) * step + 0.0
    shares = np.interp(marks, values, np.linspace(0, 1, len(values)))
    return [(share, f"{mark:.8g}") for share, mark in zip(shares, marks, strict=True)]


def time_ticks(start: float, end: float, clock: Clock) -> Ticks:
    if not clock.dated:
        return ticks(clock.times(np.array([start, end])), 5)
    for unit in "YMDhms":
        first, last = clock.times(np.array([start, end])).astype(f"datetime64[{unit}]")
        if (count := int((last - first).astype(int))) >= 3:
            break
    marks = np.arange(first + 1, last + 1, max(-(-count // (6 if unit in "YM" else 3)), 1))
    shares = (clock.days(marks.astype("datetime64[s]")) - start) / (end - start)
    return [(share, str(mark).replace("T", " ")) for share, mark in zip(shares, marks, strict=True)]


def _runs(text: str, size: int, variant: str) -> list[tuple[str, ImageFont.FreeTypeFont]]:
    """Stretches of letters that share a font."""
    return [
        ("".join(run), sized(usual_font(variant) if font == usual_font() else font, _FINE * size))
        for font, run in groupby(" ".join(text.split()), font_for)
    ]


def _fine(points: ArrayLike) -> list[float]:
    return (_FINE * np.asarray(points, float)).ravel().tolist()
