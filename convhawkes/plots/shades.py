"""Colours, and the classes of choropleth maps, which pictures and pages share."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.plots.words import number

BLUE, ORANGE, GREEN, GREY, RED = "#1f6fb2", "#d9730d", "#2e8b57", "#8a8f98", "#b3261e"
INK, SOFT = "#1c2128", "#6b7078"
SEA, LAND, SHORE, BORDER, STREET = "#dde9f2", "#fbfaf7", "#9db4c6", "#6b7078", "#5a6068a0"
HEAT = ("#fdf0c5", "#fdd789", "#fbab5c", "#ec7654", "#c7446b", "#862781", "#3b0f70")
COOL = ("#e3f2d9", "#b7e0bd", "#7dcbbb", "#42aec3", "#2583b8", "#24519f", "#14246b")
CLEAR = "#ffffff00"

_FALLS = ("#1f5fa6", "#5b9fcc", "#b7d6e8")
_RISES = ("#fbcfa2", "#ec8a43", "#b4430c")
_TOP_SHARES = np.array([0.9, 0.7, 0.5, 0.3, 0.17, 0.08, 0.03])  # of the total, above each break
_FLAT = 1.02  # if the largest value is within this ratio of the smallest, the map has one colour


@dataclass(frozen=True)
class Shades:
    """A value takes `colours[k]` if it has reached k of the `breaks`."""

    breaks: tuple[float, ...]
    colours: tuple[str, ...]

    @classmethod
    def of_peaks(cls, values: Floats, palette: tuple[str, ...] = HEAT) -> Self:
        """Classes for a grid: the pixels above each break hold about `_TOP_SHARES` of the total."""
        falling = -np.sort(-values[np.isfinite(values)])
        top = falling.max(initial=0)
        if not top or top <= _FLAT * falling[-1]:
            return cls(_rounded(np.array([top / 2 or 1]), 1), (CLEAR, palette[0]))
        steps = falling[np.searchsorted(falling.cumsum(), _TOP_SHARES * falling.sum())]
        ordinary = np.median(falling)  # breaks are raised above it, to keep a background clear
        steps = steps.clip(min(1.6 * ordinary, (4 * ordinary + top) / 5))
        digits = 1 if steps[-1] > 30 * steps[0] else 2 if steps[-1] > 1.5 * steps[0] else 3
        breaks = tuple(edge for edge in _rounded(steps, digits) if edge <= top) or (float(top),)
        picks = np.linspace(len(palette) - 1, 0, len(breaks))[::-1].round().astype(int)
        return cls(breaks, (CLEAR, *(palette[pick] for pick in picks)))

    @classmethod
    def of_amounts(cls, values: Floats, palette: tuple[str, ...] = HEAT) -> Self:
        """Classes for a few areas: equal intervals of a round width, about five of them."""
        values = values[np.isfinite(values)]
        low, top = values.min(initial=np.inf), values.max(initial=0)
        if top <= _FLAT * low:
            return cls(_rounded(np.array([top / 2 or 1]), 1), palette[:2])
        steps = 10 ** np.floor(np.log10((top - low) / 5)) * np.array([1, 2, 2.5, 5, 10])
        step = steps[steps >= (top - low) / 5][0]
        breaks = _rounded(step * np.arange(low // step + 1, np.ceil(top / step)), 4)
        return cls(breaks, palette[: len(breaks) + 1])

    @classmethod
    def of_quantiles(cls, values: Floats) -> Self:
        """Classes that colour every place, the higher ones with fewer and fewer places."""
        breaks = _rounded(np.quantile(values, [0.25, 0.5, 0.75, 0.9, 0.97]), 2)
        return cls(breaks, HEAT[: len(breaks) + 1])

    @classmethod
    def of_changes(cls, changes: Floats, means: Floats) -> Self:
        """Diverging classes, scaled to the largest change or, if more, half the largest mean."""
        top = np.abs(changes[np.isfinite(changes)]).max(initial=0)
        top = max(top, np.nanmax(means) / 2) or 1.0
        return cls.about_zero(_rounded(top * np.array([0.06, 0.2, 0.5]), 1))

    @classmethod
    def about_zero(cls, steps: tuple[float, ...]) -> Self:
        """Diverging classes with breaks at ± three `steps`: blue below, clear about 0, orange."""
        return cls((*(-step for step in steps[::-1]), *steps), (*_FALLS, CLEAR, *_RISES))

    def labels(self, shares: bool = False) -> list[str]:
        return [f"{number(100 * edge)}%" if shares else number(edge) for edge in self.breaks]


def _rounded(values: Floats, digits: int) -> tuple[float, ...]:
    return tuple(sorted({float(f"{value:.{digits}g}") for value in values}))
