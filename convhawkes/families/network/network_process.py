"""A network model with its events: intensities and their integrals, in days and km."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import shapely
import torch
from scipy.sparse import csr_array

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Catalogue, Events, Split
from convhawkes.data.records.grid import Grid
from convhawkes.data.regions.overlaps import overlaps
from convhawkes.families.network.batches import Batch, Centres, by_node, make_batch
from convhawkes.families.network.model import NetworkHawkes, NetworkRates, decayed_counts
from convhawkes.families.network.network import Network
from convhawkes.kernels.backends.footprints import Edges, gaussian_spread

_CELLS = 200  # on a side of the grid that integrates over an area other than a box


@dataclass(frozen=True)
class NetworkProcess:
    model: NetworkHawkes
    catalogue: Catalogue
    centres: Centres

    @property
    def grid(self) -> Grid | None:
        """None for a model of time alone."""
        return None if self.model.offsets is None else self.catalogue.grid

    @torch.no_grad()
    def rates(self) -> NetworkRates:
        return self.model.rates().cpu()

    def batch(self, split: Split, shard: int = 0, shards: int = 1) -> Batch:
        """One of `shards` consecutive windows of a split, each with about as many events."""
        start, end = self.catalogue.timeline.window(split)
        times = self.catalogue.split(split).t
        cuts = np.r_[times, end][np.arange(1, shards) * len(times) // shards]
        start, end = np.r_[start, cuts, end][shard : shard + 2]
        return self._batch(self.catalogue.events.between(start, end), start, end)

    @torch.no_grad()
    def declustered(self) -> Self:
        """Stochastic declustering: weigh each centre by its chance of being a background event.

        With equal weights, the places where children fall also look like background, and the links
        that send them there come out too weak.
        """
        rates = self.model.rates()
        allowed = self.model.layout.allowed
        batch = self._batch(self.centres, -np.inf, np.inf)
        background = self.model.intensity(batch, rates, np.zeros_like(allowed))
        chance = background / self.model.intensity(batch, rates, allowed)
        return replace(self, centres=replace(self.centres, weight=chance.cpu().numpy()))

    def network(self, now: float) -> Network:
        """The rates, and the state that the events before `now` leave."""
        rates = self.rates()
        past = self.catalogue.events.before(now)
        nodes = self.catalogue.nodes
        decay = float(rates.decay)
        branching = csr_array(rates.branching.numpy())
        state = np.bincount(past.node, np.exp(-decay * (now - past.t)), len(nodes)).astype(float)
        events = np.bincount(past.node, minlength=len(nodes)).astype(float)
        return Network(nodes, rates.background.numpy(), branching, decay, state, 1 + events, events)

    @torch.no_grad()
    def intensity(self, points: Events, rows: Ints) -> Floats:
        """The intensity, summed over the nodes in `rows`, at points that are in time order."""
        rates = self.model.rates()
        by_target = ("flat", "dense", "branching")
        sums = {name: getattr(rates, name)[rows].sum(0, keepdim=True) for name in by_target}
        batch = self._batch(replace(points, node=np.zeros(len(points), np.int64)), -np.inf, np.inf)
        allowed = self.model.layout.allowed[rows].max(0)[None]
        return self.model.intensity(batch, replace(rates, **sums), allowed).cpu().numpy()

    def in_time(self, t: Floats, node: Ints) -> tuple[Floats, Floats]:
        """At each (time, node): the intensity integrated over the plane, and its compensator."""
        rates = self.rates()
        rate = rates.background.numpy()[node]
        integral = rate * (t - self.catalogue.timeline.start)
        for source, state, spent in self._states(t, rates):
            children = rates.branching.numpy()[node, source]
            rate += children * float(rates.decay) * state
            integral += children * spent
        return rate, integral

    def integrals(self, edges: Floats) -> Floats:
        """The intensity's integral between consecutive times, over the whole plane: (P, K)."""
        node, t = np.meshgrid(np.arange(len(self.catalogue.nodes)), edges)
        return np.diff(self.in_time(t.ravel(), node.ravel())[1].reshape(t.shape), axis=0)

    def triggered(self, edges: Floats) -> Floats:
        """(P,) the triggered component of `integrals`, summed over the nodes."""
        rates = self.rates()
        fertility = rates.branching.sum(0).tolist()
        born = (fertility[source] * spent for source, _, spent in self._states(edges, rates))
        return np.diff(sum(born, np.zeros(len(edges)))).clip(0)

    def integral_within(self, start: float, end: float, area: Any, rows: Ints) -> float:
        """The integral of `intensity` over a period and a polygon."""
        rates = self.rates()
        grid = self.grid
        past = self.catalogue.events.before(end)
        assert grid is not None
        west, south, east, north = area.bounds
        cells = 1 if area.equals(area.envelope) else _CELLS
        edges = np.linspace(west, east, cells + 1), np.linspace(south, north, cells + 1)
        covered = _coverage(area, edges)

        def inside(events: Events, masses: Floats, sigma: torch.Tensor) -> float:
            weights = torch.from_numpy(masses[:, None])
            spread = gaussian_spread(events.x, events.y, weights, sigma.contiguous(), edges)
            return float((spread[0].numpy() * covered).sum())

        dense = rates.dense[rows].sum(0).numpy()
        counts = np.bincount(self.centres.node, self.centres.weight, len(dense))
        flat = float(rates.flat[rows].sum()) + dense[counts == 0].sum()
        per_day = flat * _coverage(area, (grid.x_edges, grid.y_edges))[grid.mask].mean()
        masses = dense[self.centres.node] * self.centres.weight / counts[self.centres.node]
        per_day += inside(self.centres, masses, rates.bandwidth.expand(2))

        left, right = (np.exp(-float(rates.decay) * (t - past.t).clip(0)) for t in (start, end))
        masses = rates.branching[rows].sum(0).numpy()[past.node] * (left - right)
        shares = zip(rates.sigma, rates.mixture.tolist(), strict=True)
        triggered = sum(weight * inside(past, masses, sigma) for sigma, weight in shares)
        return float(per_day * (end - start) + triggered)

    def _batch(self, targets: Events, start: float, end: float) -> Batch:
        history = self.catalogue.events
        nodes = len(self.catalogue.nodes)
        return make_batch(history, targets, (start, end), self.centres, nodes, self.grid)

    def _states(self, t: Floats, rates: NetworkRates) -> Iterator[tuple[int, Floats, Floats]]:
        """By source node, the sums of exp(-decay * age) and 1 - exp(-decay * age) at each time."""
        for source, parents in enumerate(by_node(self.catalogue.events, len(self.catalogue.nodes))):
            if len(parents):
                state = decayed_counts(parents.t, t, rates.decay).numpy()
                yield source, state, np.searchsorted(parents.t, t) - state


def _coverage(area: Any, edges: Edges) -> Floats:
    """The share of each cell, (H, W), that lies in the area."""
    x, y = np.meshgrid(*edges)
    cells = shapely.box(x[:-1, :-1], y[:-1, :-1], x[1:, 1:], y[1:, 1:])
    return overlaps(cells.ravel(), np.array([area])).toarray().reshape(cells.shape)
