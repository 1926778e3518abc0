"""The context and the scale bar of a matplotlib map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from convhawkes.core.arrays import Floats
from convhawkes.plots.context import Context, scale_length
from convhawkes.plots.labels import BACKING, Labels
from convhawkes.plots.shades import INK, LAND, SEA


def draw_context(axes: Axes, context: Context, streets: Floats | None = None) -> int:
    """Land goes under the values, and lines and names over them. Returns the towns in view."""
    axes.set_facecolor(SEA if context.sea else LAND)
    if context.shores:
        axes.add_artist(PathPatch(joined(context.shores), facecolor=LAND, linewidth=0, zorder=-1))
    for lines, colour, width in context.lines(streets):
        stroke(axes, lines, colour, width)
    towns = context.town_labels(axes.viewLim.extents)
    for town in towns:
        Labels.of(axes).add(town)
    return len(towns)


def draw_scale_bar(axes: Axes) -> None:
    width = axes.viewLim.width
    km, length = scale_length(width)
    ends = 0.04, 0.04 + km / width
    bar: dict[str, Any] = {
        "transform": axes.transAxes,
        "zorder": 9,
        "scalex": False,
        "scaley": False,
    }
    axes.plot(ends, [0.035, 0.035], "|-", color=INK, lw=1.2, ms=5, mew=1.2, **bar)
    place: dict[str, Any] = {
        "transform": axes.transAxes,
        "zorder": 9,
        "ha": "center",
        "va": "bottom",
    }
    axes.text(sum(ends) / 2, 0.047, length, size=8, bbox=BACKING, **place)


def joined(lines: Sequence[Floats]) -> Path:
    """One path, which draws far faster than many."""
    codes = np.full(sum(map(len, lines)), Path.LINETO)
    codes[np.cumsum([0, *map(len, lines[:-1])])] = Path.MOVETO
    return Path(np.concatenate(lines), codes)


def stroke(axes: Axes, lines: Sequence[Floats], colour: str, width: float) -> None:
    path = joined(lines)
    axes.add_artist(PathPatch(path, fill=False, edgecolor=colour, linewidth=width, zorder=2))
