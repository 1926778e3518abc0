"""What the model is given: its layout, its background's centres, and batches of events."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.records.catalogue import Events, SomeEvents
from convhawkes.data.records.grid import Grid
from convhawkes.kernels.backends.pairs import backwards, pair_sums

_LEAST_KM = 1e-3  # floor on the first guess at the bandwidth
_NO_DECAY = 1e-15  # per day: a rate so small that the pair sums do not decay in time


@dataclass(frozen=True)
class NetworkLayout:
    """The sizes, starting bandwidth and allowed links that the training data fix."""

    counts: Ints  # (K,) training events at each node
    days: float  # in the training window
    km: float | None  # a first guess at the bandwidth; None for a model of time alone
    allowed: Bools  # (K, K) [target, source]


@dataclass(frozen=True)
class Centres(Events):
    """The training events, as the centres of the background's kernel density."""

    weight: Floats  # 1, or after declustering the probability of being background

    def density(self, targets: Events, sigma: Tensor) -> Tensor:
        """The centres' weighted kernel density, leaving out those at a target's exact time.

        Adding the earlier to the later centres, rather than subtracting an event's own Gaussian
        from the total, keeps the small density at an isolated event accurate.
        """
        rate = torch.full_like(sigma[:1], _NO_DECAY)
        weights = self.weight[:, None] / self.weight.sum()
        earlier = pair_sums(self, targets, rate, sigma, weights)
        later = pair_sums(backwards(self), backwards(targets), rate, sigma, weights[::-1].copy())
        return (earlier + later.flip(0))[:, 0, 0] / _NO_DECAY


@dataclass(frozen=True)
class Batch:
    """Events to score, in a window of P periods that a bootstrap may weigh unequally."""

    targets: Events
    parents: list[Events]  # by node: all events before the window's end
    centres: list[Centres]  # by node
    uniform: Floats  # (M,) the flat density at each target
    edges: Floats  # (P + 1,) days
    weights: Floats  # (P,)
    densities: dict[int, tuple[Ints, Tensor]] = field(default_factory=dict)  # if bandwidth is fixed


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


def by_node(events: SomeEvents, nodes: int) -> list[SomeEvents]:
    order = np.argsort(events.node, kind="stable")
    starts = np.searchsorted(events.node[order], np.arange(1, nodes))
    return [events[index] for index in np.split(order, starts)]


def _rule_of_thumb(events: Events, nodes: int) -> float:
    """Scott's bandwidth, averaged over the events of nodes that have some spread."""
    groups = [group for group in by_node(events, nodes) if len(group) > 1] or [events]
    widths = [np.sqrt((g.x.var() + g.y.var()) / 2) * len(g) ** (-1 / 6) for g in groups]
    return max(float(np.average(widths, weights=list(map(len, groups)))), _LEAST_KM)
