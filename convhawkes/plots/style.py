"""Panels, maps and saving for all figures. Nothing uses pyplot, so no screen is needed."""

import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.text import Text

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.files import replacing
from convhawkes.core.settings.data import Box
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection
from convhawkes.data.regions.polygons import outline_of
from convhawkes.plots.basemap import draw_context, draw_scale_bar, joined, mark_coordinates, stroke
from convhawkes.plots.context import Context, bounds_of, box_of, rings_of
from convhawkes.plots.fonts import fallback_family
from convhawkes.plots.shades import BORDER, GREY, RED, Shades

DPI = 120

_MAP = "map"  # marks the axes that `label_places` completes
_EDGES: dict[str, Any] = {"edgecolors": BORDER, "linewidths": 0.5}
_FEWEST_TOWNS = 2  # a map with fewer in view shows its coordinates


def panels(
    count: int = 1, columns: int = 3, size: tuple[float, float] = (4.6, 3.8)
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `size` inches."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((size[0] * columns, size[1] * rows), DPI, layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def map_size(box: Box, inches: float = 4.6) -> tuple[float, float]:
    """The size of a panel for a map of `box` that is about `inches` across, with its key."""
    tall = np.clip((box[3] - box[1]) / (box[2] - box[0]), 0.45, 1.6) ** 0.5
    return inches / tall + 1.2, inches * tall + 0.7


def literal(text: str) -> str:
    """Escape dollar signs, so that matplotlib does not read a user's text as mathematics."""
    return text.replace("$", r"\$")


def frame_map(axes: Axes, box: Box, title: str) -> None:
    """Make a panel a map of a box in km, with a scale bar. `label_places` adds the context."""
    axes.set(xlim=box[::2], ylim=box[1::2], aspect="equal", gid=_MAP, xticks=[], yticks=[])
    axes.set_title(literal(title), size=11)
    axes.spines[:].set(visible=True, color=GREY, linewidth=0.6)
    draw_scale_bar(axes)


def draw_map(
    axes: Axes,
    grid: Grid,
    values: Floats,
    title: str,
    unit: str = "",
    *,
    shades: Shades | None = None,
    **style: Any,
) -> Colorbar:
    """Map a grid's (H, W) values: in the classes of `shades`, or else by `imshow`'s `style`."""
    shown = np.ma.masked_where(~grid.mask | ~np.isfinite(values), values)
    if shades is not None:
        shown = np.ma.array(np.digitize(shown, shades.breaks), mask=shown.mask)
        style = _classes(shades)
        if not grid.mask.all():  # or the clear class would hide the region's edge
            stroke(axes, rings_of(outline_of(grid)), f"{GREY}b0", 0.5)
    image = draw_image(axes, box_of(grid), shown, **style)
    frame_map(axes, box_of(grid), title)
    return draw_key(axes, image, unit, shades)


def draw_image(axes: Axes, box: Box, values: Floats, **style: Any) -> AxesImage:
    """Stretch (H, W) values over a box, with row 0 southmost."""
    extent = box[0], box[2], box[1], box[3]
    return axes.imshow(values, origin="lower", extent=extent, interpolation="nearest", **style)


def draw_areas(
    axes: Axes,
    shapes: Shapes,
    values: Floats,
    title: str,
    unit: str,
    shades: Shades,
    box: Box | None = None,
) -> Colorbar:
    """A choropleth map of shapes in km, with dots for points. None and NaN are left out."""
    known = ~shapely.is_missing(shapes) & np.isfinite(values)
    frame_map(axes, box or bounds_of(shapes[known]), title)
    filled = known & (shapely.area(shapes) > 0)
    paths = [joined(rings_of(shape)) for shape in shapes[filled]]
    classes = np.digitize(values[filled], shades.breaks)
    shaded = PathCollection(paths, array=classes, **_EDGES, **_classes(shades))
    axes.add_collection(shaded, autolim=False)
    points = known & (shapely.get_type_id(shapes) == shapely.GeometryType.POINT)
    return draw_dots(axes, shapely.get_coordinates(shapes[points]), values[points], unit, shades)


def draw_dots(axes: Axes, places: Floats, values: Floats, unit: str, shades: Shades) -> Colorbar:
    classes = np.digitize(values, shades.breaks)
    x, y = places.T
    dots = axes.scatter(x, y, 220, classes, zorder=3, **_EDGES, **_classes(shades))
    return draw_key(axes, dots, unit, shades)


def draw_key(
    axes: Axes, colours: ScalarMappable, unit: str, shades: Shades | None = None
) -> Colorbar:
    """The colour bar beside a map."""
    bar = axes.figure.colorbar(colours, axes.inset_axes((1.03, 0.1, 0.035, 0.8)))
    bar.set_label(unit, size=9)
    bar.ax.tick_params(labelsize=8)
    if shades is not None:
        bar.set_ticks([k + 0.5 for k in range(len(shades.breaks))], labels=shades.labels())
    return bar


def label_places(
    figure: Figure, grid: Grid | None, projection: Projection | None, streets: Floats | None = None
) -> Figure:
    """Add land, borders, towns and streets to each map, and coordinates if it has few towns.

    Maps of one `grid` share their context; without one, each has that of its own view.
    """
    credits: dict[str, None] = {}
    for axes in figure.axes:
        if axes.get_gid() == _MAP:
            view = axes.viewLim.x0, axes.viewLim.y0, axes.viewLim.x1, axes.viewLim.y1
            context = Context.around(box_of(grid) if grid else view, projection)
            credits |= dict.fromkeys(context.credits)
            if draw_context(axes, context, streets) < _FEWEST_TOWNS:
                mark_coordinates(axes, projection)
    if credits:
        figure.text(0.995, 0.004, ". ".join(credits), ha="right", va="bottom", size=6, color=GREY)
    if figure.get_layout_engine():
        # Leave room for the credits, and for labels that the layout would let slip over the edges.
        side, below = np.array([0.2, 0.15]) / figure.get_size_inches()
        figure.set_layout_engine("constrained", rect=(side, below, 1 - 2 * side, 1 - below))
    return figure


def add_warnings(figure: Figure, warnings: Sequence[str]) -> Figure:
    """Print warnings under a figure, which grows to hold them."""
    width, height = figure.get_size_inches()
    lines = [
        line for text in warnings for line in textwrap.wrap(f"Warning: {text}", int(13 * width))
    ]
    if lines:
        figure.set_size_inches(width, height + 0.16 * len(lines))
        text = "\n".join([*lines, ""])  # the last line is the credits'
        figure.supxlabel(literal(text), x=0.01, ha="left", size=9, color=RED)
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        write_png(figure, draft)


def write_png(figure: Figure, file: Path | IO[bytes]) -> None:
    """Write a figure, with fallback fonts. It is drawn once, where `savefig` draws twice."""
    for text in figure.findobj(Text):
        if families := sorted(set(map(fallback_family, text.get_text())) - {""}):
            text.set_fontfamily([*text.get_fontfamily(), *families])
            text.set(fontweight="normal", fontstyle="normal")  # those fonts may have no other
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        FigureCanvasAgg(figure).print_png(file, pil_kwargs={"compress_level": 2})


def label_rows(axes: Axes, names: Sequence[str]) -> Ints:
    """Label the y axis with a row for each name, from the top down, and return the rows' y."""
    axes.set_yticks(range(len(names)), list(map(literal, names)), fontsize=8)
    axes.set_ylim(len(names) - 0.4, -0.6)
    return np.arange(len(names))


def shorten_dates(axes: Axes) -> None:
    """Keep the labels of a time axis from overlapping, if it holds dates."""
    if isinstance(axes.xaxis.get_major_locator(), AutoDateLocator):
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _classes(shades: Shades) -> dict[str, Any]:
    """The colour map and norm that give the number k the colour of class k."""
    count = len(shades.colours)
    return {"cmap": ListedColormap(shades.colours), "norm": Normalize(-0.5, count - 0.5)}
