"""What the events of one node add to the intensity at other events."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events, SomeEvents
from convhawkes.kernels.backends.pairs import backwards, decayed_sums, pair_sums
from convhawkes.kernels.tensors import on_host

_REACH = 7.0  # widths, past which the pair sums drop a source anyway
_NO_DECAY = 1e-15  # per day: a rate so small that the pair sums do not decay in time


@dataclass(frozen=True)
class Centres(Events):
    """The training events, as the centres of the background's kernel density."""

    weight: Floats  # 1, or after declustering the probability of being background


def by_node(events: SomeEvents, nodes: int) -> list[SomeEvents]:
    order = np.argsort(events.node, kind="stable")
    starts = np.searchsorted(events.node[order], np.arange(1, nodes))
    return [events[index] for index in np.split(order, starts)]


def within_reach(sources: Events, targets: Events, sigma: Tensor) -> Ints:
    """The targets that Gaussians on the sources can reach. Nodes that are areas reach few."""
    east, north = _REACH * on_host(sigma)
    near = (targets.x > sources.x.min() - east) & (targets.x < sources.x.max() + east)
    near &= (targets.y > sources.y.min() - north) & (targets.y < sources.y.max() + north)
    return np.flatnonzero(near)


def kernel_density(centres: Centres, targets: Events, sigma: Tensor) -> Tensor:
    """The centres' weighted kernel density, leaving out those at a target's exact time.

    Adding the earlier to the later centres, rather than subtracting an event's own Gaussian from
    the total, keeps the small density at an isolated event accurate.
    """
    rate = torch.full_like(sigma[:1], _NO_DECAY)
    weights = centres.weight[:, None] / centres.weight.sum()
    earlier = pair_sums(centres, targets, rate, sigma, weights)
    later = pair_sums(backwards(centres), backwards(targets), rate, sigma, weights[::-1].copy())
    return (earlier + later.flip(0))[:, 0, 0] / _NO_DECAY


def decayed_counts(sources: Floats, targets: Floats, decay: Tensor) -> Tensor:
    """The sum of exp(-decay * age) over the sorted source times before each target time."""
    return decayed_sums(sources, targets, decay[None], decay.new_ones(1, 1))[:, 0]
