"""The streets of the simulated town: a grid, cut in two by a winding river with one bridge."""

import numpy as np
import pandas as pd
import shapely

from convhawkes.core.arrays import Floats
from convhawkes.data.roads.road_files import RoadLines

TOWN = "town"
WIDTH_KM = 5.0
HEIGHT_KM = 4.0
BLOCK_KM = 0.25
_BRIDGE_X = 2.625


def river_y(x: Floats) -> Floats:
    return HEIGHT_KM / 2 + 1.1 * np.sin(2 * np.pi * x / 2.5)


def town_roads() -> RoadLines:
    """Every fourth street is a fast avenue, and the one before it is one-way."""
    columns, rows = round(WIDTH_KM / BLOCK_KM), round(HEIGHT_KM / BLOCK_KM)
    corners = np.stack(np.meshgrid(np.arange(columns), np.arange(rows), indexing="ij"), -1)
    eastward = np.stack([corners[:-1], corners[1:]], 2).reshape(-1, 2, 2)
    northward = np.stack([corners[:, :-1], corners[:, 1:]], 2).reshape(-1, 2, 2)
    street = np.r_[eastward[:, 0, 1], northward[:, 0, 0]]
    blocks = (np.r_[eastward, northward] + 0.5) * BLOCK_KM  # (blocks, 2 ends, x and y)
    x, y = blocks[..., 0], blocks[..., 1]
    north_bank = y > river_y(x)
    kept = (north_bank[:, 0] == north_bank[:, 1]) | (x == _BRIDGE_X).all(1)
    inland = np.abs(y - river_y(x)).min(1) > 1
    tags = pd.DataFrame(
        {
            "highway": np.where(street % 4 == 2, "secondary", "residential"),
            "oneway": np.where((street % 4 == 1) & inland, "yes", "no"),
        }
    )
    shapes = shapely.linestrings(blocks[kept])
    return RoadLines(shapes, tags[kept], None, noded=True, name="The simulated town")
