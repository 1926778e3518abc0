"""Simulation of a multivariate exponential Hawkes process by its branching representation.

Background events are Poisson. Each event then has Poisson children, drawn a generation at a time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.base import Limits

BACKGROUND = -1
_REMEDY = "Shorten the horizon, use fewer paths, check that the spectral radius is below 1"


@dataclass(frozen=True)
class Cascades:
    """Simulated events. They are not in time order, but parents come before their children."""

    t: Floats  # days from the start
    node: Ints
    path: Ints
    parent: Ints  # BACKGROUND, or an index into the past events followed by these
    generation: Ints  # 0 for background events; children of past events are 1


def simulate_cascades(
    background: Floats,
    branching: Any,
    decay: float | Floats,
    horizon: float,
    rng: np.random.Generator,
    past: tuple[Ints, Floats] | None = None,
    paths: int = 1,
    limits: Limits | None = None,
    level: tuple[Floats, Floats] | None = None,
) -> Cascades:
    """Draw `paths` independent futures over [0, horizon).

    background: (K,) events a day. branching: (K, K), dense or sparse; [i, j] is the mean number
    of children at i of one event at j. decay: per day, one value or one for each parent's node.
    past: the node of each earlier event, and exp(-decay * its age). level: the (P + 1,) edges of
    periods that cover the horizon, and (paths, P) factors on the background in them.
    """
    limits = limits or Limits()
    links = csc_array(branching)
    running = np.r_[0, np.cumsum(links.data)]  # a child's link is drawn by inverting this sum
    column_start = running[links.indptr[:-1]]
    fertility = np.diff(running[links.indptr])
    decays = np.broadcast_to(decay, len(background))
    drawn = 0

    def draw_owners(means: Floats) -> Ints:
        nonlocal drawn
        limits.check("simulated_events", drawn + means.sum(), _REMEDY)
        owners = np.repeat(np.arange(len(means)), rng.poisson(means))
        drawn += len(owners)
        return owners

    def draw_children(t: Floats, node: Ints, weight: Floats | float) -> tuple[Floats, Ints, Ints]:
        in_time = -np.expm1(-decays[node] * (horizon - t))
        parent = draw_owners(weight * fertility[node] * in_time)
        source = node[parent]
        lag = -np.log1p(-rng.random(len(parent)) * in_time[parent]) / decays[source]
        position = column_start[source] + rng.random(len(parent)) * fertility[source]
        link = np.searchsorted(running, position, "right").clip(max=links.indptr[source + 1]) - 1
        return t[parent] + lag, links.indices[link].astype(np.int64), parent

    # The first events of all paths are drawn together, then dealt out at random.
    if level is None:
        node = draw_owners(background * horizon * paths)
        born = rng.uniform(0, horizon, len(node))
    else:
        edges = level[0].clip(0, horizon)
        owners = draw_owners((background.sum() * np.diff(edges) * level[1]).ravel())
        background_path, period = np.divmod(owners, len(edges) - 1)
        node = rng.choice(len(background), len(owners), p=background / background.sum())
        born = rng.uniform(edges[period], edges[period + 1])
    past_node, past_weight = past or (np.empty(0, np.int64), np.empty(0))
    unparented = np.full(len(node), BACKGROUND)
    t, child_node, parent = draw_children(np.zeros(len(past_node)), past_node, past_weight * paths)
    t = np.r_[born, t]
    node = np.r_[node, child_node]
    parent = np.r_[unparented, parent]
    path = rng.integers(paths, size=len(t))
    if level is not None:
        path[: len(born)] = background_path
    generation = (parent != BACKGROUND).astype(np.int64)
    generations = [(t, node, path, parent, generation)]
    first = len(past_node)
    while count := len(t):
        t, node, parent = draw_children(t, node, 1.0)
        path = path[parent]
        generation = generation[parent] + 1
        generations.append((t, node, path, first + parent, generation))
        first += count
    return Cascades(*map(np.concatenate, zip(*generations, strict=True)))
