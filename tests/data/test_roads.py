import json
import logging

import networkx as nx
import numpy as np
import osmium
import pandas as pd
import pyogrio
import pytest
import shapely

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import LONLAT, PLANAR, Projection
from convhawkes.data.roads import travel as travel_module
from convhawkes.data.roads.cell_counts import travel_times
from convhawkes.data.roads.cells import FAR_FROM_ROADS, OFF_MAP, anchor_cells, road_cells
from convhawkes.data.roads.road_files import RoadLines, read_roads
from convhawkes.data.roads.speeds import road_speeds
from convhawkes.data.roads.street_network import RoadNetwork, build_network, report_network
from convhawkes.data.roads.travel import road_travel, straight_travel

FLAT = Projection(PLANAR, None)
EQUATOR = Projection.around((0, -0.01, 0.02, 0.01), LONLAT)
REGION = Grid(-5, -5, 5, 5, np.ones((1, 1), bool))
SIDE_KM = (1.1132, 1.1057)  # 0.01° east and north at the equator
CORNERS = {1: (0, 0), 2: (0.01, 0), 3: (0.01, 0.01)}


def network_of(*lines, **settings):
    shapes = np.array([shapely.LineString(line) for line in lines])
    roads = RoadLines(shapes, pd.DataFrame(index=range(len(lines))), None, False, "test")
    return build_network(roads, FLAT, REGION, RoadsSettings(**settings))


def part_count(network):
    return int((network.components()[1] > 0).sum())


def write_osm(path, sign=1, ways_first=False):
    nodes = [f'<node id="{sign * k}" lon="{x}" lat="{y}"/>' for k, (x, y) in CORNERS.items()]
    ways = [
        f'<way id="{k}">'
        + "".join(f'<nd ref="{sign * ref}"/>' for ref in refs)
        + "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        + "</way>"
        for k, refs, tags in [
            (1, (99, 1, 2), {"highway": "primary", "maxspeed": "25 mph", "oneway": "yes"}),
            (2, (2, 3), {"highway": "residential"}),
            (3, (1, 3), {"highway": "footway"}),
            (4, (3, 1), {"waterway": "river"}),
        ]
    ]
    body = "".join(ways + nodes if ways_first else nodes + ways)
    path.write_text(f'<?xml version="1.0"?><osm version="0.6">{body}</osm>')
    return path


def write_pbf(path):
    with osmium.SimpleWriter(path) as writer:
        for item in osmium.FileProcessor(write_osm(path.with_name("source.osm"))):
            writer.add(item)
    return path


def write_graphml(path):
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from((k, {"x": str(x), "y": str(y)}) for k, (x, y) in CORNERS.items())
    graph.add_edge(1, 2, highway="primary", maxspeed="['20 mph', '30 mph']")
    graph.add_edge(1, 2, speed_kph="5.0")
    graph.add_edge(2, 3, highway="['residential', 'service']")
    bent = "LINESTRING (0.01 0, 0.01 0.004, 0.01 0.01)"
    graph.add_edge(3, 2, length="1105.7", travel_time="132.684", geometry=bent)
    nx.write_graphml(graph, path)
    return path


def write_lines(path):
    shapes = [shapely.LineString([CORNERS[a], CORNERS[b]]) for a, b in [(2, 1), (2, 3)]]
    fields = {"Speed_MPH": np.array([25, np.nan]), "ONEWAY": np.array(["TF", None], object)}
    pyogrio.raw.write(
        *(path, shapely.to_wkb(shapes), list(fields.values()), list(fields)),
        geometry_type="LineString",
        crs=LONLAT,
    )
    return path


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("map.osm", write_osm),
        ("overpass.osm", lambda path: write_osm(path, ways_first=True)),
        ("edited.osm", lambda path: write_osm(path, sign=-1)),
        ("map.osm.pbf", write_pbf),
        ("map.graphml", write_graphml),
        ("rúa (1), a=b.gpkg", write_lines),
        ("map.shp", write_lines),
        ("map.geojson", write_lines),
    ],
)
def test_every_format_gives_the_same_travel_times(name, write, tmp_path):
    roads = RoadsSettings(path=str(write(tmp_path / name)))
    network = build_network(read_roads(roads), EQUATOR, REGION, roads)
    corners = np.stack(EQUATOR.to_km(*np.transpose(list(CORNERS.values()))), 1)
    nodes = np.array([np.hypot(*(network.points - at).T).argmin() for at in corners])
    travel = road_travel(network.graph(), nodes, corners, 1000, Limits())
    east, north = 3600 * SIDE_KM[0] / (25 * 1.609344), 3600 * SIDE_KM[1] / 30
    expected = [[0, east, east + north], [0, 0, north], [0, north, 0]]  # nothing leads back west
    assert travel.matrix(travel.distances).toarray() == pytest.approx(np.array(expected), rel=1e-3)


@pytest.mark.parametrize(
    ("tags", "settings", "kmh"),
    [
        ({}, {}, (30, 30)),
        ({"highway": "secondary", "maxspeed": "signals"}, {}, (50, 50)),
        ({"highway": "secondary", "maxspeed": -1}, {"speeds": {"Secondary": 35}}, (35, 35)),
        ({"maxspeed": 50.0, "oneway": True}, {"speed_unit": "mph"}, (80.467, 0)),
        ({"maxspeed": "50 km/h", "oneway": "-1"}, {"speed_unit": "mph"}, (0, 50)),
        ({"maxspeed": "50", "maxspeed:backward": "20"}, {}, (50, 20)),
        ({"maxspeed": " 32,5 "}, {}, (32.5, 32.5)),
        ({"highway": "motorway"}, {}, (100, 0)),
        ({"junction": "roundabout", "oneway": "no"}, {}, (30, 30)),
        ({"highway": "steps", "maxspeed": "10"}, {}, (0, 0)),
        ({"access": "private"}, {}, (0, 0)),
        ({"access": "no", "motor_vehicle": "yes"}, {}, (30, 30)),
        ({"highway": "steps", "oneway": "yes"}, {"mode": "walk"}, (5, 5)),
        ({"highway": "motorway"}, {"mode": "walk"}, (0, 0)),
        ({"highway": "primary", "foot": "no"}, {"mode": "walk"}, (0, 0)),
    ],
)
def test_tags_decide_speed_and_direction(tags, settings, kmh):
    speeds = road_speeds(pd.DataFrame([tags], index=[0]), RoadsSettings(**settings))
    assert speeds[0] == pytest.approx(kmh, abs=1e-3)


def test_geofabrik_directions():
    speeds = road_speeds(pd.DataFrame({"oneway": ["B", "F", "T"]}), RoadsSettings())
    assert speeds.tolist() == [[30, 30], [30, 0], [0, 30]]


def test_travel_times_agree_with_networkx():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 3, (400, 2))
    near = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1:4]
    ends = np.c_[np.repeat(np.arange(400), 3), near.ravel()]  # with many parallel segments
    kmh = rng.choice([0, 20, 50], ends.shape)
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(400))
    for (a, b), speeds in zip(ends.tolist(), kmh, strict=True):
        for way, speed in zip([(a, b), (b, a)], speeds, strict=True):
            if speed:
                graph.add_edge(*way, weight=3600 * np.hypot(*(points[a] - points[b])) / speed)
    anchors = rng.choice(400, 300)  # several blocks, and cells that share a node
    travel = road_travel(
        RoadNetwork(points, ends, kmh).graph(), anchors, points[anchors], 90, Limits()
    )
    expected = {}
    for source, node in enumerate(anchors):
        reached = nx.single_source_dijkstra_path_length(graph, node, 90)
        expected |= {(source, j): reached[to] for j, to in enumerate(anchors) if to in reached}
    pairs = zip(travel.sources.tolist(), travel.targets.tolist(), strict=True)
    assert dict(zip(pairs, travel.distances.tolist(), strict=True)) == pytest.approx(expected)
    assert 2000 < len(expected) < 300**2 / 4


def test_straight_travel_keeps_each_cell_itself_and_obeys_the_limit():
    centres = np.array([[0, 0], [0.3, 0.4], [9, 9]])
    travel = straight_travel(centres, 36, 60, Limits())
    assert travel.targets.tolist() == [0, 1, 0, 1, 2]
    assert travel.distances.tolist() == [0, 50, 50, 0, 0]
    with pytest.raises(InputError, match=r"limits\.cell_pairs"):
        straight_travel(centres, 36, 60, Limits(cell_pairs=4))


def test_ends_that_nearly_meet_are_joined(caplog):
    lines = [(0, 0), (1, 0)], [(1.003, 0), (2, 0)], [(0.5, 0.002), (0.5, 1)], [(2.02, 0), (2.3, 0)]
    assert part_count(network_of(*lines, join_metres=0)) == 4
    assert part_count(network_of(*lines, join_metres=25)) == 1
    with caplog.at_level(logging.INFO, "convhawkes"):
        report_network(network_of(*lines), "test")
    assert "2 disconnected parts" in caplog.text


def test_crossings_are_bridges_unless_the_map_needs_them():
    lattice = [line for k in (1, 2) for line in ([(0, k), (3, k)], [(k, 0), (k, 3)])]
    assert part_count(network_of(*lattice)) == 1
    assert part_count(network_of(*lattice, join_crossings=False)) == 4
    overpass = [(0, 0), (3, 0)], [(1, -0.2), (1, 0.2)]
    assert part_count(network_of(*overpass)) == 2
    assert part_count(network_of(*overpass, join_crossings=True)) == 1


def test_cells_follow_the_roads_and_events_snap_to_them():
    stray = [(0.5, 0.01), (0.51, 0.01)]
    network = network_of([(0.1, 0.1), (2.9, 0.1), (2.9, 2.9)], stray, [(0.1, 0.1), (0.1, 0)])
    cells = road_cells(network, REGION, 1.0, 1.1, Limits())
    assert cells.grid.mask.astype(int).tolist() == [[1, 1, 1], [0, 0, 1], [0, 0, 1]]
    assert cells.road_km().sum() == pytest.approx(5.71)
    x, y = np.array([(0.5, 0.9), (1.9, 2.5), (0.5, 2.5), (7, 0)]).T
    assert cells.snap(x, y).tolist() == [0, 4, FAR_FROM_ROADS, OFF_MAP]
    network, anchors = anchor_cells(network, cells)
    expected = [(0.5, 0.1), (1.5, 0.1), (2.5, 0.1), (2.9, 1.45), (2.9, 2.45)]
    assert network.points[anchors] == pytest.approx(np.array(expected))


def test_a_cell_is_anchored_to_a_through_road_not_a_nearer_fragment():
    network = network_of([(0, 0), (2.9, 0)], [(0.4, 0.4), (0.5, 0.4)], [(2.9, 0), (2.9, 0.8)])
    network, anchors = anchor_cells(network, road_cells(network, REGION, 1.0, 0.5, Limits()))
    assert network.points[anchors[0]] == pytest.approx([0.45, 0])


def test_the_cache_is_by_content(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("CONVHAWKES_CACHE", str(tmp_path))
    searches, search = [], travel_module.road_travel
    monkeypatch.setattr(travel_module, "road_travel", lambda *a: searches.append(1) or search(*a))

    def seconds(kmh):
        network = network_of([(0, 0), (0.9, 0)], default_kmh=kmh)
        cells = road_cells(network, REGION, 0.25, 0.5, Limits())
        return travel_times(cells, network, RoadsSettings(), Limits()).distances[:4].tolist()

    assert seconds(30) == seconds(30) == [0, 30, 60, 90]
    assert len(searches) == 1
    assert seconds(60) == [0, 15, 30, 45]
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:100])
    with caplog.at_level(logging.WARNING):
        assert seconds(30) == [0, 30, 60, 90]
    assert "cannot be read" in caplog.text


def geojson(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    feature = {"type": "Feature", "geometry": geometry, "properties": properties}
    return json.dumps({"type": "FeatureCollection", "features": [feature]})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.geojson", geojson("Point", [0, 0]), "no usable roads"),
        ("a.geojson", '{"type": "FeatureCollection", "features": []}', "no usable roads"),
        ("a.geojson", geojson("LineString", [[0, 0], [0, 0.01]], highway="path"), "roads.mode"),
        ("a.geojson", geojson("LineString", [[9, 9], [9, 9.01]]), "roads miss the events"),
        ("a.osm", '<osm version="0.6"></osm>', "no usable roads"),
        ("a.osm.pbf", "not a map", "cannot be read as OpenStreetMap"),
        ("a.graphml", "<graphml>", "cannot be read as a street graph"),
    ],
)
def test_useless_road_files_say_why(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    roads = RoadsSettings(path=str(tmp_path / name))
    with pytest.raises(InputError, match=message):
        build_network(read_roads(roads), EQUATOR, REGION, roads)


def test_a_list_of_access_values_closes_a_road_only_if_each_does():
    access = ["agricultural;forestry", "military", "private; no", "agricultural;destination", ""]
    speeds = road_speeds(pd.DataFrame({"highway": "track", "access": access}), RoadsSettings())
    assert (speeds[:, 0] > 0).tolist() == [False, False, False, True, True]
