"""The factor that rasters put on the intensity: its integrals, its fit and what is reported."""

import json
import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import torch
from rasterio.transform import from_bounds
from scipy.special import ndtr

import convhawkes
from convhawkes import InputError
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.raster_selection.case_control import CaseControlSample
from convhawkes.families.point.surfaces.basis import PixelBasis, box_edges
from convhawkes.families.point.surfaces.modulated import ModulatedSurface
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.spatial import Gaussian
from tests import toys

DATA = toys.EXACT | {"bounds": [0, 0, 40, 40]}
SMALL = {"name": "multiscale", "rate_ratio": 12, "width_ratio": 4, "crowding_levels": 1}
LANES = np.tile(np.arange(80) % 8 == 0, (80, 1)).astype(np.float32)  # one in each pixel of 10


def write(path, values):
    height, width = values.shape
    profile = {
        "count": 1,
        "dtype": "float32",
        "transform": from_bounds(0, 0, 40, 40, width, height),
    }
    with rasterio.open(path, "w", width=width, height=height, **profile) as raster:
        raster.write(values[None, ::-1].astype(np.float32))
    return path


def on_lane(x):
    return x % 4 < 0.5


def thinned_cascade(rng, chance, immigrants, days=100):
    """Immigrants and children alike survive with `chance(t, x, y)`."""

    def kept(events):
        events = events[((events > 0) & (events < [days, 40, 40])).all(1)]
        return events[rng.random(len(events)) < chance(*events.T)]

    born = [kept(rng.random((immigrants, 3)) * [days, 40, 40])]
    while len(born[-1]):
        parents = born[-1].repeat(rng.poisson(1.2, len(born[-1])), axis=0)
        steps = np.c_[rng.exponential(1, len(parents)), rng.normal(0, 1.5, (len(parents), 2))]
        born.append(kept(parents + steps))
    return toys.table(np.concatenate(born))


@pytest.fixture(scope="module")
def events():
    """Ten times as dense on lanes that the grid of 10 pixels averages away."""
    return thinned_cascade(np.random.default_rng(0), lambda t, x, y: 0.1 + 0.9 * on_lane(x), 2500)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layers")
    noise = np.random.default_rng(1).normal(size=(10, 10))
    return write(folder / "lanes.tif", LANES), write(folder / "noise.tif", noise)


@pytest.fixture(scope="module")
def fitted(events, files):
    return convhawkes.fit(events, SMALL, data=DATA, raster={"size": 10, "paths": list(files)})


@pytest.mark.parametrize(("km", "tolerance"), [(0.05, 1e-6), (2.0, 1e-3)])
def test_tiles_and_blocks_give_the_sum_over_every_pixel(km, tolerance):
    rng, grid = np.random.default_rng(0), toys.square(40, 10)
    values = rng.exponential(1, (1280, 1280)) * (rng.random(1280) < 0.3)
    factor = Surface(torch.from_numpy(values)[None, None], PixelBasis.even(grid, 1280))
    surface = ModulatedSurface.of(factor.fixed_factor(0), [factor])
    parents = Events.of(np.zeros(200), *rng.uniform(0, 40, (2, 200)))
    masses = rng.random((200, 3))
    with torch.no_grad():
        found = surface.integral_under(
            Gaussian(km), parents, torch.tensor(masses), np.zeros(3, int), 0, box_edges(grid, 2)
        )
    columns, rows = (
        np.diff(ndtr((np.linspace(0, 40, 1281) - at[:, None]) / km))
        for at in (parents.x, parents.y)
    )
    expected = ((rows.T * masses[:, 1]) @ columns * values).reshape(2, 640, 2, 640).sum((1, 3))
    np.testing.assert_allclose(found[1], expected, rtol=tolerance)


@torch.no_grad()
def test_tables_stay_exact_without_an_encoder():
    toy = toys.with_fine_factor(toys.awkward(SMALL), encoded=False)
    nll = toy.model(toy.batch("train")).item() / toy.size("train")
    assert nll == pytest.approx(toy.scorer("train").nll(), abs=1e-5)


def test_controls_stand_for_the_integral_of_the_intensity():
    toy = toys.awkward(SMALL)
    batch = EventBatch(toy.history.before(24), 5, 24)
    cases = CaseControlSample.of(toy.model, batch, np.random.default_rng(0), surplus=2)
    west = cases.points.x[cases.events :] < 10
    expected = toy.expected_count(5, 24, (0, 0, 10, 20))
    assert cases.weights[west].sum() == pytest.approx(expected, rel=0.04)


def test_detail_finer_than_the_grid_shapes_background_and_offspring(fitted):
    assert fitted.grid.shape == (10, 10)
    assert [layer.values.shape[2] for layer in fitted.covariates.layers] == [320, 10]  # thin: 4 x
    assert fitted.covariates.used == {0}
    y = np.linspace(1, 39, 100)
    with torch.no_grad():
        on, off = (
            fitted.process(70, 70).intensity(fitted.history, Events.of(70 + 0 * y, x + 0 * y, y))
            for x in (20.25, 20.75)
        )
    np.testing.assert_allclose(on.sum(0) / off.sum(0), 10, rtol=0.3)
    assert fitted.summary()["branching_ratio"] < 0.6


@pytest.mark.parametrize(("model", "plain"), [(SMALL, SMALL), ("convhawkes", "hawkes")])
def test_a_useless_raster_costs_nothing(events, files, model, plain):
    with_it, without = (
        convhawkes.fit(events, name, data=DATA, raster={"size": 10, "paths": paths}).metrics()
        for name, paths in ((model, [files[1]]), (plain, []))
    )
    assert with_it["test"]["nll"] == pytest.approx(without["test"]["nll"], abs=1e-3)


def test_the_gate_opens_for_what_no_curve_can_give(tmp_path):
    """Children survive where two channels agree in sign, so neither matters by itself."""
    rng = np.random.default_rng(0)
    signs = rng.choice([-1.0, 1.0], (2, 5, 5)).repeat(4, 1).repeat(4, 2)
    agree = signs.prod(0) > 0

    def chance(t, x, y):
        return 0.03 + 0.67 * agree[(y // 2).astype(int), (x // 2).astype(int)]

    paths = [write(tmp_path / f"{name}.tif", sign) for name, sign in zip("ab", signs, strict=True)]
    model = {
        "name": "convhawkes",
        "response": False,
        "encoder": {"name": "cnn", "units": 8, "filter_size": 1},
    }
    quick = {"raster": {"size": 20, "paths": paths}, "trainer": {"max_epochs": 0}}
    fit = convhawkes.fit(thinned_cascade(rng, chance, 2000), model, data=DATA, **quick)
    assert fit.model.encoder is not None
    assert fit.with_all_data().model.encoder is not None

    fit.model = fit.model.with_domain(
        replace(fit.model.domain, covariates=replace(fit.covariates, encoded=False))
    )
    assert fit.with_all_data().model.encoder is None
    assert fit.with_catalogue(fit.catalogue).model.encoder is not None  # as a backtest's fold


def test_an_effect_that_moves_with_dated_images_is_found_and_forecast(tmp_path):
    rng = np.random.default_rng(0)
    wet = rng.random((11, 4, 4)) < np.r_[rng.uniform(0.2, 0.6, 10), 0][:, None, None]

    def chance(t, x, y):
        return 0.08 + 0.52 * wet[tuple(np.int64([t / 10, y / 10, x / 10]))]

    events = thinned_cascade(rng, chance, 2500)
    first = pd.Timestamp("2020-01-01")
    events["time"] = first + pd.to_timedelta(events["time"], "D")
    for index, image in enumerate(wet):
        date = first + pd.Timedelta(days=10 * index)
        write(tmp_path / f"rain_{date:%Y-%m-%d}.tif", image.repeat(4, 0).repeat(4, 1))
        write(tmp_path / f"true_{date:%Y-%m-%d}.tif", 0.08 + 0.52 * image)
    settings = {"data": DATA, "raster": {"size": 16, "paths": tmp_path / "rain_*.tif"}}
    fit = convhawkes.fit(events, SMALL, **settings)
    plain = convhawkes.fit(events, SMALL, data=DATA, raster={"size": 16})
    true = convhawkes.fit(
        events,
        SMALL,
        data=DATA,
        raster={"size": 16, "fine_size": 16, "exposure": tmp_path / "t*.tif"},
    )
    without, found, best = (each.metrics()["train"]["nll"] for each in (plain, fit, true))
    assert without - best > 0.1
    assert without - found > 0.75 * (without - best)

    convhawkes.save(fit, tmp_path / "fit.ckpt")
    (tmp_path / "later").mkdir()
    storm = write(tmp_path / "later" / "rain_2020-04-10.tif", np.ones((16, 16)))
    stormy = convhawkes.load(tmp_path / "fit.ckpt", images=storm)
    dry, drenched = (each.forecast(5, paths=20).total["mean"] for each in (fit, stormy))
    assert drenched > 3 * dry


def test_an_exposure_multiplies_the_rate(events, tmp_path):
    people = write(tmp_path / "people.tif", 100 + 900 * LANES)
    raster = {"size": 10, "exposure": people, "fine_size": 80}
    fit = convhawkes.fit(events, "hpp", data=DATA, raster=raster)
    start, end = fit.catalogue.timeline.window("train")
    rate = fit.size("train") / (end - start) / 40**2
    expected = rate * np.array([1000, 100]) / (100 + 900 / 8)
    np.testing.assert_allclose(fit.intensity(5, [20.4, 20.6], 7), expected, rtol=1e-4)


@pytest.mark.parametrize("model", ["hawkes", SMALL], ids=["hawkes", "multiscale"])
def test_nothing_occurs_under_a_mask(events, model, tmp_path, caplog):
    lake = shapely.box(10.5, 10, 19.5, 30)
    (tmp_path / "lake.geojson").write_text(shapely.to_geojson(lake))
    raster = {"size": 10, "exclude": tmp_path / "lake.geojson", "fine_size": 80}
    with caplog.at_level(logging.WARNING):
        fit = convhawkes.fit(events, model, data=DATA, raster=raster, trainer={"max_epochs": 1})
    drowned = shapely.contains_xy(lake, events["x"], events["y"]).sum()
    assert list(fit.metrics()["dropped"].values()) == [drowned]
    assert f"{drowned} of {len(events):,} events" in caplog.text
    assert fit.expected_count(10, 20, lake.bounds) == 0
    assert fit.forecast(20, bounds=lake.bounds, paths=20).total["mean"] == 0
    drawn = fit.simulate(100)
    assert len(drawn) > 300
    assert not shapely.contains_xy(lake, drawn["x"], drawn["y"]).any()


def test_rounded_records_are_spread_where_they_can_occur(events, files):
    rounded = events.assign(x=events["x"].round(-1).clip(1, 39))
    data = DATA | {"resolution": {"days": 0, "km": 10}}
    wide = write(files[0].with_name("wide.tif"), np.tile([0, 1], (10, 5)))
    fit = convhawkes.fit(rounded, "hpp", data=data, raster={"size": 10, "mask": wide})
    assert len(fit.history) > 0.95 * len(events)
    assert (fit.history.x // 4 % 2 == 1).all()


@pytest.mark.parametrize(
    ("model", "setting", "values", "message"),
    [
        ("etas", "mask", LANES, "model=etas cannot take raster.mask"),
        ("hpp", "exposure", LANES - 1, "values down to -1"),
        ("hpp", "mask", 0 * LANES, "no event can occur anywhere"),
        ("hpp", "exclude", np.roll(1 - LANES, 3, 1), "raster.mask is non-zero where events can"),
    ],
)
def test_a_bad_exposure_or_mask_is_refused(events, tmp_path, model, setting, values, message):
    raster = {"size": 10, "fine_size": 80, setting: write(tmp_path / "bad.tif", values)}
    with pytest.raises(InputError, match=message):
        convhawkes.fit(events, model, data=DATA, raster=raster)


def test_the_report_and_the_fine_forecast(fitted, events, cli, tmp_path):
    convhawkes.save(fitted, tmp_path / "fit.ckpt")
    cli("evaluate", f"checkpoint={tmp_path}/fit.ckpt", "paths=5", f"out={tmp_path}/report")
    worth = json.loads((tmp_path / "report" / "metrics.json").read_text())["test"]["rasters"]
    plain = convhawkes.fit(events, SMALL, data=DATA, raster={"size": 10})
    gain = plain.metrics()["test"]["nll"] - fitted.metrics()["test"]["nll"]
    assert worth["together"]["mean"] == pytest.approx(gain, abs=0.02)
    assert gain > 3 * worth["together"]["standard_error"]
    assert worth["by_layer"]["lanes"]["mean"] > 0.8 * gain
    assert worth["by_layer"]["noise"]["mean"] == 0
    assert "Did the rasters help?" in (tmp_path / "report" / "report.html").read_text()

    words = "horizon=10", "paths=20", "fine=true", f"out={tmp_path}/next"
    cli("forecast", f"checkpoint={tmp_path}/fit.ckpt", *words)
    with (
        rasterio.open(tmp_path / "next" / "forecast.tif") as coarse,
        rasterio.open(tmp_path / "next" / "forecast_fine.tif") as fine,
    ):
        counts = fine.read(1)
        np.testing.assert_allclose(counts.reshape(10, 32, 10, 32).sum((1, 3)), coarse.read(1), 1e-4)
    assert counts[:, 2::32].mean() > 4 * counts[:, 18::32].mean()
