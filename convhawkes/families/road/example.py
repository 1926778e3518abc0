"""The built-in example: events in the simulated town, from a road model with known parameters."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import PLANAR, Projection
from convhawkes.data.roads.cells import anchor_cells, road_cells
from convhawkes.data.roads.street_network import build_network
from convhawkes.data.roads.town import HEIGHT_KM, WIDTH_KM, river_y, town_roads
from convhawkes.data.roads.travel import road_travel
from convhawkes.families.road.cell_shapes import CellShapes
from convhawkes.families.road.count_process import CountProcess, Dispersion, Drivers

SOURCE = "simulated river town"
ALPHA = 0.08  # an event's mean children in its own cell
BETA = 1 / 40  # per second of travel
DISPERSION = 1.5
LAGS = 0.55 ** np.arange(7) / (0.55 ** np.arange(7)).sum()
_WEEK = np.array([0.9, 0.85, 0.9, 0.95, 1.15, 1.3, 0.95])  # factors on the baseline, from day 0
_BURN_IN = 42  # days that are simulated and discarded; whole weeks


def exponential(seconds: Floats) -> Floats:
    return ALPHA * np.exp(-BETA * seconds)


def example_table(
    seed: int,
    days: int = 365,
    offspring: Callable[[Floats], Floats] = exponential,
    even: bool = False,
) -> pd.DataFrame:
    """`time` in days and `x`, `y` in km. `offspring` is alpha * W, of the travel time.

    The baseline is a gamma factor for each cell, times a peak by the river unless `even` is set.
    """
    roads = RoadsSettings()
    limits = Limits()
    rng = np.random.default_rng(seed)
    region = Grid(0, 0, WIDTH_KM, HEIGHT_KM, np.ones((1, 1), bool))
    network = build_network(town_roads(), Projection(PLANAR, None), region, roads)
    cells = road_cells(network, region, roads.cell_km, roads.snap_km, limits)
    network, anchors = anchor_cells(network, cells)
    travel = road_travel(network.graph(), anchors, cells.centres(), roads.cutoff, limits)

    x, y = cells.centres().T
    waterfront = np.exp(-(((y - river_y(x)) / 0.7) ** 2))
    trend = 0.04 + 0.2 * (waterfront.mean() if even else waterfront)
    rates = trend * rng.gamma(4, 1 / 4, len(cells))
    influence = travel.matrix(offspring(travel.distances.astype(np.float64)))
    process = CountProcess(rates, influence, LAGS, Dispersion(DISPERSION))
    nothing = np.zeros((len(LAGS), len(cells)))
    factors = np.resize(_WEEK, _BURN_IN + days)
    steps = process.paths(nothing, Drivers(factors, np.ones(len(factors))), 1, rng, limits)
    counts = np.concatenate([drawn for _, drawn in steps])
    events = CellShapes(cells, region).scatter(counts[_BURN_IN:], np.arange(days + 1.0), rng)
    table = pd.DataFrame({"time": events.t, "x": events.x, "y": events.y})
    table.attrs["name"] = SOURCE
    return table
