"""The look that all figures share. Figures are built without pyplot, so they need no screen."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from convhawkes.core.arrays import Floats
from convhawkes.core.files import replacing
from convhawkes.data.grid import Grid
from convhawkes.data.projection import Projection, is_geographic

BLUE, ORANGE, GREEN, GREY = "#1f6fb2", "#d9730d", "#2e8b57", "#8a8f98"
RED = "#b3261e"
DPI = 120


def panels(
    count: int = 1, columns: int = 3, size: tuple[float, float] = (4.6, 3.8)
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `size` inches."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: str) -> str:
    """Text from a user's file, kept from being read as matplotlib's mathematics."""
    return text.replace("$", r"\$")


def draw_map(
    axes: Axes,
    grid: Grid,
    values: Floats,
    title: str,
    unit: str = "",
    *,
    log: bool = False,
    **style: Any,
) -> None:
    """Show (H, W) values over the region. `log` spans at most the top four decades."""
    shown = np.ma.masked_where(~grid.mask | ~np.isfinite(values), values)
    if log and shown.max() > 0:
        floor = max(shown.min(), shown.max() * 1e-4)
        shown = np.ma.maximum(shown, floor)
        style.setdefault("norm", LogNorm() if shown.max() > 3 * floor else Normalize())
    extent = (grid.west, grid.east, grid.south, grid.north)
    image = axes.imshow(shown, origin="lower", extent=extent, interpolation="nearest", **style)
    axes.figure.colorbar(image, ax=axes, label=unit, shrink=0.8)
    axes.set(title=literal(title), xlabel="km east", ylabel="km north")


def label_places(figure: Figure, grid: Grid, projection: Projection) -> Figure:
    """Mark a figure's maps in the file's own coordinates, as met on their south and west edges."""
    if projection.plane_crs is None:
        return figure
    along = np.linspace(grid.west, grid.east, 200), np.linspace(grid.south, grid.north, 200)
    x = projection.from_km(along[0], np.full(200, grid.south))[0]
    y = projection.from_km(np.full(200, grid.west), along[1])[1]
    geographic = is_geographic(projection.crs)
    names = ("longitude", "latitude") if geographic else (f"x ({projection.crs[:20]})", "y")
    sides = zip(along, (np.unwrap(x, period=360) if geographic else x, y), names, strict=True)
    maps = [axes for axes in figure.axes if axes.get_xlabel() == "km east"]
    for index, (km, own, name) in enumerate(sides):
        if not (np.diff(own) > 0).all():  # as round a pole; km are then the clearer
            continue
        ticks = np.array(MaxNLocator(5 if geographic else 3).tick_values(own[0], own[-1]))
        ticks = ticks[(ticks >= own[0]) & (ticks <= own[-1])]
        for axes in maps:
            axis = (axes.xaxis, axes.yaxis)[index]
            axis.set_ticks(np.interp(ticks, own, km), [f"{tick:.8g}" for tick in ticks])
            axis.set_label_text(name)
    return figure


def add_warnings(figure: Figure, warnings: Sequence[str]) -> Figure:
    """Print warnings under a figure, which grows to hold them."""
    width, height = figure.get_size_inches()
    lines = [
        line for text in warnings for line in textwrap.wrap(f"Warning: {text}", int(11 * width))
    ]
    if lines:
        figure.set_size_inches(width, height + 0.2 * len(lines))
        figure.supxlabel(literal("\n".join(lines)), x=0.01, ha="left", size=10, color=RED)
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=DPI)


def shorten_dates(axes: Axes) -> None:
    """Keep the labels of a time axis from overlapping, if it holds dates."""
    if isinstance(locator := axes.xaxis.get_major_locator(), AutoDateLocator):
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
