"""How far each district is from its neighbours: by tables, a street map or shared borders.

Adjacency becomes the number of borders crossed. A flow becomes the effective distance of Brockmann
and Helbing (2013), 1 - log(its share of the origin's flow), so exp(-beta d) is a power of that.
"""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError, listed
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.districts.pair_tables import PAIR, read_pairs
from convhawkes.data.districts.read_districts import Districts
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.data.regions.polygons import lay_grid
from convhawkes.data.roads.street_network import read_network
from convhawkes.data.roads.travel import Travel, cached_road_travel

log = logging.getLogger(__name__)

_UNITS = {"seconds": "seconds", "km": "km", "adjacency": "borders", "flow": "effective_distance"}
_USUAL_LINKS, _FEWEST_NEIGHBOURS = 100_000, 32  # whichever allows more, if not set
_GAP = 0.01  # of a usual district's width: simplified polygons that are this near share a border


def district_travel(found: Districts, settings: TrainSettings) -> Travel:
    """The union of each table's nearest pairs. A pair that one lacks is there as far as any."""
    count = len(found.names)
    most = settings.roads.neighbours
    most = max(_USUAL_LINKS // count, _FEWEST_NEIGHBOURS) if most is None else most
    tables = _tables(found, settings, most)
    bins = np.unique(np.concatenate([pairs.index.unique("bin") for _, pairs in tables]))
    remedy = "Lower roads.neighbours, or give fewer dates"
    settings.limits.check("cell_pairs", len(bins) * count * min(most + 1, count), remedy)
    columns = [_on_dates(_nearest(pairs, kind, count, most), bins) for kind, pairs in tables]
    trips = pd.concat(columns, axis=1, ignore_index=True)
    block, own = np.divmod(np.arange(len(bins) * count), count)
    trips = pd.concat([trips.fillna(trips.max()), _pairs(block, own, own, 0.0)]).fillna(0)
    trips = trips.sort_index()
    block, origin, destination = (trips.index.get_level_values(key).to_numpy() for key in PAIR)
    distances = trips.to_numpy(np.float32)
    travel = Travel.of(len(bins) * count, block * count + origin, destination, distances[:, 0])
    log.info("Each district excites %.3g others on average.", len(trips) / travel.rows - 1)
    alone = np.bincount(np.r_[origin, destination]) == 2 * len(bins)
    if most and count > 1 and alone.any():
        log.warning("Linked to no other district: %s.", listed(np.array(found.names)[alone]))
    return replace(
        travel,
        unit=_UNITS[tables[0][0]],
        dates=found.counts.bins.start(bins) if len(bins) > 1 else None,
        others=distances[:, 1:] if tables[1:] else None,
    )


def _tables(found: Districts, settings: TrainSettings, most: int) -> list[tuple[str, pd.Series]]:
    """Each source of links, with its kind: a street map first, and then the matrices."""
    roads, count = settings.roads, len(found.names)
    files = zip(roads.matrix or [], roads.matrix_kind, strict=False)
    tables = [(str(kind), read_pairs(path, kind, found, settings)) for path, kind in files]
    if roads.path is not None:
        if found.areas is None:
            raise InputError("roads.path needs the districts' polygons. Add data.areas=FILE.")
        tables.insert(0, ("seconds", _by_road(found.areas, found.names, settings)))
    if cutoff := roads.cutoff_seconds:
        tables = [(kind, p[p <= cutoff] if kind == "seconds" else p) for kind, p in tables]
    if not any(len(pairs) for _, pairs in tables) and tables:
        raise InputError("No districts are linked. Check roads.matrix and roads.cutoff_seconds.")
    if tables:
        return tables
    if found.areas is not None:
        return [("adjacency", _borders(found.areas, found.names))]
    log.warning("Without roads.matrix or data.areas, no district is nearer than another.")
    steps = np.unique(np.linspace(1, count - 1, max(min(most, count), 1)).round().astype(int))
    origin = np.arange(count).repeat(len(steps))
    return [("adjacency", _pairs(0, origin, (origin + np.tile(steps, count)) % count, 1.0))]


def _nearest(pairs: pd.Series, kind: str, count: int, most: int) -> pd.Series:
    """Distances from each origin to the `most` nearest others, and any as near as the last."""
    if kind == "adjacency":
        # A table of 1, 2, 3... counts the borders crossed. Any other weights mark neighbours.
        counted = np.array_equal(np.unique(pairs), np.arange(pairs.nunique()) + 1)
        dated = pairs[(pairs == 1) | (not counted)].groupby("bin")
        pairs = pd.concat([_borders_crossed(borders, count, most) for _, borders in dated])
    elif kind == "flow":
        pairs = 1 - np.log(pairs / pairs.groupby(PAIR[:2]).transform("sum"))
    origin, destination = map(pairs.index.get_level_values, PAIR[1:])
    pairs = pairs[origin != destination]
    return pairs[pairs.groupby(PAIR[:2]).rank(method="min") <= most]


def _borders_crossed(borders: pd.Series, count: int, most: int) -> pd.Series:
    """Breadth-first search from all districts at once, each until it has reached `most` others."""
    bins, *ends = (borders.index.get_level_values(key).to_numpy() for key in PAIR)
    adjacent = sparse.csr_array((np.ones(len(bins), bool), ends), (count, count))
    reached = frontier = sparse.eye_array(count, dtype=bool, format="csr")
    rings: list[pd.Series] = []
    while frontier.nnz:
        origin, destination = frontier.nonzero()
        rings.append(_pairs(bins[0], origin, destination, float(len(rings))))
        searching = sparse.diags_array(reached.sum(1) <= most, dtype=bool)
        frontier = (searching @ frontier @ adjacent) > reached
        reached = reached + frontier
    return pd.concat(rings)


def _on_dates(pairs: pd.Series, bins: Ints) -> pd.Series:
    """A block for each of `bins`, numbered from 0: the table's latest by then, or its first."""
    dated = {date: block.droplevel("bin") for date, block in pairs.groupby("bin")} or {0: pairs}
    dates = list(dated)
    latest = np.searchsorted(dates[1:], bins, "right")
    blocks = {block: dated[dates[index]] for block, index in enumerate(latest)}
    return pd.concat(blocks, names=["bin"]) if len(pairs) else pairs


def _borders(areas: NodeAreas, names: tuple[str, ...]) -> pd.Series:
    """Pairs that share a border. An island borders the district nearest to it."""
    shapes = areas.shapes_of(names)
    tree = shapely.STRtree(shapes)
    pairs = tree.query(shapes, "dwithin", _GAP * np.nanmedian(shapely.area(shapes)) ** 0.5)
    islands = np.flatnonzero(np.bincount(pairs[0], minlength=len(names)) == 1)
    if len(islands) and len(areas.nodes) > 1:
        log.info("Islands, joined to the nearest district: %s.", listed(np.array(names)[islands]))
        island, nearest = tree.query_nearest(shapes[islands], exclusive=True)
        pairs = np.c_[pairs, [islands[island], nearest], [nearest, islands[island]]]
    return _pairs(0, pairs[0], pairs[1], 1.0)


def _by_road(areas: NodeAreas, names: tuple[str, ...], settings: TrainSettings) -> pd.Series:
    """Seconds between the junctions nearest the districts' centres, on through roads."""
    roads, shapes = settings.roads, areas.shapes_of(names)
    region = lay_grid(shapely.box(*shapely.total_bounds(shapes)), 1, settings.limits)
    network, _ = read_network(roads, areas.projection, region)
    junctions = np.unique(network.ends[network.through_roads()])
    mapped = np.flatnonzero(~shapely.is_missing(shapes))
    centres = shapely.get_coordinates(shapely.point_on_surface(shapes[mapped]))
    anchors = junctions[KDTree(network.points[junctions]).query(centres)[1]]
    served = shapely.dwithin(shapes[mapped], shapely.points(network.points[anchors]), roads.snap_km)
    if not served.any():
        raise InputError(f"No road of {roads.path} runs through a district. Check roads.crs.")
    cutoff, graph = roads.cutoff_seconds or np.inf, network.graph()
    travel = cached_road_travel(graph, anchors[served], centres[served], cutoff, settings.limits)
    district = mapped[served]
    return _pairs(0, district[travel.sources], district[travel.targets], travel.distances.clip(1))


def _pairs(bins: Ints | int, origin: Ints, destination: Ints, values: Floats | float) -> pd.Series:
    keys = np.broadcast_arrays(bins, origin, destination)
    return pd.Series(values, pd.MultiIndex.from_arrays(keys, names=PAIR), name=0)
