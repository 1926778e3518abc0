"""A network model on its events, in days and km."""

import logging
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import shapely
import torch
from scipy.sparse import csr_array

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.base import Limits
from convhawkes.data.grid import Grid
from convhawkes.data.records import Catalogue, Events, Split
from convhawkes.families.network.model import Batch, NetworkHawkes, Rates
from convhawkes.families.network.network import Network
from convhawkes.families.network.places import place_cascades
from convhawkes.families.network.prepare import make_batch
from convhawkes.families.network.sums import by_node, decayed_counts
from convhawkes.forecasting.cascades import Cascades, simulate_cascades
from convhawkes.kernels.backends.footprints import Edges, gaussian_spread

log = logging.getLogger(__name__)

_CELLS = 200  # on a side, across an area that is not a box


@dataclass(frozen=True)
class NetworkProcess:
    model: NetworkHawkes
    catalogue: Catalogue
    centres: Events  # of the background's density: the training events, with weights as marks

    @property
    def grid(self) -> Grid | None:
        """None for a model of time alone."""
        return None if self.model.offsets is None else self.catalogue.grid

    @torch.no_grad()
    def rates(self) -> Rates:
        return Rates(*(value.cpu() for value in vars(self.model.rates()).values()))

    def batch(self, split: Split, part: int = 0, parts: int = 1) -> Batch:
        """One of `parts` stretches of a split, each with about as many events."""
        start, end = self.catalogue.timeline.window(split)
        times = self.catalogue.split(split).t
        cuts = np.r_[times, end][np.arange(1, parts) * len(times) // parts]
        start, end = np.r_[start, cuts, end][part : part + 2]
        return self._batch(self.catalogue.events.between(start, end), start, end)

    @torch.no_grad()
    def declustered(self) -> Self:
        """With each centre weighted by the chance that it is a background event."""
        rates = self.model.rates()
        allowed = self.model.layout.allowed
        batch = self._batch(self.centres, -np.inf, np.inf)
        background = self.model.intensity(batch, rates, np.zeros_like(allowed))
        chance = background / self.model.intensity(batch, rates, allowed)
        return replace(self, centres=replace(self.centres, mark=chance.cpu().numpy()))

    def has_training_events(self) -> bool:
        """False once the history is replaced by one that does not repeat them."""
        counts = np.bincount(self.catalogue.split("train").node, None, len(self.catalogue.nodes))
        return np.array_equal(counts, self.model.layout.counts)

    def now(self, start: Any) -> float:
        """The setting `start` in days; by default, the end of the history."""
        clock = self.catalogue.clock
        timeline = self.catalogue.timeline
        now = timeline.end if start is None else float(clock.days(start, "start")[0])
        if not timeline.start <= now <= timeline.end:
            log.warning(
                "start=%s lies outside the history, %s to %s. No other events are assumed.",
                *(start, clock.label(timeline.start), clock.label(timeline.end)),
            )
        return now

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
        """Summed over the nodes in `rows`, at points in time order."""
        rates = self.model.rates()
        sums = {
            name: getattr(rates, name)[rows].sum(0, keepdim=True)
            for name in ("flat", "dense", "branching")
        }
        batch = self._batch(replace(points, node=np.zeros(len(points), np.int64)), -np.inf, np.inf)
        allowed = self.model.layout.allowed[rows].max(0)[None]
        return self.model.intensity(batch, replace(rates, **sums), allowed).cpu().numpy()

    def in_time(self, t: Floats, node: Ints) -> tuple[Floats, Floats]:
        """Each (time, node) pair's events a day over the whole plane, and an antiderivative."""
        rates = self.rates()
        rate = rates.background.numpy()[node]
        integral = rate * (t - self.catalogue.timeline.start)
        for source, parents in enumerate(self._by_node(self.catalogue.events)):
            if len(parents):
                children = rates.branching.numpy()[node, source]
                state = decayed_counts(parents.t, t, rates.decay).numpy()
                rate += children * float(rates.decay) * state
                integral += children * (np.searchsorted(parents.t, t) - state)
        return rate, integral

    def integrals(self, edges: Floats) -> Floats:
        """The intensity's integral between consecutive times, over the whole plane: (P, K)."""
        node, t = np.meshgrid(np.arange(len(self.catalogue.nodes)), edges)
        return np.diff(self.in_time(t.ravel(), node.ravel())[1].reshape(t.shape), axis=0)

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
        counts = np.bincount(self.centres.node, self.centres.mark, len(dense))
        flat = float(rates.flat[rows].sum()) + dense[counts == 0].sum()
        per_day = flat * _coverage(area, (grid.x_edges, grid.y_edges))[grid.mask].mean()
        masses = dense[self.centres.node] * self.centres.mark / counts[self.centres.node]
        per_day += inside(self.centres, masses, rates.bandwidth.expand(2))

        left, right = (np.exp(-float(rates.decay) * (t - past.t).clip(0)) for t in (start, end))
        masses = rates.branching[rows].sum(0).numpy()[past.node] * (left - right)
        shares = zip(rates.sigma, rates.mixture.tolist(), strict=True)
        triggered = sum(weight * inside(past, masses, sigma) for sigma, weight in shares)
        return float(per_day * (end - start) + triggered)

    def cascades(
        self, now: float, horizon: float, paths: int, rng: np.random.Generator, limits: Limits
    ) -> Cascades:
        """Futures in time, whose parents are numbered from the first event before `now`."""
        rates = self.rates()
        past = self.catalogue.events.before(now)
        background = rates.background.numpy()
        branching = rates.branching.numpy()
        decay = float(rates.decay)
        fading = past.node, np.exp(-decay * (now - past.t))
        return simulate_cascades(background, branching, decay, horizon, rng, fading, paths, limits)

    def simulate(self, now: float, horizon: float, seed: int, limits: Limits) -> Events:
        rng = np.random.default_rng(seed)
        drawn = self.cascades(now, horizon, 1, rng, limits)
        rates = self.rates()
        past = self.catalogue.events.before(now)
        if self.grid is None:
            return Events.of(now + drawn.t, node=drawn.node)
        x, y = place_cascades(drawn, past, rates, self._by_node(self.centres), self.grid, rng).T
        return Events.of(now + drawn.t, x, y, node=drawn.node)

    def _batch(self, targets: Events, start: float, end: float) -> Batch:
        history = self.catalogue.events
        nodes = len(self.catalogue.nodes)
        return make_batch(history, targets, (start, end), self.centres, nodes, self.grid)

    def _by_node(self, events: Events) -> list[Events]:
        return by_node(events, len(self.catalogue.nodes))


def _coverage(area: Any, edges: Edges) -> Floats:
    """The share of each cell, (H, W), that lies in the area."""
    x, y = np.meshgrid(*edges)
    cells = shapely.box(x[:-1, :-1], y[:-1, :-1], x[1:, 1:], y[1:, 1:])
    shapely.prepare(area)
    covered = shapely.contains(area, cells).astype(float)
    cut = shapely.intersects(area, cells) & (covered == 0)
    covered[cut] = shapely.area(shapely.intersection(cells[cut], area)) / shapely.area(cells[cut])
    return covered
