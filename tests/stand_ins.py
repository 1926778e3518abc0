"""Invented files with the names, columns, dates and places that the data configs expect."""

import json

import numpy as np
import osmium
import pandas as pd
import pyogrio.raw
import rasterio
import shapely

ROWS = 300
LONLAT = ("longitude", "latitude")
MIDTOWN, VALENCIA = (-74.0, 40.74, -73.98, 40.755), (210e3, 4374e3, 212e3, 4376e3)
# file: time column, coordinate columns, first and last year, box
EVENTS = {
    "conflict_syria.csv": ("date_start", LONLAT, 2016, 2019, (36, 33, 41, 37)),
    "conflict_nigeria.csv": ("date_start", LONLAT, 2009, 2019, (4, 5, 13, 13)),
    "disease_empres.csv": ("observationDate", LONLAT, 2015, 2017, (0, 40, 30, 60)),
    "quakes_san_jacinto.csv": ("time", LONLAT, 2008, 2017, (-117, 33, -116, 34)),
    "quakes_japan.csv": ("time", LONLAT, 1990, 2019, (125, 25, 145, 45)),
    "assaults_chicago.csv.gz": ("date", LONLAT, 2010, 2019, (-87.8, 41.7, -87.6, 42)),
    "crime_los_angeles.csv": ("DATE OCC", ("LON", "LAT"), 2024, 2024, (-118.5, 34, -118.3, 34.2)),
    "crime_valencia.csv": ("time", ("x", "y"), 2019, 2019, VALENCIA),
    "vehicle_thefts_new_york.csv": ("date_single", LONLAT, 2014, 2017, MIDTOWN),
}
RASTERS = (
    "population_world",
    "population_africa",
    "nightlights_world",
    "landcover_world",
    "temperature_world",
)


def write_stand_ins(folder):
    rng = np.random.default_rng(0)
    for part in ("events", "rasters", "roads"):
        (folder / part).mkdir()
    for name, (time, (x, y), first, last, box) in EVENTS.items():
        days = rng.integers(0, 365 * (last + 1 - first), ROWS)
        east, north = rng.uniform(box[:2], box[2:], (ROWS, 2)).T
        side = np.where(east < (box[0] + box[2]) / 2, "West", "East")
        columns = {time: np.datetime64(f"{first}-01-01") + days, x: east, y: north}
        extras = {"magnitude": 1 + rng.exponential(0.4, ROWS), "district": side, "AREA NAME": side}
        pd.DataFrame(columns | extras | {"TIME OCC": 1230}).to_csv(
            folder / "events" / name, index=False
        )
    halves = {"West": (-118.5, 34, -118.4, 34.2), "East": (-118.4, 34, -118.3, 34.2)}
    features = [
        {
            "type": "Feature",
            "properties": {"APREC": name},
            "geometry": shapely.box(*box).__geo_interface__,
        }
        for name, box in halves.items()
    ]
    areas = {"type": "FeatureCollection", "features": features}
    (folder / "events" / "areas_los_angeles.geojson").write_text(json.dumps(areas))

    globe = rasterio.transform.from_bounds(-180, -90, 180, 90, 360, 180)
    for name in RASTERS:
        with rasterio.open(
            folder / "rasters" / f"{name}.tif",
            "w",
            "GTiff",
            360,
            180,
            1,
            "EPSG:4326",
            globe,
            "float32",
        ) as file:
            file.write(rng.random((1, 180, 360), np.float32))
    _write_lines(folder / "rasters" / "roads_africa.gpkg", (4, 5, 13, 13), "EPSG:4326")
    _write_lines(
        folder / "rasters" / "faults_california_japan.gpkg", (-117, 33, -116, 34), "EPSG:4326"
    )
    _write_lines(folder / "roads" / "valencia.gpkg", VALENCIA, "EPSG:25831")
    points = _lattice(MIDTOWN)
    ids = np.arange(1, 37).reshape(6, 6)
    with osmium.SimpleWriter(folder / "roads" / "midtown_manhattan.osm.pbf") as file:
        for number, point in zip(ids.ravel().tolist(), points.reshape(-1, 2).tolist(), strict=True):
            file.add_node(osmium.osm.mutable.Node(id=number, location=tuple(point)))
        for number, nodes in enumerate(np.r_[ids, ids.T].tolist(), start=1):
            file.add_way(
                osmium.osm.mutable.Way(id=number, nodes=nodes, tags={"highway": "residential"})
            )
    return folder


def _lattice(box):
    return np.stack(np.meshgrid(*np.linspace(box[:2], box[2:], 6).T), axis=2)


def _write_lines(path, box, crs):
    points = _lattice(box)
    lines = shapely.to_wkb(shapely.linestrings(np.r_[points, points.swapaxes(0, 1)]))
    pyogrio.raw.write(path, lines, [], [], geometry_type="LineString", crs=crs)
