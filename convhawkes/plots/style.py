"""The look that all figures share. Figures are built without pyplot, so they need no screen."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from convhawkes.arrays import Floats
from convhawkes.data.grid import Grid
from convhawkes.files import replacing

BLUE, ORANGE, GREEN, GREY = "#1f6fb2", "#d9730d", "#2e8b57", "#8a8f98"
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


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=DPI)
