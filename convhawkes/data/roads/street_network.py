"""The road network: straight segments between nodes, in km."""

import logging
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import PLANAR, Projection
from convhawkes.data.roads.road_files import RoadLines, read_roads
from convhawkes.data.roads.speeds import road_speeds
from convhawkes.data.roads.town import TOWN, town_roads

log = logging.getLogger(__name__)

_THROUGH_ROAD_KM = 2.0  # a shorter connected component is a fragment or a one-way stub
_SAME_PLACE_KM = 1e-6  # vertices are rounded to this, and equal ones become one node


@dataclass(frozen=True)
class RoadNetwork:
    points: Floats  # (nodes, 2)
    ends: Ints  # (segments, 2) nodes
    kmh: Floats  # (segments, 2) along and against; 0 where closed

    @property
    def km(self) -> Floats:
        return np.hypot(*(self.points[self.ends[:, 1]] - self.points[self.ends[:, 0]]).T)

    def graph(self) -> sparse.csr_array:
        """The adjacency matrix: seconds from row to column, by the quickest direct segment."""
        open_ways = self.kmh.ravel() > 0
        tails = self.ends.ravel()[open_ways]
        heads = self.ends[:, ::-1].ravel()[open_ways]
        # A sparse matrix would take 0 seconds for no road.
        km = np.repeat(np.maximum(self.km, _SAME_PLACE_KM), 2)
        seconds = 3600 * km[open_ways] / self.kmh.ravel()[open_ways]
        nodes = len(self.points)
        order = np.argsort(seconds)
        best = order[np.unique((tails * nodes + heads)[order], return_index=True)[1]]
        return sparse.csr_array((seconds[best], (tails[best], heads[best])), (nodes, nodes))

    def components(self, connection: str = "weak") -> tuple[Ints, Floats]:
        """Each segment's connected component (-1 if it joins two), and each component's km."""
        count, label = connected_components(self.graph(), connection=connection)
        tail, head = label[self.ends].T
        km = np.bincount(tail, self.km * (tail == head), count).astype(np.float64)
        return np.where(tail == head, tail, -1), km

    def through_roads(self) -> Bools:
        """(segments,) those that are not on a short fragment or a one-way stub."""
        component, km = self.components("strong")
        return np.r_[km, 0][component] >= min(_THROUGH_ROAD_KM, km.max())

    def nearest_share(self, segment: Ints, points: Floats) -> Floats:
        """How far along each segment, from 0 to 1, it comes nearest to its point."""
        tail, head = self.points[self.ends[segment].T]
        along = ((points - tail) * (head - tail)).sum(1)
        return np.clip(along / np.maximum(((head - tail) ** 2).sum(1), 1e-18), 0, 1)

    def at(self, segment: Ints, share: Floats) -> Floats:
        tail, head = self.points[self.ends[segment].T]
        return tail + share[:, None] * (head - tail)

    def split(self, segment: Ints, share: Floats) -> tuple[Self, Ints]:
        """Add a node at each `share` of the way along its segment; return the network and nodes."""
        inner = (share > 1e-9) & (share < 1 - 1e-9)
        fresh = len(self.points) + np.cumsum(inner) - 1
        nodes = np.where(inner, fresh, self.ends[segment, np.rint(share).astype(int)])
        every = np.arange(len(self.ends))
        owner = np.r_[every, segment[inner], every]
        place = np.r_[np.zeros(len(every)), share[inner], np.ones(len(every))]
        order = np.lexsort((place, owner))
        chain = np.r_[self.ends[:, 0], fresh[inner], self.ends[:, 1]][order]
        owner = owner[order]
        linked = owner[:-1] == owner[1:]
        points = np.r_[self.points, self.at(segment[inner], share[inner])]
        ends = np.c_[chain[:-1], chain[1:]][linked]
        return type(self)(points, ends, self.kmh[owner[1:][linked]]), nodes

    def linked(self, tails: Ints, heads: Ints, kmh: Floats) -> Self:
        """The network with a two-way segment added from each tail to its head."""
        ends = np.r_[self.ends, np.c_[tails, heads]]
        return replace(self, ends=ends, kmh=np.r_[self.kmh, np.c_[kmh, kmh]])


def read_network(
    roads: RoadsSettings, projection: Projection, region: Grid
) -> tuple[RoadNetwork, RoadLines]:
    lines = town_roads() if roads.path == TOWN else read_roads(roads)
    network = build_network(lines, projection, region, roads)
    report_network(network, lines.name)
    return network, lines


def build_network(
    lines: RoadLines, projection: Projection, region: Grid, roads: RoadsSettings
) -> RoadNetwork:
    """The usable roads in the region, and in a margin as wide as a trip out and back can reach."""
    kmh = road_speeds(lines.tags, roads)
    if not kmh.any():
        raise InputError(
            f"{lines.name} holds no usable roads: none of its {len(kmh):,} lines is open to "
            f"roads.mode={roads.mode}. Try the other mode, or open a class with roads.speeds."
        )
    vertices, line = shapely.get_coordinates(lines.shapes, return_index=True)
    if lines.crs == PLANAR != projection.crs:
        raise InputError(
            f"{lines.name} is planar but the events are not. Set roads.crs to its CRS."
        )
    source = projection if lines.crs is None else Projection(lines.crs, projection.plane_crs)
    points = np.stack(source.to_km(*vertices.T), 1)
    first = np.flatnonzero((line[:-1] == line[1:]) & (kmh.max(1)[line[1:]] > 0))
    first = first[np.isfinite(points[first] + points[first + 1]).all(1)]
    low, high = np.sort([points[first], points[first + 1]], axis=0)
    gap = np.maximum(low - (region.east, region.north), (region.west, region.south) - high).max(1)
    if not (gap <= roads.snap_km).any():
        raise roads_miss_events(lines, projection, region)
    first = first[gap <= roads.snap_km + kmh.max() * roads.cutoff / 3600 / 2]

    pairs = np.rint(points[np.c_[first, first + 1]] / _SAME_PLACE_KM)  # (segments, 2, 2)
    places, ends = np.unique(pairs @ [1, 1j], return_inverse=True)
    apart = ends[:, 0] != ends[:, 1]
    nodes = np.c_[places.real, places.imag] * _SAME_PLACE_KM
    network = RoadNetwork(nodes, ends[apart], kmh[line[first]][apart])
    return network if lines.noded else _mended(network, roads)


def roads_miss_events(lines: RoadLines, projection: Projection, region: Grid) -> InputError:
    corners = projection.from_km(
        *np.array([[region.west, region.east], [region.south, region.north]])
    )
    events, streets = (
        ",".join(f"{edge:.7g}" for edge in box)
        for box in (np.ravel(corners, "F"), shapely.total_bounds(lines.shapes))
    )
    return InputError(
        f"The roads miss the events: {lines.name} covers [{streets}] in "
        f"{(lines.crs or projection.crs)[:40]}, and the events [{events}] in "
        f"{projection.crs[:40]}. Check roads.path, roads.crs and data.crs."
    )


def _mended(network: RoadNetwork, roads: RoadsSettings) -> RoadNetwork:
    if roads.join_metres:
        network = _join_loose_ends(network, roads.join_metres / 1000)
    if roads.join_crossings is None:
        # In a map that hangs together without them, such crossings are bridges and tunnels.
        km = network.components()[1]
        return _join_crossings(network) if km.max() < km.sum() / 2 else network
    return _join_crossings(network) if roads.join_crossings else network


def _join_loose_ends(network: RoadNetwork, within_km: float) -> RoadNetwork:
    """Link each dead end to the nearest point of every nearby segment of another road."""
    loose = np.flatnonzero(np.bincount(network.ends.ravel()) == 1)
    tree = shapely.STRtree(shapely.linestrings(network.points[network.ends]))
    found, segment = tree.query(shapely.points(network.points[loose]), "dwithin", within_km)
    end = loose[found]
    # A segment is of the end's own road if it can be reached in a few steps.
    size = len(network.points)
    steps = sparse.csr_array((np.ones(len(network.ends)), network.ends.T), (size, size))
    steps = steps + steps.T + sparse.eye_array(size)
    close = (steps[loose] @ steps).tocsr()
    share = network.nearest_share(segment, network.points[end])
    nearer = network.ends[segment, np.rint(share).astype(int)]
    same_road = (network.ends[segment] == end[:, None]).any(1)
    if len(end):
        same_road |= (close[found, nearer] > 0) & (share % 1 == 0)
    end = end[~same_road]
    segment = segment[~same_road]
    share = share[~same_road]
    if len(end):
        log.info("Joined %d loose ends to lines within %g m.", len(set(end)), within_km * 1000)
    joined, nodes = network.split(segment, share)
    return joined.linked(end, nodes, network.kmh[segment].max(1))


def _join_crossings(network: RoadNetwork) -> RoadNetwork:
    segments = shapely.linestrings(network.points[network.ends])
    one, other = shapely.STRtree(segments).query(segments, "intersects")
    strangers = (network.ends[one][:, :, None] != network.ends[other][:, None]).all((1, 2))
    one, other = one[strangers & (one < other)], other[strangers & (one < other)]
    if len(one):
        log.info("Joined %d crossings with no shared vertex (roads.join_crossings).", len(one))
    points = shapely.get_coordinates(shapely.shortest_line(segments[one], segments[other]))[::2]
    both = np.r_[one, other]
    joined, nodes = network.split(both, network.nearest_share(both, np.r_[points, points]))
    return joined.linked(nodes[: len(one)], nodes[len(one) :], network.kmh[one].max(1))


def report_network(network: RoadNetwork, name: str) -> None:
    km = network.components()[1]
    km = km[km > 0]
    one_way = network.km @ (network.kmh.min(1) == 0)
    log.info(
        "%s: %s km of road, %.0f%% one-way.", name, f"{km.sum():,.1f}", 100 * one_way / km.sum()
    )
    if len(km) > 1:
        share = km.max() / km.sum()
        log.log(
            logging.INFO if share > 0.9 else logging.WARNING,
            "The roads fall into %d disconnected parts, the largest with %.1f%% of their length. "
            "Nothing spreads between parts; roads.join_metres closes gaps in a line file.",
            *(len(km), 100 * share),
        )
