"""Road files as lines with OpenStreetMap's tags."""

import itertools
import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
import shapely

from convhawkes.core.errors import InputError, import_extra
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.data.formats.vectors import Shapes, existing_file, read_features
from convhawkes.data.records.projection import LONLAT, checked_crs

log = logging.getLogger(__name__)

TAGS = (
    *("highway", "oneway", "junction", "area", "maxspeed", "maxspeed:forward", "maxspeed:backward"),
    *("access", "vehicle", "motor_vehicle", "motorcar", "foot"),
)
_OSM_SUFFIXES = (".pbf", ".osm", ".osm.gz", ".osm.bz2", ".osm.xml")
# By setting: the tag that a line file's field stands for, and its usual names.
_FIELDS = {
    "kind": ("highway", "highway fclass roadclass class"),
    "speed": ("maxspeed", "speedkph speedkmh speedmph maxspeed speedlimit speed"),
    "oneway": ("oneway", "oneway"),
}


@dataclass(frozen=True)
class RoadLines:
    shapes: Shapes  # LineStrings
    tags: pd.DataFrame  # a row for each line, with some of TAGS as columns
    crs: str | None  # None: the events' own
    noded: bool  # whether lines that meet are sure to share a vertex
    name: str


def read_roads(roads: RoadsSettings) -> RoadLines:
    path = str(roads.path)
    if path.lower().endswith(_OSM_SUFFIXES):
        lines = _read_osm(existing_file(path, "roads.path"))
    elif path.lower().endswith((".graphml", ".graphml.gz")):
        lines = _read_graphml(existing_file(path, "roads.path"), roads)
    else:
        lines = _read_lines(path, roads)
    if not len(lines.shapes):
        raise InputError(
            f"roads.path={path} holds no usable roads. Give a file of lines, an OSMnx graph, or "
            "an OpenStreetMap extract with highway ways and their nodes."
        )
    return lines


def _read_osm(file: Path) -> RoadLines:
    osmium = import_extra("osmium", "roads")
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    ways = osmium.FileProcessor(file, osmium.osm.WAY)
    ways.with_filter(osmium.filter.KeyFilter("highway")).with_filter(locations)
    drafts: dict[int, tuple[float, float]] | None = None
    shapes = []
    tags = []
    cut = 0
    try:
        # Nodes get a pass of their own, as Overpass writes them after the ways.
        with osmium.io.Reader(file, osmium.osm.NODE) as nodes:
            osmium.apply(nodes, locations)
        for way in ways:
            if drafts is None and any(node.ref < 0 for node in way.nodes):
                # Editors number new nodes below 0, which osmium's index skips.
                every = osmium.FileProcessor(file, osmium.osm.NODE)
                drafts = {node.id: (node.lon, node.lat) for node in every if node.id < 0}
            points = [
                (node.lon, node.lat) if node.location.valid() else (drafts or {}).get(node.ref)
                for node in way.nodes
            ]
            cut += None in points
            for known, run in itertools.groupby(points, key=bool):
                if known and len(stretch := list(run)) > 1:
                    shapes.append(shapely.LineString(stretch))
                    tags.append([way.tags.get(tag) for tag in TAGS])
    except (RuntimeError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"roads.path={file} cannot be read as OpenStreetMap data: {error}. Download it again."
        ) from error
    if cut:
        log.info("%s: %d ways are cut where the extract lacks their nodes.", file.name, cut)
    table = pd.DataFrame(tags, columns=TAGS)
    return RoadLines(np.array(shapes, object), table, LONLAT, noded=True, name=file.name)


def _read_graphml(file: Path, roads: RoadsSettings) -> RoadLines:
    networkx = import_extra("networkx", "roads")
    try:
        graph = networkx.read_graphml(file, force_multigraph=True)
        points = {name: (float(at["x"]), float(at["y"])) for name, at in graph.nodes(data=True)}
        edges = list(graph.edges(data=True))
        shapes = [_edge_line(points[tail], points[head], edge) for tail, head, edge in edges]
        tags = [_edge_tags(edge, graph.is_directed()) for _, _, edge in edges]
    except (
        *(ParseError, KeyError, ValueError, OSError),
        *(networkx.NetworkXError, shapely.errors.ShapelyError),
    ) as error:
        raise InputError(
            f"roads.path={file} cannot be read as a street graph ({error!r}). Give GraphML whose "
            "nodes have x and y, as osmnx.save_graphml writes."
        ) from error
    crs = _crs(roads, graph.graph.get("crs"))
    return RoadLines(np.array(shapes, object), pd.DataFrame(tags), crs, noded=True, name=file.name)


def _edge_line(tail: tuple[float, float], head: tuple[float, float], edge: dict[str, Any]) -> Any:
    """An edge's line from tail to head, whichever way its stored geometry runs."""
    if not edge.get("geometry"):
        return shapely.LineString([tail, head])
    points = shapely.get_coordinates(shapely.from_wkt(edge["geometry"]))
    if np.hypot(*(points[0] - tail)) > np.hypot(*(points[-1] - tail)):
        points = points[::-1]
    return shapely.LineString([tail, *points[1:-1], head])


def _edge_tags(edge: dict[str, Any], directed: bool) -> dict[str, Any]:
    tags = {tag: edge.get(tag) for tag in TAGS} | {"oneway": "yes" if directed else "no"}
    if float(edge.get("travel_time", 0)) > 0 and float(edge.get("length", 0)) > 0:
        tags["maxspeed"] = f"{3.6 * float(edge['length']) / float(edge['travel_time']):f} km/h"
    elif "speed_kph" in edge:
        tags["maxspeed"] = f"{edge['speed_kph']} km/h"
    return tags


def _read_lines(path: str, roads: RoadsSettings) -> RoadLines:
    features = read_features(path, "roads.path")
    name = Path(path).name
    lines, owner = shapely.get_parts(features.shapes, return_index=True)
    linear = shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING
    linear &= shapely.length(lines) > 0
    lines = lines[linear]
    owner = owner[linear]
    if len(lines) and (others := len(features.shapes) - len(np.unique(owner))):
        log.warning("%s: left out %d features that are not lines.", name, others)

    fields = {_plain(field): field for field in features.fields.column_names}
    chosen = {tag: fields[_plain(tag)] for tag in TAGS if _plain(tag) in fields}
    for setting, (tag, usual) in _FIELDS.items():
        given = getattr(roads.columns, setting)
        if given and _plain(given) not in fields:
            raise InputError(
                f"roads.columns.{setting}={given} is not a field of {name}. "
                f"Choose from: {', '.join(fields.values()) or 'none'}."
            )
        if found := [key for key in ([_plain(given)] if given else usual.split()) if key in fields]:
            chosen[tag] = fields[found[0]]
    tags = pd.DataFrame(
        {tag: features.fields[field].take(owner).to_pandas() for tag, field in chosen.items()},
        index=range(len(lines)),
    )
    if unit := re.search("mph|kph|kmh", _plain(chosen.get("maxspeed", ""))):
        tags["maxspeed"] = tags["maxspeed"].astype("string") + f" {unit[0]}"

    crs = _crs(roads, features.crs)
    # GeoJSON claims to be in degrees even when it is not.
    if crs == LONLAT and len(lines) and np.abs(shapely.total_bounds(lines)).max() > 360:
        crs = None
    return RoadLines(lines, tags, crs, noded=False, name=name)


def _crs(roads: RoadsSettings, declared: str | None) -> str | None:
    crs = roads.crs or declared
    return checked_crs(crs, "roads.crs") if crs else None


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()
