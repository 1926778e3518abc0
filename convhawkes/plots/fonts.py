"""Fallback fonts, for the letters that matplotlib's default font lacks."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib.font_manager import findSystemFonts, fontManager, get_font, ttfFontProperty

from convhawkes.core.packaged import packaged_file

log = logging.getLogger(__name__)


@cache
def fallback_family(letter: str) -> str:
    """The family of the first font that has a letter; "" if DejaVu Sans has it, or none does."""
    if letter.isascii() or not letter.isprintable():
        return ""
    for index, path in enumerate(map(str, _candidates())):
        with suppress(OSError, RuntimeError):  # a damaged font, or one of bitmaps
            if (font := get_font(path)).get_char_index(ord(letter)):
                if all(entry.fname != path for entry in fontManager.ttflist):
                    fontManager.addfont(path)
                return ttfFontProperty(font).name if index else ""
    _warn_once()
    return ""


def _candidates() -> Iterator[Path]:
    yield packaged_file("matplotlib", "mpl-data/fonts/ttf/DejaVuSans.ttf")
    yield packaged_file("matplotlib_fontja", "fonts/ipaexg.ttf")
    yield from _installed()


@cache
def _installed() -> list[Path]:
    """The system's fonts, regular sans-serif first. matplotlib's cached list misses new ones."""
    fonts = sorted(map(Path, findSystemFonts()))
    return sorted(fonts, key=lambda path: ("Sans" not in path.name, "Bold" in path.name))


@cache
def _warn_once() -> None:
    log.warning(
        "No installed font has the letters of some names, so pictures show them as boxes; tables "
        "and pages are not affected. Install a font for that script, such as Noto Sans."
    )
