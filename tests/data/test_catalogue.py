import json
import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod, Transformer
from scipy import stats

from convhawkes.core.errors import InputError
from convhawkes.core.files import write_csv
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.events.event_table import event_table
from convhawkes.data.events.read_catalogue import read_catalogue, replace_events
from convhawkes.data.records.catalogue import SPLITS, Catalogue
from convhawkes.data.regions.polygons import area_in_plane, read_polygons
from convhawkes.forecasting.packing import pack, unpack

ROUNDED = {"days": 1, "km": 2}
EXACT = {"days": 0, "km": 0}


def read(table=None, *, seed=0, size=40, limits=None, coordinates="required", **options):
    data, limits = DataSettings.parse(options), limits or Limits()
    return read_catalogue(
        data, size=size, seed=seed, limits=limits, table=table, coordinates=coordinates
    )


def scattered(box=(36, 33, 38, 35), size=400):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 8e9, size), "ms"),
            "lon": rng.uniform(box[0], box[2], size),
            "lat": rng.uniform(box[1], box[3], size),
        }
    )


def villages(size=1000):
    """Events recorded by day, at twenty places."""
    rng = np.random.default_rng(1)
    table = scattered(size=20).iloc[rng.integers(0, 20, size)].reset_index(drop=True)
    days = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 100, size), "D")
    return table.assign(time=days, mag=rng.integers(0, 4, size), who=rng.choice([*"abc"], size))


def columns(events):
    return np.c_[events.t, events.x, events.y, events.mark, events.node]


def write_polygons(path, shapes):
    features = [
        {"type": "Feature", "properties": {"Name": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


@pytest.mark.parametrize(
    ("box", "projection"),
    [((36, 33, 38, 35), "cea"), ((-10, 35, 45, 62), "laea"), ((177, -20, -178, -16), "cea")],
)
def test_the_plane_keeps_areas(box, projection):
    unwrapped = (box[0], box[1], box[0] + (box[2] - box[0]) % 360, box[3])
    table = scattered(unwrapped)
    catalogue = read(table.assign(lon=(table.lon + 180) % 360 - 180), bounds=box, size=200)
    true = Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(*unwrapped).segmentize(0.05))
    assert projection in catalogue.projection.plane_crs
    assert not catalogue.dropped
    assert area_in_plane(catalogue.projection, box).area == pytest.approx(true[0] / 1e6, rel=1e-4)
    assert catalogue.grid.mask.all() == (projection == "cea")
    assert (
        0.9999 < catalogue.grid.area / (true[0] / 1e6) < (1.0001 if projection == "cea" else 1.03)
    )


def test_coordinates_on_a_sphere_are_measured_on_it():
    grid = read(scattered(), crs="+proj=longlat +R=6378100", bounds=(36, 33, 38, 35)).grid
    band = np.ptp(np.sin(np.radians([33, 35])))
    assert grid.area == pytest.approx(6378.1**2 * np.radians(2) * band, rel=1e-9)


def test_events_across_the_antimeridian_get_a_small_region():
    table = scattered((178, -20, 182, -16))
    for lon in (table.lon, (table.lon + 180) % 360 - 180):
        catalogue = read(table.assign(lon=lon))
        assert 400 < catalogue.grid.east - catalogue.grid.west < 450
        back = event_table(catalogue, catalogue.events).longitude
        np.testing.assert_allclose(back, lon[catalogue.events.row], atol=1e-7)


def test_a_whole_globe_is_refused_until_bounded():
    table = scattered((-180, -60, 180, 70))
    with pytest.raises(InputError, match=r"data\.bounds"):
        read(table)
    inside = table.lon.between(-10, 45) & table.lat.between(35, 62)
    assert read(table, bounds=(-10, 35, 45, 62)).dropped == {"outside the region": (~inside).sum()}


@pytest.mark.parametrize("crs", ["EPSG:32637", "EPSG:3857", "+proj=utm +zone=37 +units=ft"])
def test_distances_do_not_depend_on_the_crs(crs):
    table = scattered()
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(table.lon, table.lat)
    events = read(pd.DataFrame({"time": table.time, "x": x, "y": y}), crs=crs).events
    lon, lat = table.lon[events.row].to_numpy(), table.lat[events.row].to_numpy()
    true = Geod(ellps="WGS84").inv(lon[1:], lat[1:], lon[:-1], lat[:-1])[2] / 1000
    np.testing.assert_allclose(np.hypot(np.diff(events.x), np.diff(events.y)), true, rtol=0.015)


def test_a_polygon_becomes_the_pixels_it_touches(tmp_path):
    triangle = shapely.Polygon([(36, 33), (38, 33), (36, 35)])
    region = write_polygons(tmp_path / "a.geojson", [("a", triangle)])
    table = scattered()
    catalogue = read(table, region=region, resolution={"km": 30})
    grid, events = catalogue.grid, catalogue.events
    assert grid.mask[0].all()
    assert not grid.mask[-1, -1]
    assert 0.5 < grid.mask.mean() < 0.55
    assert set(np.flatnonzero(shapely.contains_xy(triangle, table.lon, table.lat))) <= {*events.row}
    assert grid.contains(events.x, events.y).all()
    assert catalogue.dropped == {"outside the region": len(table) - len(events)}


def test_polygons_with_one_name_are_merged(tmp_path):
    shapes = [(name, shapely.box(i, 0, i + 1, 1)) for i, name in enumerate("bab")]
    polygons = read_polygons(write_polygons(tmp_path / "a.geojson", shapes))
    assert (polygons.names, shapely.area(polygons.shapes).tolist()) == (("a", "b"), [1, 2])


def test_a_far_outlier_leaves_the_result_as_it_was():
    table = scattered()
    stray = pd.concat([table, table[:1].assign(lon=-77.0)])
    clean, found = read(table), read(stray)
    np.testing.assert_array_equal(columns(found.events), columns(clean.events))
    assert list(found.dropped.values()) == [1]


def test_rounded_events_are_spread_evenly_over_their_day_and_square():
    table = villages()
    recorded, spread = (
        read(table, resolution=resolution, bounds=(35, 32, 39, 36)).events
        for resolution in (EXACT, ROUNDED)
    )
    shift = (
        columns(spread[np.argsort(spread.row)]) - columns(recorded[np.argsort(recorded.row)])
    ).T
    for uniform in (shift[0], shift[1] / 2 + 0.5, shift[2] / 2 + 0.5):
        assert 0 <= uniform.min() < uniform.max() < 1
        assert stats.kstest(uniform, "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(shift[:3]) - np.eye(3)).max() < 0.1
    assert len(np.unique(spread.x)) == len(table)  # repeated rows too


@pytest.mark.parametrize("resolution", [ROUNDED, EXACT, {}])
def test_row_order_does_not_matter(resolution):
    options = {"resolution": resolution, "columns": {"mark": "mag", "node": "who"}}
    table = villages()
    first, second = read(table, **options), read(table.sample(frac=1, random_state=0), **options)
    np.testing.assert_array_equal(columns(first.events), columns(second.events))
    assert (first.timeline, first.resolution) == (second.timeline, second.resolution)


def test_the_seed_moves_the_events():
    assert not np.isin(read(villages(), seed=1).events.t, read(villages()).events.t).any()


@pytest.mark.parametrize(
    ("step", "days"),
    [("D", 1), ("h", 1 / 24), ("15min", 1 / 96), ("W-TUE", 7), ("MS", 365.25 / 12)],
)
def test_the_time_resolution_is_inferred(step, days):
    times = pd.date_range("2001", periods=201, freq=step)
    catalogue = read(scattered(size=200).assign(time=times[:-1]))
    assert catalogue.resolution.days == pytest.approx(days)
    edges = catalogue.clock.days(times)
    assert (np.searchsorted(edges, catalogue.events.t) == np.arange(1, 201)).all()
    assert catalogue.timeline.end == pytest.approx(edges[-1], abs=1e-8)


def test_local_midnights_in_utc_are_days():
    times = pd.date_range("2020", periods=300, tz="Europe/London").as_unit("ms").asi8
    assert read(scattered(size=300).assign(time=times)).resolution.days == 1


def test_the_resolution_of_places_is_inferred_and_printed(caplog):
    table = scattered(size=2000)
    with caplog.at_level(logging.INFO):
        assert read(pd.concat([table, table[:200]])).resolution.km == 0
    assert "times exact (inferred" in caplog.text
    assert "200 events repeat" in caplog.text
    assert read(table.round({"lon": 1, "lat": 1})).resolution.km == 11


def test_splits_go_by_count_and_cut_no_day():
    exact = read(scattered())
    assert [len(exact.split(split)) for split in SPLITS] == [320, 40, 40]
    rounded = read(villages(), start="2020-01-03 12:00", end="2020-04-01", resolution=ROUNDED)
    edges = np.array(list(vars(rounded.timeline).values()))
    assert (edges % 1 == 0).all()
    assert rounded.clock.label(edges[0]) == "2020-01-04"
    kept = villages().time.between("2020-01-04", "2020-03-31").sum()
    assert sum(len(rounded.split(split)) for split in SPLITS) == kept
    assert rounded.dropped == {"outside data.start and data.end": 1000 - kept}


def test_events_before_train_start_are_history():
    table = villages()
    catalogue = read(table, train_start="2020-02-01", test_start="2020-04-01")
    counts = [len(catalogue.split(split)) for split in SPLITS]
    assert len(catalogue.events) - sum(counts) == (table.time < "2020-02-01").sum()
    assert counts[2] == (table.time >= "2020-04-01").sum()
    assert counts[0] / counts[1] == pytest.approx(8, rel=0.2)


def test_edges_may_be_years_or_datetimes():
    timeline = read(villages(), start=2020, end=pd.Timestamp("2020-03-01")).timeline
    assert (timeline.start, timeline.end) == (18262, 18322)


def test_one_event_is_enough():
    catalogue = read(scattered(size=1))
    assert catalogue.grid.area > 0
    assert [len(catalogue.split(split)) for split in SPLITS] == [1, 0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2030-01-01"}, "No events are left.*run from 2020-01-01"),
        ({"bounds": (0, 0, 1, 1)}, r"No events are left.*lie in \[36"),
        ({"bounds": (33, 36, 35, 38)}, "swapped"),
        ({"bounds": (38, 33, 36, 35)}, "is not a box"),
        ({"val_start": "2020-03-01", "test_start": "2020-02-01"}, "comes after data.test_start"),
        ({"test_start": "2021-01-01"}, "comes after the last event"),
        ({"val_start": "2019-01-01"}, "to train on"),
        ({"crs": "mars"}, "not a known CRS"),
        ({"timezone": "Mars/Olympus"}, "a zone's name"),
        ({"size": 100_000}, r"limits\.grid_pixels.*raster\.size"),
        ({"limits": Limits(nodes=2), "columns": {"node": "who"}}, r"limits\.nodes"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        read(villages(), **options)


def test_coordinates_may_be_absent_or_ignored():
    table = villages().assign(lon=np.nan)
    assert read(table[["time", "who"]], coordinates="optional").grid is None
    assert len(read(table, coordinates="ignored").events) == len(table)


def test_a_row_may_stand_for_several_events():
    table = scattered(size=3).sort_values("time").assign(n=[2, 0, 1])
    assert read(table, columns={"count": "n"}).events.row.tolist() == [0, 0, 2]


def test_appending_events_leaves_the_old_ones_in_place():
    table = villages().rename(columns={"time": "when"})
    options = {"resolution": ROUNDED, "columns": {"time": "when", "mark": "mag", "node": "who"}}
    old = read(table[table.when < "2020-03-01"], **options)
    stranger = table[:1].assign(who="z")
    new = replace_events(
        old, pd.concat([table, stranger]), DataSettings.parse(options), seed=0, limits=Limits()
    )
    np.testing.assert_array_equal(columns(new.events.before(old.timeline.end)), columns(old.events))
    assert new.timeline == replace(old.timeline, end=old.clock.days("2020-04-10")[0])
    assert new.dropped == {"at a node that the model does not know": 1}


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({}, {}),
        ({"when": lambda t: t.when + pd.Timedelta("9h")}, {"timezone": "Europe/Madrid"}),
        ({"when": lambda t: t.when.dt.day_of_year}, {"crs": "planar"}),
        ({"when": lambda t: t.when.dt.day_of_year * 24}, {"time_format": "hours"}),
        ({"lon": lambda t: t.lon * 1e4, "lat": lambda t: t.lat * 1e5}, {"crs": "EPSG:32637"}),
    ],
)
def test_written_events_are_read_back_with_no_setting(change, options, tmp_path):
    options = options | {"columns": {"time": "when", "mark": "mag", "node": "who"}}
    options |= {"where": {"who": ["a", "=b"]}}
    table = villages().rename(columns={"time": "when"}).replace({"who": {"b": "=b"}})
    catalogue = unpack(Catalogue, pack(read(table.assign(**change), **options)))
    written = event_table(catalogue, catalogue.events)
    write_csv(tmp_path / "events.csv", written)

    same = replace_events(
        catalogue, tmp_path / "events.csv", DataSettings.parse(options), seed=0, limits=Limits()
    )
    np.testing.assert_allclose(columns(same.events), columns(catalogue.events), rtol=0, atol=1e-5)
    fresh = read(path=str(tmp_path / "events.csv"))
    assert (fresh.projection.crs, fresh.nodes, fresh.marked) == (
        catalogue.projection.crs,
        ("=b", "a"),
        True,
    )
    np.testing.assert_allclose(np.diff(fresh.events.t), np.diff(catalogue.events.t), atol=1e-9)
    again = event_table(fresh, fresh.events)
    pd.testing.assert_frame_equal(again.iloc[:, 1:], written.iloc[:, 1:])
