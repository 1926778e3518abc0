"""Forecasts for polygons, against counting simulated events in them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Transformer

import convhawkes
from convhawkes import InputError
from convhawkes.data.records.grid import Grid
from convhawkes.data.regions.overlaps import polygon_sums
from tests.toys import syria, write_polygons

KEPT = Path(__file__).parents[1] / "checkpoints" / "format_1"


def halves(model):
    """Two triangles that cut across every unit, and together hold all that is near."""
    events = model.simulate(30, seed=99).iloc[:, 1:3]
    x, y = events.median()
    width, height = 5 * (events.max() - events.min())
    west, south, east, north = x - width, y - height, x + width, y + height
    return {
        "above": shapely.Polygon([(west, south), (east, north), (west, north)]),
        "below": shapely.Polygon([(west, south), (east, north), (east, south)]),
    }


@pytest.mark.parametrize("name", ["hawkes", "multiscale"])
def test_areas_summarise_the_futures_that_the_total_does(name):
    model = convhawkes.load(KEPT / f"{name}.ckpt")
    shapes = halves(model)
    middle = (shapes["above"] & shapes["below"]).centroid
    radius = shapes["above"].length / 100
    shapes["ring"] = middle.buffer(radius) - middle.buffer(radius / 4)
    forecast = model.forecast(5, areas=shapes, paths=600, seed=3)
    areas = forecast.areas.set_index("name")
    start = model.catalogue.timeline.end
    events, path = model.sample_paths(start, start + 5, 600, np.random.default_rng(3))
    x, y = model.projection.from_km(events.x, events.y)
    for key, shape in shapes.items():
        counts = np.bincount(path, shapely.contains_xy(shape, x, y), 600)
        assert counts.mean() > 0.5
        assert areas.loc[key, ["q05", "q50", "q95"]].tolist() == list(
            np.sort(counts)[[29, 299, 569]]
        )
        assert areas.loc[key, "probability"] == (counts > 0).mean()
        assert areas.loc[key, "mean"] == pytest.approx(
            counts.mean(), abs=4 * counts.std() / 600**0.5
        )
    assert areas["mean"][["above", "below"]].sum() == pytest.approx(
        forecast.total["mean"], rel=1e-3
    )


@pytest.mark.parametrize("name", ["road", "network"])
def test_areas_agree_with_what_simulate_draws(name):
    model = convhawkes.load(KEPT / f"{name}.ckpt")
    shapes = halves(model)
    forecast = model.forecast(4, areas=shapes | {"both": shapely.union_all([*shapes.values()])})
    areas = forecast.areas.set_index("name")
    futures = [model.simulate(4, seed).iloc[:, 1:3].to_numpy() for seed in range(30)]
    for key, shape in shapes.items():
        counts = np.array([shapely.contains_xy(shape, places).sum() for places in futures])
        row = areas.loc[key]
        assert row["mean"] == pytest.approx(counts.mean(), abs=3.5 * counts.std() / 30**0.5)
        assert row["q05"] < np.median(counts) < row["q95"]
    assert areas.loc["both", list(forecast.total)].to_dict() == pytest.approx(forecast.total)
    assert areas["q95"][["above", "below"]].sum() > areas.loc["both", "q95"]


def test_districts_known_only_by_name_take_the_polygons_of_those_names():
    model = convhawkes.load(KEPT / "district.ckpt")
    shapes = {name: shapely.box(k, 0, k + 1, 1) for k, name in enumerate(model.unit_names)}
    shapes["half of the first"] = shapely.box(0, 0, 0.5, 1)
    forecast = model.forecast(28, areas=shapes, paths=100)
    areas = forecast.areas.set_index("name")
    own = forecast.districts.set_index("district")
    assert areas.loc[own.index, own.columns].to_numpy() == pytest.approx(own.to_numpy())
    recent = model.counts.values[-len(forecast.periods) :].sum(0)
    assert areas.loc[own.index, "recent"].tolist() == recent.tolist()
    assert areas.loc["half of the first", "mean"] == pytest.approx(own["mean"].iloc[0] / 2)
    assert "evenly spread" in forecast.warnings[-1]
    with pytest.raises(InputError, match="area_name"):
        model.forecast(31, areas={"elsewhere": shapely.box(0, 0, 1, 1)}, paths=5)


def test_sums_over_polygons_are_those_of_the_cells_pieces():
    counts = np.random.default_rng(0).exponential(size=(6, 8)) ** 3
    x, y = np.linspace(10, 18, 9), np.linspace(-3, 9, 7)
    cells = shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None])
    ring = shapely.Point(14, 3).buffer(3.3) - shapely.Point(14.5, 2).buffer(1.2)
    speck = shapely.box(16.1, 7.2, 16.15, 7.3)
    shapes = np.array([ring, speck, shapely.Polygon(), speck | shapely.Point(11, -1).buffer(0.9)])
    exact = [(counts * shapely.area(cells & shape) / 2).sum() for shape in shapes]
    assert polygon_sums(
        counts, Grid(x[0], y[0], x[-1], y[-1], counts >= 0), shapes
    ) == pytest.approx(exact, rel=2e-3)


@pytest.fixture(scope="module")
def fitted():
    return syria()


def test_an_awkward_file_is_read_and_nothing_is_silent(fitted, cli, tmp_path):
    table, model = fitted
    convhawkes.save(model, tmp_path / "model.ckpt")
    shapes = {
        "=Idlib": shapely.box(36.3, 35.6, 36.9, 36.1),
        "Overlap": shapely.box(36.6, 35.6, 37.4, 36.4),
        "Bow tie": shapely.Polygon([(37, 35.1), (37.5, 35.5), (37.5, 35.1), (37, 35.5)]),
        "Half in": shapely.box(37.5, 35, 38.5, 36),
        "Egypt": shapely.box(30, 29, 31, 30),
    }
    to_utm = Transformer.from_crs(4326, 32637, always_xy=True).transform
    in_utm = shapely.transform([*shapes.values()], to_utm, interleaved=False)
    rows = [{"AREA": 1.5 + k, "Muhafaza": name} for k, name in enumerate(shapes)]
    write_polygons(tmp_path / "areas.geojson", rows, in_utm, "EPSG:32637")
    words = f"checkpoint={tmp_path}/model.ckpt", "horizon=7", f"areas={tmp_path}/areas.geojson"
    printed = cli("forecast", *words, "paths=200", f"out={tmp_path}/out")

    assert "named by Muhafaza" in printed and "mended 1 polygons" in printed
    assert printed.rstrip().endswith("forecast.html")
    warnings = " ".join(json.loads((tmp_path / "out/forecast.json").read_text())["warnings"])
    assert "outside the region: Egypt." in warnings and "5 areas: Half in." in warnings
    assert "the total: =Idlib, Overlap." in warnings
    areas = pd.read_csv(tmp_path / "out/areas.csv").set_index("name")
    assert areas.index[-1] == "Egypt" and np.isnan(areas.loc["Egypt", "mean"])
    assert areas.loc["Half in", "share_in_region"] == pytest.approx(0.5, abs=0.01)
    inside = table[shapely.contains_xy(shapes["=Idlib"], table["lon"], table["lat"])]
    assert areas.loc["'=Idlib", "recent"] == (inside["time"] >= "2020-07-12").sum() > 0
    assert areas.loc["'=Idlib", "usual"] == pytest.approx(len(inside) * 7 / 200, rel=1e-3)

    features = json.loads((tmp_path / "out/areas.geojson").read_text())["features"]
    drawn = {f["properties"]["name"]: shapely.geometry.shape(f["geometry"]) for f in features}
    assert drawn["=Idlib"].bounds == pytest.approx(shapes["=Idlib"].bounds, abs=1e-3)
    top = pd.read_csv(tmp_path / "out/forecast.csv", dtype=str).iloc[0]
    assert "Idlib" in top["place"] and top["area"] in ("'=Idlib", "Overlap")
    assert max(len(top[column].replace(".", "").strip("0")) for column in ("x", "y", "mean")) <= 7


def test_areas_that_cannot_be_used_are_refused(fitted):
    model = fitted[1]
    with pytest.raises(InputError, match=r"None of the 1 polygons .* CRS"):
        model.forecast(1, paths=5, areas={"swapped": shapely.box(-150, -40, -140, -30)})
    with pytest.raises(InputError, match="mapping of names"):
        model.forecast(1, paths=5, areas=[shapely.box(36, 35, 37, 36)])
    with pytest.raises(InputError, match="Add areas=FILE"):
        model.forecast(1, paths=5, area_name="name")
