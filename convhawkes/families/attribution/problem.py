"""The input (`Problem`) and the output (`Attribution`) of every method of attribution."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.records.catalogue import UNKNOWN_NODE, Events

PARAMETERS = ("background_rate", "branching_ratio", "decay_per_day")


@dataclass(frozen=True)
class Problem:
    """N events on K nodes, observed from day 0 to `end`, of which U have no known node."""

    events: Events
    end: float
    nodes: int
    candidates: Bools | None = None  # (U, K): the nodes that an event may belong to; default all

    @classmethod
    def hiding(cls, events: Events, end: float, nodes: int, hidden: Ints) -> Self:
        """The problem in which the events at the indices `hidden` have lost their node."""
        node = events.node.copy()
        node[hidden] = UNKNOWN_NODE
        return cls(replace(events, node=node), end, nodes)

    @cached_property
    def unknown(self) -> Ints:
        return np.flatnonzero(self.events.node == UNKNOWN_NODE)

    @cached_property
    def known(self) -> list[Ints]:
        """For each node, the indices of the events that are labelled with it."""
        order: Ints = np.argsort(self.events.node, kind="stable")
        return np.split(order, np.searchsorted(self.events.node[order], range(self.nodes)))[1:]

    @cached_property
    def extent(self) -> float:
        """The km that the events span; 0 when they have no coordinates."""
        return float(max(np.ptp(self.events.x), np.ptp(self.events.y)))

    @property
    def located(self) -> bool:
        return self.extent > 0

    @cached_property
    def labelled(self) -> Events:
        return self.events[self.events.node != UNKNOWN_NODE]

    @cached_property
    def frequencies(self) -> Floats:
        """Each node's share of the known events, with half an event added so that none is 0."""
        counts = np.array([len(known) + 0.5 for known in self.known])
        return counts / counts.sum()

    @cached_property
    def allowed(self) -> Bools:
        if self.candidates is None:
            return np.ones((len(self.unknown), self.nodes), bool)
        return self.candidates

    def shares(self, scores: Floats | float = 1.0) -> Floats:
        """(U, K) scores scaled to sum to 1 over each event's candidates; equal if all are 0."""
        kept = np.where(self.allowed, scores, 0.0)
        blank = ~kept.any(axis=1)
        kept[blank] = self.allowed[blank]
        return kept / kept.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Attribution:
    probabilities: Floats  # (U, K)
    parameters: Floats  # (K, 3), in the order of PARAMETERS
    iterations: int = 1
    intervals: Floats | None = None  # (2, K, 3): posterior 5% and 95% quantiles
    warnings: tuple[str, ...] = ()
