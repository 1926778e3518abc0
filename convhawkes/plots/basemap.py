"""The context and the scale bar of a drawn map."""

from collections.abc import Sequence

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from convhawkes.core.arrays import Floats
from convhawkes.plots.context import Context, scale_length
from convhawkes.plots.labels import Labels
from convhawkes.plots.shades import BORDER, LAND, SEA, SHORE, STREET

_TOWNS_TRIED = 60
_TOWNS_A_SQUARE_INCH = 0.55
_FEWEST_TOWNS = 5  # that a small map tries to show


def draw_context(axes: Axes, context: Context, streets: Floats | None = None) -> int:
    """Land goes under the values, and lines and names over them. Returns the towns in view."""
    axes.set_facecolor(SEA if context.sea else LAND)
    if context.shores:
        shores = joined(context.shores)
        axes.add_artist(PathPatch(shores, facecolor=LAND, linewidth=0, zorder=-1))
        stroke(axes, shores, SHORE, 0.6)
    for lines, width in ((context.state_borders, 0.35), (context.borders, 0.8)):
        if lines:
            stroke(axes, joined(lines), BORDER, width)
    if streets is not None and len(streets):
        codes = np.tile([Path.MOVETO, Path.LINETO], len(streets))
        width = float(np.clip(30 / np.sqrt(len(streets)), 0.2, 0.7))
        stroke(axes, Path(streets.reshape(-1, 2), codes), f"{STREET}a0", width)

    towns = context.towns
    low, high = axes.viewLim.get_points()
    in_view = np.flatnonzero(((towns.places > low) & (towns.places < high)).all(1))
    labels = Labels.of(axes)
    inches = axes.bbox.size / axes.figure.dpi
    labels.most_dots = max(round(_TOWNS_A_SQUARE_INCH * inches.prod()), _FEWEST_TOWNS)
    for town in in_view[:_TOWNS_TRIED]:
        labels.add(towns.places[town], towns.names[town], color="#444a52", style="italic")
    return len(in_view)


def draw_scale_bar(axes: Axes) -> None:
    width = axes.viewLim.width
    km, length = scale_length(width)
    ends = 0.04, 0.04 + km / width
    bar = {"transform": axes.transAxes, "zorder": 9, "scalex": False, "scaley": False}
    axes.plot(ends, [0.035, 0.035], "|-", color="#1c2128", lw=1.2, ms=5, mew=1.2, **bar)
    axes.text(np.mean(ends), 0.048, length, ha="center", size=8, transform=axes.transAxes, zorder=9)


def outline(shape: shapely.Geometry) -> Path:
    """A polygon's rings, with its holes left open."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return joined([shapely.get_coordinates(ring) for ring in rings])


def joined(lines: Sequence[Floats]) -> Path:
    """One path, which draws far faster than many."""
    codes = np.full(sum(map(len, lines)), Path.LINETO)
    codes[np.cumsum([0, *map(len, lines[:-1])])] = Path.MOVETO
    return Path(np.concatenate(lines), codes)


def stroke(axes: Axes, path: Path, colour: str, width: float) -> None:
    axes.add_artist(PathPatch(path, fill=False, edgecolor=colour, linewidth=width, zorder=2))
