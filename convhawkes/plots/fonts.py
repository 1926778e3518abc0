"""Fonts for the letters that matplotlib's own lacks."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from convhawkes.core.packaged import packaged_file

log = logging.getLogger(__name__)


def usual_font() -> Path:
    return packaged_file("matplotlib", "mpl-data/fonts/ttf/DejaVuSans.ttf")


def fallback_fonts(text: str) -> list[Path]:
    """The fonts that hold the letters of `text` that the usual one does not."""
    if text.isascii():
        return []
    lacking = {ord(letter) for letter in text if letter.isprintable()} - _letters(usual_font())
    found = []
    for font in _candidates() if lacking else ():
        if held := lacking & _letters(font):
            found.append(font)
            lacking -= held
        if not lacking:
            return found
    if lacking:
        _warn(chr(min(lacking)))
    return found


def _candidates() -> Iterator[Path]:
    from matplotlib.font_manager import findSystemFonts

    yield packaged_file("matplotlib_fontja", "fonts/ipaexg.ttf")
    # Not matplotlib's list, which is cached and would miss a font installed since.
    installed = map(Path, findSystemFonts())
    yield from sorted(installed, key=lambda path: ("Sans" not in path.name, "Bold" in path.name))


@cache
def _letters(font: Path) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    with suppress(OSError, RuntimeError):  # a font that cannot be read holds nothing of use
        if (face := FT2Font(str(font))).scalable:
            return frozenset(face.get_charmap())
    return frozenset()


@cache
def _warn(letter: str) -> None:
    log.warning(
        "No installed font has letters such as %s, so pictures show them as boxes; tables and "
        "pages are not affected. Install a font for that script, such as Noto Sans.",
        letter,
    )
