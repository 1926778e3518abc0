"""A network's simulated futures, with the uncertainty of the parameters and of the level."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.base import Limits
from convhawkes.data.records.catalogue import Events
from convhawkes.families.network.batches import Centres, by_node
from convhawkes.families.network.generations import Steps, advanced, expected
from convhawkes.families.network.model import NetworkRates
from convhawkes.families.network.network import Network
from convhawkes.families.network.network_process import NetworkProcess
from convhawkes.families.network.uncertainty import drawn_rates
from convhawkes.forecasting.stats.cascades import BACKGROUND, Cascades, simulate_cascades
from convhawkes.forecasting.stats.laplace import Laplace
from convhawkes.forecasting.stats.level import Level, fit_level, period_edges
from convhawkes.forecasting.stats.stability import refuse_explosion

_DRAWS = 100  # of the parameters, which the paths share
_MOST_PERIODS = 10_000  # of the level, within a horizon
_FADED = 40.0  # mean delays, after which an event triggers no more
_REMEDY = "Shorten the horizon or lower paths"


@dataclass(frozen=True)
class NetworkSampler:
    """Means and simulations between `edges`. Any gap after the history is simulated too."""

    process: NetworkProcess
    laplace: Laplace | None
    edges: Floats  # (P + 1,) days
    limits: Limits

    @property
    def horizon(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @property
    def origin(self) -> float:
        """Where simulation begins: the first edge, or the history's end if that is earlier."""
        return min(float(self.edges[0]), self.process.catalogue.timeline.end)

    @property
    def gap(self) -> float:
        return float(self.edges[0]) - self.origin

    @cached_property
    def level(self) -> Level:
        """The drifting factor on the background, filtered up to the origin."""
        edges = self._past_edges
        observed = np.diff(np.searchsorted(self._past.t, edges))
        background = self._present.background.sum() * np.diff(edges)
        return fit_level(observed, background, self.process.triggered(edges))

    @cached_property
    def means(self) -> Floats:
        """(P, K) events at the fitted parameters, with all offspring to come."""
        edges = self.edges
        so_far = np.zeros((len(edges), len(self._present.nodes)))
        for index in np.flatnonzero(edges > self.origin):
            days = edges[index] - self.origin
            so_far[index] = expected(self._present, days, self._mean_level).count
        return np.diff(so_far, axis=0)

    def warnings(self) -> list[str]:
        catalogue = self.process.catalogue
        if self.edges[0] >= catalogue.timeline.start:
            return self.level.warnings()
        first = catalogue.clock.label(catalogue.timeline.start)
        return [
            f"The start is before the history begins, at {first}. No earlier events are assumed."
        ]

    def steady(self, network: Network | None = None) -> Network:
        """The fit, or a refit given at the origin, advanced to the first edge for the planner.

        Its background is constant, and scaled to give as many events as under the drifting level.
        """
        edges, levels = self._mean_level
        network = advanced(network or self._present, self.gap, self._mean_level)
        quiet = replace(network, state=0 * network.state)
        drifting = expected(quiet, self.horizon, (edges - self.gap, levels)).count.sum()
        ratio = drifting / expected(quiet, self.horizon).count.sum()
        return replace(network, background=network.background * ratio)

    def sample(
        self, paths: int, rng: np.random.Generator, scatter: np.random.Generator | None = None
    ) -> tuple[Events, Ints]:
        """The events of many futures, in no order, and the path of each.

        Places are more work: they are drawn from `scatter` if it is given, and are 0 otherwise.
        """
        days = self.gap + self.horizon
        levels = self._drawn_levels(paths, rng)
        groups = np.array_split(np.arange(paths), min(paths, _DRAWS))
        draws = drawn_rates(self.process.model, self.laplace, len(groups), rng)
        events = 0
        pieces = []
        for group, rates in zip(groups, draws, strict=True):
            decay = float(rates.decay)
            parents = self._past.between(self.origin - _FADED / decay, self.origin)
            past = parents.node, np.exp(-decay * (self.origin - parents.t))
            hawkes = rates.background.numpy(), rates.branching.numpy(), decay
            level = self._mean_level[0], levels[group]
            drawn = simulate_cascades(*hawkes, days, rng, past, len(group), self.limits, level)
            events += len(drawn.t)
            self.limits.check("simulated_events", events, _REMEDY)
            places: Floats = np.zeros((len(drawn.t), 2))
            if scatter is not None and self.process.grid is not None:
                places = self._places(drawn, parents, rates, scatter)
            columns = self.origin + drawn.t, *places.T, drawn.node, group[drawn.path]
            pieces.append([column[drawn.t >= self.gap] for column in columns])
        t, x, y, node, path = map(np.concatenate, zip(*pieces, strict=True))
        return Events(t, x, y, np.zeros(len(t)), node, np.arange(len(t))), path

    def _drawn_levels(self, paths: int, rng: np.random.Generator) -> Floats:
        """Each path's level in the periods of `_mean_level`, unless the paths are too large."""
        mean = float(expected(self._present, self.gap + self.horizon, self._mean_level).count.sum())
        self.limits.check("simulated_events", paths * mean, _REMEDY)
        refuse_explosion(self._present.branching, mean, self.process.model.events)
        edges = self._mean_level[0]
        self.limits.check("cell_bins", paths * len(edges), _REMEDY)
        return self.level.sample(len(edges) - 1, paths, rng)

    def _places(
        self, cascades: Cascades, past: Events, rates: NetworkRates, rng: np.random.Generator
    ) -> Floats:
        """Give simulated events their places in km, (N, 2): background first, then children."""
        places = np.r_[np.c_[past.x, past.y], np.empty((len(cascades.t), 2))]
        drawn = places[len(past) :]
        first = cascades.parent == BACKGROUND
        drawn[first] = self._background_places(cascades.node[first], rates, rng)
        sigma, mixture = rates.sigma.numpy(), rates.mixture.numpy()
        for generation in range(1, cascades.generation.max(initial=0) + 1):
            children = np.flatnonzero(cascades.generation == generation)
            widths = sigma[rng.choice(len(mixture), len(children), p=mixture)]
            drawn[children] = rng.normal(places[cascades.parent[children]], widths)
        return drawn

    def _background_places(
        self, node: Ints, rates: NetworkRates, rng: np.random.Generator
    ) -> Floats:
        grid = self.process.grid
        assert grid is not None
        pixel = rng.choice(np.flatnonzero(grid.mask), len(node))
        places = np.stack([axis.ravel()[pixel] for axis in grid.centres()], axis=1)
        places += rng.uniform(-0.5, 0.5, places.shape) * grid.pixel_km

        # Each event comes from one node's density, or keeps the uniform place drawn above.
        loads = np.c_[rates.dense.numpy(), rates.flat.numpy()]
        source = np.empty_like(node)
        for target in np.unique(node):
            chances = loads[target] / loads[target].sum()
            source[node == target] = rng.choice(len(chances), (node == target).sum(), p=chances)
        for index, events in enumerate(self._centres):
            if len(events):
                chosen = source == index
                chances = events.weight / events.weight.sum()
                around = events[rng.choice(len(events), chosen.sum(), p=chances)]
                places[chosen] = rng.normal(np.c_[around.x, around.y], float(rates.bandwidth))
        return places

    @cached_property
    def _centres(self) -> list[Centres]:
        return by_node(self.process.centres, len(self.process.catalogue.nodes))

    @cached_property
    def _past(self) -> Events:
        return self.process.catalogue.events.before(self.origin)

    @cached_property
    def _present(self) -> Network:
        return self.process.network(self.origin)

    @cached_property
    def _past_edges(self) -> Floats:
        """The level's past periods, from the first event: a new history may begin later."""
        if not len(self._past):
            return np.array([self.origin])
        edges = period_edges(self._past.t[0], self.origin)
        shortest = (self.gap + self.horizon) / _MOST_PERIODS
        if edges[1] - edges[0] >= shortest:
            return edges
        return np.arange(self.origin, self._past.t[0], -shortest)[::-1]

    @cached_property
    def _mean_level(self) -> Steps:
        """The expected level as a step function, with edges in days from the origin."""
        days = self.gap + self.horizon
        past = self._past_edges
        step = past[1] - past[0] if len(past) > 1 else max(1.0, days / _MOST_PERIODS)
        periods = math.ceil(days / step)
        return step * np.arange(periods + 1), self.level.expected(periods)
