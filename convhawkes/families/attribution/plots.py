"""Pictures of an attribution."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.plots.context import box_of
from convhawkes.plots.shades import GREY, ORANGE
from convhawkes.plots.style import frame_map, label_places, label_rows, literal, map_size, panels
from convhawkes.plots.words import shortened

_MOST_NODES = 15
_MOST_UNKNOWN = 60
_MOST_TICKS = 3000
_LONGEST_NAME = 40
_MOST_DOTS = 5000
_COLOURS = [f"C{index}" for index in (0, 1, 2, 3, 4, 5, 6, 8, 9)]  # all but grey


def draw_attribution(catalogue: Catalogue, unknown: Ints, probabilities: Floats) -> Figure:
    """A timeline of the latest unknown events and the known ones, for the likeliest nodes."""
    events = catalogue.events
    times = catalogue.clock.times
    latest = unknown[-_MOST_UNKNOWN:]
    chances = probabilities[-_MOST_UNKNOWN:]
    shown = np.argsort(-chances.sum(axis=0), kind="stable")[:_MOST_NODES]
    known = events[np.setdiff1d(np.arange(latest[0], len(events)), unknown)]
    figure, (axes,) = panels(size=(11, 1.6 + 0.4 * len(shown)))
    for line, node in enumerate(shown):
        ticks = known.t[known.node == node]
        ticks = ticks[:: 1 + len(ticks) // _MOST_TICKS]
        axes.scatter(times(ticks), np.full(len(ticks), line), 90, GREY, marker="|", linewidths=0.8)
        place = times(events.t[latest]), np.full(len(latest), line)
        axes.scatter(*place, 170 * chances[:, node], ORANGE, alpha=0.7, linewidths=0)
    label_rows(axes, [shortened(catalogue.nodes[node], _LONGEST_NAME) for node in shown])
    axes.set_xlabel("" if catalogue.clock.dated else "day")
    axes.set_title(
        f"{literal(catalogue.source)}: the last {len(latest)} unknown events\n"
        "Ticks are known events; the area of a circle is a probability"
    )
    return figure


def map_attribution(catalogue: Catalogue, unknown: Ints, probabilities: Floats) -> Figure:
    """Unknown events in the colour of their likeliest node, over the known events of each."""
    assert catalogue.grid is not None
    events = catalogue.events
    box = box_of(catalogue.grid)
    width, height = map_size(box, 6.4)
    figure, (axes,) = panels(size=(width + 2.6, height))
    frame_map(
        axes,
        box,
        f"{catalogue.source}: the likeliest node of each unknown event\n"
        "A larger circle is a surer answer; small dots are known events",
    )
    likeliest = probabilities.argmax(1)
    claims = np.bincount(likeliest, minlength=len(catalogue.nodes))
    named = np.argsort(-claims, kind="stable")[: min(len(_COLOURS), np.count_nonzero(claims))]
    colours = np.full(len(claims), GREY, object)
    colours[named] = _COLOURS[: len(named)]
    known = events[np.setdiff1d(np.arange(len(events)), unknown)]
    known = known[:: 1 + len(known) // _MOST_DOTS]
    axes.scatter(known.x, known.y, 5, colours[known.node].tolist(), alpha=0.35, linewidths=0)
    sizes = (8 + 60 * probabilities.max(1)) * min(1, (300 / len(unknown)) ** 0.5)
    x, y = events.x[unknown], events.y[unknown]
    axes.scatter(x, y, sizes, colours[likeliest].tolist(), edgecolors="white", linewidths=0.5)

    keys = [(shortened(catalogue.nodes[k], _LONGEST_NAME), claims[k], colours[k]) for k in named]
    if others := len(unknown) - claims[named].sum():
        keys.append(("all others", others, GREY))
    handles = [Line2D([], [], ls="", marker="o", color=colour) for *_, colour in keys]
    labels = [literal(f"{name} ({count:,})") for name, count, _ in keys]
    figure.legend(handles, labels, loc="outside right center", frameon=False, fontsize=8)
    return label_places(figure, catalogue.grid, catalogue.projection)
