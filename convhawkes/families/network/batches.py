"""From a catalogue of labelled events to the model's layout and batches."""

import numpy as np

from convhawkes.core.arrays import Bools
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.network.model import Batch, NetworkLayout
from convhawkes.families.network.sums import Centres, by_node

_LEAST_KM = 1e-3  # floor on the first guess at the bandwidth


def make_layout(training: Events, days: float, allowed: Bools, spatial: bool) -> NetworkLayout:
    counts = np.bincount(training.node, minlength=len(allowed))
    km = _rule_of_thumb(training, len(allowed)) if spatial else None
    # The data say nothing of what a node without events would trigger.
    return NetworkLayout(counts, days, km, allowed & (counts > 0))


def equal_centres(training: Events) -> Centres:
    return Centres(**vars(training), weight=np.ones(len(training)))


def make_batch(
    history: Events,
    targets: Events,
    window: tuple[float, float],
    centres: Centres,
    nodes: int,
    grid: Grid | None,
) -> Batch:
    """A batch that scores `targets` in `window`. `grid` is None for a model of time alone."""
    parents = by_node(history.before(window[1]), nodes)
    edges = np.array(window)
    if grid is None:
        return Batch(targets, parents, [], np.ones(len(targets)), edges, np.ones(1))
    uniform = grid.contains(targets.x, targets.y) / grid.area
    return Batch(targets, parents, by_node(centres, nodes), uniform, edges, np.ones(1))


def _rule_of_thumb(events: Events, nodes: int) -> float:
    """Scott's bandwidth, averaged over the events of nodes that have some spread."""
    groups = [group for group in by_node(events, nodes) if len(group) > 1] or [events]
    widths = [np.sqrt((g.x.var() + g.y.var()) / 2) * len(g) ** (-1 / 6) for g in groups]
    return max(float(np.average(widths, weights=list(map(len, groups)))), _LEAST_KM)
