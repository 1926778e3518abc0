"""Places for the simulated events of a network, which are drawn after their times and nodes."""

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.network.batches import Centres
from convhawkes.families.network.model import NetworkRates
from convhawkes.forecasting.stats.cascades import BACKGROUND, Cascades


def place_cascades(
    cascades: Cascades,
    past: Events,
    rates: NetworkRates,
    centres: list[Centres],
    grid: Grid,
    rng: np.random.Generator,
) -> Floats:
    """Give simulated events their places in km, (N, 2): background first, then their children."""
    places = np.r_[np.c_[past.x, past.y], np.empty((len(cascades.t), 2))]
    drawn = places[len(past) :]
    first = cascades.parent == BACKGROUND
    drawn[first] = _background_places(cascades.node[first], rates, centres, grid, rng)
    sigma, mixture = rates.sigma.numpy(), rates.mixture.numpy()
    for generation in range(1, cascades.generation.max(initial=0) + 1):
        children = np.flatnonzero(cascades.generation == generation)
        widths = sigma[rng.choice(len(mixture), len(children), p=mixture)]
        drawn[children] = rng.normal(places[cascades.parent[children]], widths)
    return drawn


def _background_places(
    node: Ints, rates: NetworkRates, centres: list[Centres], grid: Grid, rng: np.random.Generator
) -> Floats:
    pixel = rng.choice(np.flatnonzero(grid.mask), len(node))
    places = np.stack([axis.ravel()[pixel] for axis in grid.centres()], axis=1)
    places += rng.uniform(-0.5, 0.5, places.shape) * grid.pixel_km

    # Each event comes from one node's density, or keeps the uniform place drawn above.
    loads = np.c_[rates.dense.numpy(), rates.flat.numpy()]
    source = np.empty_like(node)
    for target in np.unique(node):
        chances = loads[target] / loads[target].sum()
        source[node == target] = rng.choice(len(chances), (node == target).sum(), p=chances)
    for index, events in enumerate(centres):
        if len(events):
            chances = events.weight / events.weight.sum()
            around = events[rng.choice(len(events), (source == index).sum(), p=chances)]
            places[source == index] = rng.normal(np.c_[around.x, around.y], float(rates.bandwidth))
    return places
