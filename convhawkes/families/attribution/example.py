"""The simulation of Hegemann, Lewis and Bertozzi (2013): independent, identical streams."""

import numpy as np

from convhawkes.data.records.catalogue import Catalogue, Events, Resolution, Timeline
from convhawkes.data.records.clock import Clock
from convhawkes.forecasting.stats.cascades import simulate_cascades

TRUE_PARAMETERS = (0.01, 0.5, 0.1)  # background, branching, decay
DAYS = 7500.0  # the paper gives no window; this one reproduces its table of background rates


def simulate_rivalries(rng: np.random.Generator, nodes: int = 5, days: float = DAYS) -> Events:
    background, branching, decay = TRUE_PARAMETERS
    drawn = simulate_cascades(
        np.full(nodes, background), branching * np.eye(nodes), decay, days, rng
    )
    order = np.argsort(drawn.t)
    return Events.of(drawn.t[order], node=drawn.node[order])


def example_catalogue(rng: np.random.Generator) -> Catalogue:
    days = 10 * DAYS  # so that the scores of a single run are not mostly luck
    nodes = ("Ash - Birch", "Ash - Cedar", "Birch - Cedar", "Cedar - Elm", "Elm - Fir")
    return Catalogue(
        events=simulate_rivalries(rng, len(nodes), days),
        timeline=Timeline(0.0, 0.0, days, days, days),
        clock=Clock(dated=False),
        projection=None,
        grid=None,
        resolution=Resolution(0.0, 0.0),
        nodes=nodes,
        marked=False,
        dropped={},
        source="simulated rivalries",
    )
