"""Pictures of a network, and of values at its nodes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from scipy.spatial.distance import pdist

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.network.network import Network
from convhawkes.forecasting.result.units import Units
from convhawkes.plots.labels import Labels
from convhawkes.plots.placing import Label
from convhawkes.plots.shades import BLUE, COOL, ORANGE, RED, Shades
from convhawkes.plots.style import (
    draw_areas,
    draw_dots,
    draw_key,
    label_places,
    label_rows,
    literal,
    panels,
)
from convhawkes.plots.words import number, shortened

MOST_LABELS = 30  # nodes or links in a figure or a report's table
_MOST_ARROWS = 25
_FAINTEST_ARROW = 0.05  # of the strongest
_FAINTEST_LINK = 1e-4  # follow-on events
_CLOSEST_DOTS = 0.03  # of the widest distance


def network_figure(network: Network, units: Units, title: str) -> Figure:
    """Which of the busiest nodes follow which: on a map if they lie apart, else on a circle."""
    assert network.events is not None
    shown = np.sort(_largest(network.events))
    names = [shortened(network.nodes[node]) for node in shown]
    branching = network.branching[shown][:, shown].toarray()
    figure, (graph, matrix) = panels(2, size=(6.8, 7.6))
    subset = f", the busiest {len(shown)} nodes" if len(shown) < len(network.nodes) else ""
    figure.suptitle(literal(f"The network of {title}{subset}"))

    events = network.events
    shades = Shades.of_amounts(events, COOL)
    if units.shapes is not None and _are_apart(places := units.centres()[shown]):
        draw_areas(graph, units.shapes, events, "", "events on record", shades)
    else:
        angles = np.linspace(0, 2 * np.pi, len(shown), endpoint=False)
        places = np.c_[np.sin(angles), np.cos(angles)]
        draw_dots(graph, places, events[shown], "events on record", shades)
        graph.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
        graph.set_axis_off()
    graph.set_title(_draw_links(graph, places, branching), size=11)
    for index, place in enumerate(places, 1):
        Labels.of(graph).add(Label(place, str(index), centred=True, required=True))

    norm = PowerNorm(0.5, 0, max(branching.max(), _FAINTEST_LINK))
    image = matrix.imshow(branching, cmap="Blues", norm=norm)
    matrix.set_xticks(range(len(names)), [str(i + 1) for i in range(len(names))], fontsize=6)
    label_rows(matrix, [f"{name}  {index}" for index, name in enumerate(names, 1)])
    matrix.set(xlabel="after an event at this node", ylabel="at this node")
    matrix.set_title("All links", size=11)
    draw_key(matrix, image, "follow-on events per event")
    return label_places(figure, None, units.projection)


def interval_figure(table: pd.DataFrame, observed: Ints) -> Figure:
    """The busiest nodes' `mean`, `q05` and `q95`, beside what happened."""
    shown = _largest(table["mean"].to_numpy())
    top = table.iloc[shown]
    figure, (axes,) = panels(size=(7.0, 1.6 + 0.18 * max(len(top), 8)))
    rows = label_rows(axes, list(map(shortened, top["node"])))
    axes.hlines(rows, top["q05"], top["q95"], BLUE, lw=5, alpha=0.35, label="90% interval")
    axes.plot(top["mean"], rows, "o", color=BLUE, label="expected")
    axes.plot(observed[shown], rows, "x", color=ORANGE, label="observed")
    axes.set(xlabel="events", xlim=(0, None))
    axes.legend(loc="lower right", frameon=False)
    axes.set_title("Events at each node in the test period", size=11)
    return figure


def _largest(values: Floats) -> Ints:
    """The indices of the MOST_LABELS largest values, largest first."""
    return np.argsort(-values, kind="stable")[:MOST_LABELS]


def _are_apart(places: Floats) -> bool:
    """Whether dots at these places would be clear of each other. Nodes may share a place."""
    distances = pdist(places)
    return bool(len(distances) and distances.min() > _CLOSEST_DOTS * distances.max())


def _draw_links(axes: Axes, places: Floats, branching: Floats) -> str:
    """Draw the strongest links, however weak they all are, and return a title."""
    if (strongest := branching.max()) < _FAINTEST_LINK:
        return f"No link reaches {_FAINTEST_LINK:g} follow-on events per event"
    widths = (0.4 + 3 * branching / strongest) * (branching >= _FAINTEST_LINK)
    x, y = places.T
    axes.scatter(x, y, 260, "none", linewidths=widths.diagonal(), edgecolors=RED, zorder=5)
    between = branching * (1 - np.eye(len(places)))
    least = max(_FAINTEST_ARROW * between.max(), _FAINTEST_LINK)
    ranked = np.unravel_index(np.argsort(-between, axis=None)[:_MOST_ARROWS], between.shape)
    for target, source in zip(*ranked, strict=True):
        if between[target, source] >= least:
            arrow = FancyArrowPatch(places[source], places[target], shrinkA=9, shrinkB=9)
            arrow.set(arrowstyle="-|>", connectionstyle="arc3,rad=0.2", mutation_scale=12)
            arrow.set(linewidth=widths[target, source], color=RED, zorder=5)
            axes.add_artist(arrow)
    arrows = "arrows between them" if between.max() >= least else "none between them"
    widest = f"The widest is {number(strongest, 2)} follow-on events per event"
    return f"Strongest links: rings within nodes, {arrows}\n{widest}"
