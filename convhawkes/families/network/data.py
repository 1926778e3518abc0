"""The events of the network model, each with its node."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.read_catalogue import read_catalogue
from convhawkes.data.records.catalogue import UNKNOWN_NODE, Catalogue
from convhawkes.data.records.projection import PLANAR
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.data.regions.polygons import read_polygons
from convhawkes.families.network import example
from convhawkes.families.network.settings import NetworkSettings
from convhawkes.forecasting.result.units import Units

log = logging.getLogger(__name__)

_VALUES_A_PAIR = 100  # two matrices, each with its gradient and L-BFGS's memory
_VALUES_AN_EVENT_AND_NODE = 8  # an allowance for the sums that the backward pass keeps


def read_labelled(
    settings: TrainSettings, table: pd.DataFrame | None
) -> tuple[Catalogue, NodeAreas | None]:
    """Read `table`, else the file, else the simulated town; and the nodes' polygons, if any."""
    assert isinstance(settings.model, NetworkSettings)
    data = settings.data
    limits = settings.limits
    polygons = None
    if settings.raster.paths:
        log.warning("model=network uses no rasters: raster.paths is ignored.")
    if table is None and data.path is None:
        table = example.example_table(settings.seed)
        polygons = example.polygons()
        data = data.model_copy(update={"crs": PLANAR, "time_format": "days"})
    if data.areas is not None:
        polygons = read_polygons(data.areas, data.area_name)
    placeless = settings.model.kernel == "none" and data.areas is None
    catalogue = read_catalogue(
        data,
        size=settings.raster.size,
        seed=settings.seed,
        limits=limits,
        table=table,
        coordinates="ignored" if placeless else "optional",
    )
    areas = None
    if polygons is not None:
        areas = NodeAreas.of(polygons, catalogue.nodes or polygons.names, catalogue)
    catalogue = labelled_only(catalogue, areas)
    if not len(catalogue.split("train")):
        raise InputError("No event of the training period has a node. Move data.val_start.")
    nodes = len(catalogue.nodes)
    remedy = "Choose a coarser column as data.columns.node"
    limits.check("nodes", nodes, remedy)
    values = _VALUES_A_PAIR * nodes + _VALUES_AN_EVENT_AND_NODE * len(catalogue.events)
    limits.check("table_values", nodes * values, remedy)
    if catalogue.grid is None and not placeless:
        log.info("There are no coordinates: the model is one of time alone.")
    return catalogue, areas


def labelled_only(catalogue: Catalogue, areas: NodeAreas | None) -> Catalogue:
    """Leave out the events without a node. If none has one, the polygons give them theirs."""
    reason = "without a node"
    if (catalogue.events.node == UNKNOWN_NODE).all() and areas and catalogue.projection:
        log.info("Each event takes the polygon of data.areas that it lies in as its node.")
        catalogue = areas.label(catalogue)
        reason = "outside data.areas"
    unknown = catalogue.events.node == UNKNOWN_NODE
    if unknown.all():
        raise InputError(
            f"No event of {catalogue.source} has a node. Set data.columns.node to a column of "
            "areas or groups, or data.areas to polygons that hold the events."
        )
    if not (count := int(np.count_nonzero(unknown))):
        return catalogue
    log.warning("Rows left out: %s %s.", f"{count:,}", reason)
    dropped = {**catalogue.dropped, reason: count}
    return replace(catalogue, events=catalogue.events[~unknown], dropped=dropped)


def node_units(
    nodes: tuple[str, ...], areas: NodeAreas | None, catalogue: Catalogue | None
) -> Units:
    """The nodes with their polygons; failing those, the median place of each one's events."""
    if areas is not None or catalogue is None or catalogue.projection is None:
        return Units.named("node" if areas is None else "district", nodes, areas)
    events = catalogue.events
    middles = pd.DataFrame({"x": events.x, "y": events.y}).groupby(events.node).median()
    shapes = np.full(len(nodes), None)
    shapes[middles.index] = shapely.points(middles.to_numpy())
    return Units("node", catalogue.projection, names=nodes, shapes=shapes)
