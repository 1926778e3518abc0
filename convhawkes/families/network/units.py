"""Where a network's nodes lie."""

import numpy as np
import pandas as pd
import shapely

from convhawkes.data.records.catalogue import Catalogue
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.forecasting.result.outlook import Units


def node_units(
    nodes: tuple[str, ...], areas: NodeAreas | None, catalogue: Catalogue | None
) -> Units:
    """Their polygons; failing those, the median place of each one's events."""
    if areas is not None or catalogue is None or catalogue.projection is None:
        return Units.named("node" if areas is None else "district", nodes, areas)
    events = catalogue.events
    middles = pd.DataFrame({"x": events.x, "y": events.y}).groupby(events.node).median()
    shapes = np.full(len(nodes), None)
    shapes[middles.index] = shapely.points(middles.to_numpy())
    return Units("node", catalogue.projection, names=nodes, shapes=shapes)
