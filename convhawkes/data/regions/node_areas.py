"""The polygons of a network's nodes."""

import json
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from convhawkes.core.arrays import Ints
from convhawkes.core.errors import InputError
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.catalogue import UNKNOWN_NODE, Catalogue, Events
from convhawkes.data.records.projection import LONLAT, Projection
from convhawkes.data.regions.node_tables import match_names
from convhawkes.data.regions.polygons import Polygons, plane_around

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NodeAreas:
    nodes: tuple[str, ...]  # those that have a polygon
    wkb: tuple[str, ...]  # hexadecimal, in km
    projection: Projection
    titles: tuple[str, ...] = ()  # of the same nodes, if their polygon file has better names

    @classmethod
    def of(
        cls, polygons: Polygons, nodes: tuple[str, ...], catalogue: Catalogue | None = None
    ) -> Self:
        """Pair polygons with nodes by name, and failing that by where the nodes' events lie."""
        projection = (
            catalogue.projection if catalogue and catalogue.projection else plane_around(polygons)
        )
        shapes = polygons.in_plane(projection)
        polygon = match_names(nodes, polygons.names)
        if catalogue and catalogue.projection and catalogue.nodes:
            # Polygons without names are numbered, which says nothing of numbered nodes.
            numbered = polygons.names == tuple(str(i + 1) for i in range(len(shapes)))
            by_place = _homes(shapes, catalogue.events, len(nodes))
            guessed = (by_place != UNKNOWN_NODE) & (by_place != polygon)
            if not numbered:
                guessed &= (polygon == UNKNOWN_NODE) & ~np.isin(by_place, polygon)
            polygon = np.where(guessed, by_place, polygon)
            if guessed.any():
                log.info("%d nodes take the polygon that holds most of their events.", sum(guessed))
        found = polygon != UNKNOWN_NODE
        if not found.any():
            raise InputError(
                f"No polygon of data.areas is named as a node: they are {polygons.names[0]}, ..., "
                f"and the nodes {nodes[0]}, ... Set data.area_name to their column of node names."
            )
        if lacking := np.array(nodes)[~found].tolist():
            log.warning("%d nodes have no polygon: %s.", len(lacking), ", ".join(lacking[:8]))
        wkb = shapely.to_wkb(shapes[polygon[found]], hex=True)
        titles = tuple(polygons.titles[i] for i in polygon[found]) if polygons.titles else ()
        return cls(tuple(np.array(nodes)[found].tolist()), tuple(wkb), projection, titles)

    def shapes(self) -> dict[str, Any]:
        return dict(zip(self.nodes, shapely.from_wkb(self.wkb), strict=True))

    def shapes_of(self, names: Sequence[str]) -> Shapes:
        """In the order of `names`, with None for one that has no polygon."""
        return np.array(list(map(self.shapes().get, names)), object)

    def label(self, catalogue: Catalogue) -> Catalogue:
        """Give each event the node whose polygon it lies in."""
        polygon = _containing(shapely.from_wkb(self.wkb), catalogue.events)
        nodes = catalogue.nodes or self.nodes
        node = np.r_[match_names(self.nodes, nodes), UNKNOWN_NODE][polygon]
        return replace(catalogue, events=replace(catalogue.events, node=node), nodes=nodes)

    def geojson(self, table: pd.DataFrame) -> dict[str, Any]:
        """A feature for each row, named in `node`; in degrees, unless the events are planar."""
        return geojson(table, self.shapes_of(table["node"]), self.projection)


def geojson(table: pd.DataFrame, shapes: Iterable[Any], projection: Projection) -> dict[str, Any]:
    """A feature for each row and its shape in km; in degrees, unless the events are planar."""
    degrees = Projection(LONLAT, projection.plane_crs)
    features = []
    for row, shape in zip(table.to_dict("records"), shapes, strict=True):
        shape = shapely.transform(shape, lambda km: np.stack(degrees.from_km(*km.T), 1).round(7))
        geometry = json.loads(shapely.to_geojson(shapely.orient_polygons(shape))) if shape else None
        features.append({"type": "Feature", "properties": row, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def _containing(shapes: Any, events: Events) -> Ints:
    points = shapely.STRtree(shapely.points(events.x, events.y))
    polygons, inside = points.query(shapes, "intersects")
    polygon = np.full(len(events), UNKNOWN_NODE)
    polygon[inside] = polygons
    return polygon


def _homes(shapes: Any, events: Events, nodes: int) -> Ints:
    """For each node, the polygon that holds more than half of its events, if one does."""
    events = events[events.node != UNKNOWN_NODE]
    pairs = np.c_[events.node, _containing(shapes, events)]
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    most = pairs[2 * counts > np.bincount(events.node, minlength=nodes)[pairs[:, 0]]]
    homes = np.full(nodes, UNKNOWN_NODE)
    homes[most[:, 0]] = most[:, 1]
    return homes
