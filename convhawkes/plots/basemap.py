"""What a static map shows beside its values: land, lines, towns, a scale bar and coordinates."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from convhawkes.core.arrays import Floats
from convhawkes.data.records.projection import PLANAR, Projection, is_geographic
from convhawkes.plots.context import Context
from convhawkes.plots.labels import BACKING, Labels
from convhawkes.plots.placing import Label
from convhawkes.plots.shades import BORDER, INK, LAND, SEA, SHORE, STREET

_TOWNS_TRIED = 60  # the largest in view; those that find no room are not drawn


def draw_context(axes: Axes, context: Context, streets: Floats | None = None) -> int:
    """Draw land under the values, and lines and towns over them. Return how many towns it tried."""
    axes.set_facecolor(SEA if context.sea else LAND)
    if context.shores:
        axes.add_artist(PathPatch(joined(context.shores), facecolor=LAND, linewidth=0, zorder=-1))
    stroke(axes, context.shores, SHORE, 0.6)
    stroke(axes, context.state_borders, BORDER, 0.35)
    stroke(axes, context.borders, BORDER, 0.8)
    if streets is not None:
        stroke(axes, list(streets), STREET, np.clip(30 / np.sqrt(len(streets) + 1), 0.25, 0.7))
    towns = np.flatnonzero(context.towns_within(axes.viewLim.extents))[:_TOWNS_TRIED]
    for town in towns:
        Labels.of(axes).add(Label(context.towns.places[town], context.towns.names[town]))
    return len(towns)


def draw_scale_bar(axes: Axes) -> None:
    """The bar is 1, 2 or 5 times a power of ten in km, and at most a quarter of the map's width."""
    width = axes.viewLim.width
    lengths = 10 ** np.floor(np.log10(width / 4)) * np.array([1, 2, 5])
    km = lengths[lengths <= width / 4 * (1 + 1e-9)][-1]
    ends = 0.04, 0.04 + km / width
    (bar,) = axes.plot(
        ends, [0.035] * 2, "|-", transform=axes.transAxes, scalex=False, scaley=False
    )
    bar.set(color=INK, lw=1.2, ms=5, mew=1.2, zorder=9)
    text = axes.text(sum(ends) / 2, 0.047, f"{km:,g} km" if km >= 1 else f"{1000 * km:g} m")
    text.set(transform=axes.transAxes, ha="center", va="bottom", size=8, bbox=BACKING, zorder=9)


def mark_coordinates(axes: Axes, projection: Projection | None) -> None:
    """Tick the file's own x along a map's south edge, and its y along the west edge."""
    crs = PLANAR if projection is None else projection.crs
    names = ("x, km", "y, km") if crs == PLANAR else (f"x ({crs[:20]})", "y")
    x, y = east, north = np.linspace(axes.viewLim.min, axes.viewLim.max, 200).T
    if projection is not None:
        x = projection.from_km(east, np.full_like(north, north[0]))[0]
        y = projection.from_km(np.full_like(east, east[0]), north)[1]
    if is_geographic(crs):
        x, names = np.unwrap(x, period=360), ("longitude", "latitude")
    for axis, km, values, name in (axes.xaxis, east, x, names[0]), (axes.yaxis, north, y, names[1]):
        if (np.diff(values) > 0).all():  # which fails round a pole
            marks = np.array(MaxNLocator(5, steps=[1, 2, 5]).tick_values(values[0], values[-1]))
            marks = marks[(marks >= values[0]) & (marks <= values[-1])] + 0.0
            axis.set_ticks(np.interp(marks, values, km), [f"{mark:.8g}" for mark in marks], size=8)
            axis.set_label_text(name, size=8)


def joined(lines: Sequence[Floats]) -> Path:
    """Join (points, 2) lines into one compound path, which draws far faster than many paths."""
    codes = np.full(sum(map(len, lines)), Path.LINETO)
    codes[np.cumsum([0, *map(len, lines[:-1])])] = Path.MOVETO
    return Path(np.concatenate(lines), codes)


def stroke(axes: Axes, lines: Sequence[Floats], colour: str, width: float) -> None:
    if lines:
        axes.add_artist(PathPatch(joined(lines), fill=False, ec=colour, lw=width, zorder=2))
