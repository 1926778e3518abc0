"""Fonts for the letters that the usual one lacks."""

import logging
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from PIL import ImageFont

from convhawkes.core.packaged import packaged_file

log = logging.getLogger(__name__)

_NO_LETTER = "\U0010ffff"  # every font draws this as its box


@cache
def usual_font(variant: str = "") -> Path:
    """DejaVu Sans, or its variant "-Bold" or "-Oblique"."""
    return packaged_file("matplotlib", f"mpl-data/fonts/ttf/DejaVuSans{variant}.ttf")


@cache
def font_for(letter: str) -> Path:
    """The usual font if it has the letter, else the first that does."""
    if letter.isascii() or not letter.isprintable():
        return usual_font()
    for font in _candidates():
        if (drawn := _drawn(font, letter)) and drawn != _drawn(font, _NO_LETTER):
            return font
    _warn()
    return usual_font()


def _candidates() -> Iterator[Path]:
    yield usual_font()
    yield packaged_file("matplotlib_fontja", "fonts/ipaexg.ttf")
    yield from _installed()


@cache
def _installed() -> list[Path]:
    """Not matplotlib's own list, which is cached and would miss a font installed since."""
    from matplotlib.font_manager import findSystemFonts

    fonts = sorted(map(Path, findSystemFonts()))
    return sorted(fonts, key=lambda path: ("Sans" not in path.name, "Bold" in path.name))


@cache
def sized(font: Path, pixels: float) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(str(font), pixels)


def _drawn(font: Path, letter: str) -> bytes:
    try:
        return bytes(sized(font, 16).getmask(letter))
    except OSError:  # a damaged font, or one of bitmaps
        return b""


@cache
def _warn() -> None:
    log.warning(
        "No installed font has the letters of some names, so pictures show them as boxes; tables "
        "and pages are not affected. Install a font for that script, such as Noto Sans."
    )
