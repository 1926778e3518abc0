"""The built-in example: a simulated town of nine districts, with known links."""

import numpy as np
import pandas as pd
import shapely

from convhawkes.core.arrays import Floats
from convhawkes.data.regions.polygons import Polygons
from convhawkes.forecasting.stats.cascades import BACKGROUND, simulate_cascades

DAYS = 180.0
DECAY = 0.8  # per day
SIGMA_KM = 0.3  # of a child's offset from its parent
_SIDE_KM = 2.0  # of a square district
_SPREAD_KM = 0.5  # of background events about their district's middle
# In reading order on the map: background events a day, and one event's children in its district.
_DISTRICTS = {
    "Heath": (0.30, 0.15),
    "Northgate": (0.90, 0.10),
    "Quarry": (0.25, 0.20),
    "Mill": (0.35, 0.20),
    "Market": (0.60, 0.45),
    "Station": (0.45, 0.30),
    "Meadow": (0.20, 0.10),
    "Old Town": (0.80, 0.15),
    "Harbour": (0.40, 0.50),
}
_LINKS = {
    ("Market", "Mill"): 0.25,
    ("Market", "Old Town"): 0.15,
    ("Station", "Market"): 0.30,
    ("Harbour", "Station"): 0.35,
    ("Mill", "Heath"): 0.15,
}
NODES = tuple(_DISTRICTS)
_MIDDLES = _SIDE_KM * np.array([(index % 3 + 0.5, 2.5 - index // 3) for index in range(len(NODES))])


def true_rates() -> tuple[Floats, Floats]:
    """The background and the branching matrix, in the order of NODES."""
    background, at_home = np.array(list(_DISTRICTS.values())).T
    branching = np.diag(at_home)
    for (source, target), children in _LINKS.items():
        branching[NODES.index(target), NODES.index(source)] = children
    return background, branching


def example_table(seed: int, days: float = DAYS) -> pd.DataFrame:
    """Time in days, x and y in km, and node. A child lies near its parent, whatever its node."""
    rng = np.random.default_rng(seed)
    cascades = simulate_cascades(*true_rates(), DECAY, days, rng)
    places = rng.normal(_MIDDLES[cascades.node], _SPREAD_KM)
    for child in np.flatnonzero(cascades.parent != BACKGROUND):
        places[child] = rng.normal(places[cascades.parent[child]], SIGMA_KM)
    nodes = np.array(NODES)[cascades.node]
    table = pd.DataFrame({"time": cascades.t, "x": places[:, 0], "y": places[:, 1], "node": nodes})
    table.attrs["name"] = "simulated town"
    return table.sort_values("time", ignore_index=True)


def polygons() -> Polygons:
    squares = shapely.box(*(_MIDDLES - _SIDE_KM / 2).T, *(_MIDDLES + _SIDE_KM / 2).T)
    return Polygons(NODES, squares, None)
