"""Pictures of a network, and of values at its nodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from scipy.spatial.distance import pdist
from shapely.plotting import patch_from_polygon

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.families.network.network import Network
from convhawkes.plots.style import BLUE, GREY, ORANGE, literal, panels

MOST_LABELS = 30
_MOST_ARROWS = 60
_FAINTEST_ARROW = 0.01
_LONGEST_LABEL = 32
_CLOSEST_DOTS, _LETTER = 0.03, 0.013  # shares of the picture's longer side
_PALE = LinearSegmentedColormap.from_list("pale", ["#f7fbff", "#5ba3d6"])  # under black text


def network_figure(network: Network, places: Floats | None, title: str) -> Figure:
    """Who triggers whom among the busiest nodes: drawn at `places` in km, or on a circle."""
    assert network.events is not None
    shown = np.sort(largest(network.events))
    names = [network.nodes[node] for node in shown]
    events = network.events[shown]
    branching = network.branching[shown][:, shown].toarray()
    figure, (graph, matrix) = panels(2, size=(6.4, 5.8))
    part = f", busiest {len(shown)} nodes" if len(shown) < len(network.nodes) else ""
    figure.suptitle(literal(title + part))

    if places is None or not _are_apart(places[shown]):
        angles = np.linspace(0, 2 * np.pi, len(shown), endpoint=False)
        _draw_graph(graph, np.c_[np.sin(angles), np.cos(angles)], events, branching)
        graph.set_axis_off()
    else:
        _draw_graph(graph, places[shown], events, branching)
        graph.set(xlabel="km east", ylabel="km north")

    shades = PowerNorm(0.5, 0, max(branching.max(), _FAINTEST_ARROW))
    image = matrix.imshow(branching, cmap="Blues", norm=shades)
    numbers = range(1, len(names) + 1)
    matrix.set_xticks(range(len(names)), list(map(str, numbers)), fontsize=6)
    rows = [f"{label}  {number}" for label, number in zip(_labels(names), numbers, strict=True)]
    matrix.set_yticks(range(len(names)), rows, fontsize=8)
    matrix.set(title="Branching matrix", xlabel="parent's node", ylabel="child's node")
    figure.colorbar(image, ax=matrix, label="children of one event", shrink=0.7)
    return figure


def interval_figure(
    table: pd.DataFrame, areas: Mapping[str, Any], title: str, observed: Ints | None = None
) -> Figure:
    """Each node's `mean`, `q05` and `q95`, with a map of the means if there are areas."""
    figure, axes = panels(2 if areas else 1, size=(6.2, 5.2))
    shown = largest(table["mean"].to_numpy())
    top = table.iloc[shown]
    rows = label_rows(axes[0], table["node"].iloc[shown].tolist())
    axes[0].hlines(rows, top["q05"], top["q95"], BLUE, lw=5, alpha=0.35, label="90% interval")
    axes[0].plot(top["mean"], rows, "o", color=BLUE, label="expected")
    if observed is not None:
        axes[0].plot(observed[shown], rows, "x", color=ORANGE, label="observed")
    axes[0].set(xlabel="events", xlim=(0, None))
    axes[0].legend(loc="lower right", frameon=False)
    if areas:
        draw_areas(axes[1], areas, table["node"].tolist(), table["mean"].to_numpy(), "events")
    figure.suptitle(literal(title))
    return figure


def draw_areas(
    axes: Axes,
    areas: Mapping[str, Any],
    nodes: Sequence[str],
    values: Floats,
    unit: str,
    outlined: Bools | None = None,
) -> None:
    """Shade the nodes' polygons, which are in km."""
    drawn = [index for index in np.argsort(-values).tolist() if nodes[index] in areas]
    shapes = [shapely.orient_polygons(areas[nodes[node]]) for node in drawn]
    shaded = PatchCollection(map(patch_from_polygon, shapes), cmap=_PALE, ec=GREY, lw=0.5)
    shaded.set_array(values[drawn])
    shaded.set_clim(0, values.max() or 1)
    axes.add_collection(shaded)
    for node, shape in zip(drawn, shapes, strict=True):
        if outlined is not None and outlined[node]:
            axes.add_patch(patch_from_polygon(shape, fill=False, ec=ORANGE, lw=2))
    _label_areas(axes, shapes, [nodes[node] for node in drawn[:MOST_LABELS]])
    axes.autoscale_view()
    axes.set(aspect="equal", xlabel="km east", ylabel="km north")
    axes.figure.colorbar(shaded, ax=axes, label=unit, shrink=0.7)


def largest(values: Floats) -> Ints:
    """As many nodes as can be labelled, in falling order of value."""
    return np.argsort(-values, kind="stable")[:MOST_LABELS]


def label_rows(axes: Axes, names: Sequence[str]) -> Ints:
    """Give each name a row, from the top down."""
    axes.set_yticks(range(len(names)), _labels(names), fontsize=8)
    axes.set_ylim(len(names) - 0.4, -0.6)
    return np.arange(len(names))


def _are_apart(places: Floats) -> bool:
    """Whether dots at these places would be clear of each other; rivalries often share one."""
    distances = pdist(places)
    return bool(len(distances) and distances.min() > _CLOSEST_DOTS * distances.max())


def _label_areas(axes: Axes, shapes: list[Any], names: list[str]) -> None:
    """Name the areas in this order, except where that would cover an earlier name."""
    west, south, east, north = shapely.total_bounds(shapes)
    letter = _LETTER * max(east - west, north - south)
    taken = shapely.Polygon()
    for shape, label in zip(shapes, _labels(names), strict=False):
        x, y = shape.representative_point().coords[0]
        half = letter * len(label) / 2
        room = shapely.box(x - half, y - letter, x + half, y + letter)
        if not room.intersects(taken):
            axes.text(x, y, label, ha="center", va="center", fontsize=7)
            taken |= room


def _draw_graph(axes: Axes, places: Floats, events: Floats, branching: Floats) -> None:
    between = branching * (1 - np.eye(len(places)))
    strongest = np.argsort(-between, axis=None)[:_MOST_ARROWS]
    for child, parent in zip(*np.unravel_index(strongest, between.shape), strict=True):
        if between[child, parent] >= _FAINTEST_ARROW:
            arrow = FancyArrowPatch(
                places[parent],
                places[child],
                arrowstyle="-|>",
                connectionstyle="arc3,rad=0.15",
                mutation_scale=11,
                shrinkA=10,
                shrinkB=10,
                lw=0.3 + 3 * between[child, parent] / between.max(),
                color=ORANGE,
            )
            axes.add_patch(arrow)
    x, y = places.T
    sizes = 100 + 150 * events / max(events.max(), 1)
    dots = axes.scatter(x, y, sizes, branching.diagonal(), cmap=_PALE, vmin=0, ec=GREY)
    for index in range(len(places)):
        axes.text(x[index], y[index], str(index + 1), ha="center", va="center", fontsize=7)
    dots.set_clim(vmax=max(branching.diagonal().max(), _FAINTEST_ARROW))
    low = places.min(0)
    high = places.max(0)
    margin = 0.08 * np.ptp(places, axis=0).max() or 1
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set(aspect="equal", title="Strongest links, from parent to child")
    axes.figure.colorbar(dots, ax=axes, label="children at the same node", shrink=0.7)


def _labels(names: Sequence[str]) -> list[str]:
    cut = _LONGEST_LABEL // 2
    return [
        literal(name if len(name) <= _LONGEST_LABEL else f"{name[:cut]}…{name[-cut:]}")
        for name in names
    ]
