"""The colours of maps, in classes that pictures and pages share."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats

SEA, LAND, SHORE, BORDER, STREET = "#dde9f2", "#fbfaf7", "#9db4c6", "#6b7078", "#5a6068"
HEAT = ("#fdf0c5", "#fdd789", "#fbab5c", "#ec7654", "#c7446b", "#862781", "#3b0f70")
COOL = ("#e3f2d9", "#b7e0bd", "#7dcbbb", "#42aec3", "#2583b8", "#24519f", "#14246b")
CLEAR = "#ffffff00"

_FALLS = ("#1f5fa6", "#5b9fcc", "#b7d6e8")
_RISES = ("#fbcfa2", "#ec8a43", "#b4430c")
_DEEPEST = 1e-3  # of the largest value; less is left clear
_FLAT = 1.02  # values within this ratio differ by nothing that a reader should see
_LEAST_CHANGE = 0.01  # of the largest value that changed


@dataclass(frozen=True)
class Shades:
    """A value takes `colours[k]` if it has reached k of the `breaks`."""

    breaks: tuple[float, ...]
    colours: tuple[str, ...]

    @classmethod
    def of_peaks(cls, values: Floats, palette: tuple[str, ...] = HEAT) -> Self:
        """For a grid. At least half of it is left clear, so that the peaks stand out."""
        values = values[np.isfinite(values)]
        top = values.max(initial=0)
        if not top:
            return cls((1.0,), (CLEAR, palette[0]))
        low = max(np.median(values), _DEEPEST * top)
        if top <= _FLAT * low:
            return cls(_rounded(np.array([top / 2]), 1), (CLEAR, palette[0]))
        return cls._of(np.geomspace(low * _FLAT, top, len(palette) + 1)[:-1], palette, CLEAR)

    @classmethod
    def of_amounts(cls, values: Floats, palette: tuple[str, ...] = HEAT) -> Self:
        """For a few areas: equal steps from 0, stopping short of the darkest colours."""
        top = values[np.isfinite(values)].max(initial=0) or 1.0
        steps = 10 ** np.floor(np.log10(top / 6)) * np.array([1, 2, 2.5, 5, 10])
        step = steps[steps >= top / 6][0]
        breaks = _rounded(step * np.arange(1, max(np.ceil(top / step), 2)), 3)
        return cls(breaks, palette[: len(breaks) + 1])

    @classmethod
    def of_changes(cls, changes: Floats, levels: Floats) -> Self:
        """Clear about 0, and wherever a change is slight beside the largest of the `levels`."""
        top = np.abs(changes[np.isfinite(changes)]).max(initial=0)
        top = max(top, 10 * _LEAST_CHANGE * np.nanmax(levels)) or 1.0
        return cls.about_zero(_rounded(top * np.array([0.06, 0.2, 0.5]), 1))

    @classmethod
    def about_zero(cls, steps: tuple[float, ...]) -> Self:
        """Blue below and orange above, in three steps each."""
        return cls((*(-step for step in steps[::-1]), *steps), (*_FALLS, CLEAR, *_RISES))

    @classmethod
    def _of(cls, steps: Floats, palette: tuple[str, ...], below: str) -> Self:
        """With as few digits as keep the steps apart."""
        ratio = steps[1] / steps[0]
        breaks = _rounded(steps, 1 if ratio > 2 else 2 if ratio > 1.1 else 3)
        picks = np.linspace(0, len(palette) - 1, len(breaks)).round().astype(int)
        return cls(breaks, (below, *(palette[pick] for pick in picks)))


def _rounded(values: Floats, digits: int) -> tuple[float, ...]:
    return tuple(sorted({float(f"{value:.{digits}g}") for value in values}))
