"""A picture of an attribution."""

import numpy as np
from matplotlib.figure import Figure

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records import Catalogue
from convhawkes.plots.style import GREY, ORANGE, literal, panels

_MOST_NODES = 15
_MOST_UNKNOWN = 60
_MOST_TICKS = 3000
_LONGEST_NAME = 40


def draw_attribution(catalogue: Catalogue, unknown: Ints, probabilities: Floats) -> Figure:
    """The latest unknown events among the known ones, on the nodes likeliest to own them."""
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
    names = (catalogue.nodes[node] for node in shown)
    short = [name if len(name) <= _LONGEST_NAME else f"{name[:19]}…{name[-20:]}" for name in names]
    axes.set_yticks(range(len(shown)), [literal(name) for name in short])
    axes.set(ylim=(len(shown) - 0.5, -0.5), xlabel="" if catalogue.clock.dated else "day")
    axes.set_title(
        f"{literal(catalogue.source)}: the last {len(latest)} unknown events\n"
        "Ticks are known events; the area of a circle is a probability"
    )
    return figure
