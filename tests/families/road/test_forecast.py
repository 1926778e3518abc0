import copy
import json

import numpy as np
import pandas as pd
import pytest
import rasterio.warp
import shapely
import torch
from scipy import stats

import convhawkes
from convhawkes.families.road import example
from convhawkes.forecasting.scoring.count_scores import mean_scores, score_terms
from scripts.experiments.road_town import shelf

QUICK = {"tolerance": 1e-4}


def fit_town(events, model="road", train_days=300, **roads):
    days = np.ceil(events["time"].max())
    data = {"crs": "planar", "val_start": train_days, "test_start": train_days, "end": days}
    return convhawkes.fit(
        events, model, data=data, roads={"path": "town", **roads}, optimizer=QUICK
    )


@pytest.fixture(scope="module")
def events():
    return example.example_table(0, days=600)


@pytest.fixture(scope="module")
def fitted(events):
    return fit_town(events)


def test_the_town_is_recovered_and_roads_beat_straight_lines(events, fitted):
    metrics = fitted.metrics()
    found = metrics["parameters"]
    assert found["alpha"] == pytest.approx(example.ALPHA, rel=0.15)
    assert found["beta"] == pytest.approx(example.BETA, rel=0.15)
    assert found["dispersion"] == pytest.approx(example.DISPERSION, rel=0.1)
    assert found["lags"][:7] == pytest.approx(example.LAGS, abs=0.04)
    straight = fit_town(events, distance="straight").metrics()
    assert metrics["test"]["nll"] < straight["test"]["nll"] - 5e-4


def test_intervals_are_calibrated(fitted):
    predictive, rng = fitted.one_step(*fitted.counts.window("test")), np.random.default_rng(0)
    scores = mean_scores(score_terms(predictive, fitted.counts.split("test"), rng))
    assert scores["nll"] == pytest.approx(fitted.metrics()["test"]["nll"])
    assert scores["pit_coverage_90"] == pytest.approx(0.9, abs=0.005)
    covered = []
    for start in range(300, 600, 6):
        total = fitted.forecast(4, start=start, paths=100, seed=start).total
        covered.append(
            total["q05"] <= fitted.counts.values[start : start + 4].sum() <= total["q95"]
        )
    assert 0.78 < np.mean(covered) < 0.98


def test_a_plain_baseline_has_the_interval_of_a_poisson_count(events):
    plain = {"name": "road", "lags": 0, "likelihood": "poisson", "weekday": False}
    metrics = fit_town(events.query("time < 30"), plain, 30, cell_km=0.75).metrics()
    exact = stats.gamma(metrics["events"]["train"]).interval(0.9)
    found = 30 * np.array(metrics["intervals"]["background_per_bin"])
    assert found == pytest.approx(exact, rel=0.01)


def test_forecasts_and_paths_follow_a_fall_in_the_level(events, fitted):
    fallen = copy.copy(fitted)
    fallen.use_events(events[(events["time"] < 560) | (events.index % 4 == 0)])
    forecast = fallen.forecast(5, paths=400)
    usual = fitted.forecast(5, paths=1).total["mean"]
    assert 0.2 < forecast.total["mean"] / usual < 0.4
    assert "overall level" in forecast.warnings[0]
    paths = fallen.predictive(5, 400, np.random.default_rng(0))
    assert paths.mean.sum() == pytest.approx(forecast.total["mean"], rel=0.03)
    assert len(fallen.simulate(5)) < 0.6 * usual


def test_paths_differ_in_their_rates_as_much_as_the_counts_leave_open(fitted):
    rates = fitted.predictive(1, 400, np.random.default_rng(0)).rates[:, 0]
    background = fitted.model.process().rates
    poisson = np.sqrt(background / fitted.features.bins)
    assert 1 < np.median(rates.std(0) / poisson) < 2


def test_an_unstable_model_warns_and_its_explosion_is_refused(fitted, cli, tmp_path):
    growing = copy.copy(fitted)
    growing.model = copy.deepcopy(fitted.model)
    growing.model.log_branching.data.fill_(0.3)
    convhawkes.save(growing, tmp_path / "model.ckpt")
    words = f"checkpoint={tmp_path}/model.ckpt", "horizon=3", "paths=5", f"out={tmp_path}/next"
    assert "unstable" in cli("forecast", *words)
    assert "unstable" in json.loads((tmp_path / "next/forecast.json").read_text())["warnings"][0]
    with pytest.raises(convhawkes.InputError, match=r"explodes|simulated_events"):
        growing.simulate(55)


def test_the_neural_kernel_finds_a_shape_that_the_exponential_cannot():
    events, seconds = (
        example.example_table(1, 500, shelf),
        np.r_[0, 30:181:10].astype(float),
    )
    errors, nll = {}, {}
    for name in ("road", "road_neural"):
        fit = fit_town(events, name)
        kernel = fit.model.offspring(torch.tensor(seconds)).detach().numpy()
        errors[name] = np.abs(kernel - shelf(seconds)).sum() / shelf(seconds).sum()
        nll[name] = fit.metrics()["test"]["nll"]
    assert errors["road_neural"] < 0.2 < 0.3 < errors["road"]
    assert nll["road_neural"] < nll["road"] - 2e-4


def test_intensity_count_and_forecast_agree(fitted):
    box = (1.1, 0.6, 2.0, 1.5)
    x, y = np.meshgrid(np.arange(1.125, 2, 0.05), np.arange(0.625, 1.5, 0.05))
    summed = fitted.intensity(np.array([598.7, 599.5])[:, None, None], x, y).sum((1, 2)) * 0.05**2
    assert fitted.expected_count(598.5, 600, box) == pytest.approx(summed @ [0.5, 1])
    assert fitted.intensity(10, 99, 99) == 0
    first_day = fitted.forecast(1, bounds=box, paths=4000)
    baseline = fitted.expected_count(705, 706, box)  # the same weekday, past every lag
    drift = baseline * (fitted.sampler(600, 601).level.expected(1)[0] - 1)
    assert first_day.total["mean"] == pytest.approx(fitted.expected_count(600, 601, box) + drift)
    assert first_day.total["q50"] == pytest.approx(first_day.total["mean"], abs=1.5)
    week = fitted.forecast(7, paths=50)
    assert week.total["mean"] > 1.2 * fitted.expected_count(600, 607)  # offspring still to come
    later = fitted.forecast(3, start=604, paths=50)
    assert later.total["mean"] == pytest.approx(week.periods["mean"][4:].sum())


def test_cells_cut_by_the_region_hold_their_events_inside_it(events, tmp_path):
    triangle = shapely.Polygon([(0.6, 0.6), (3.1, 0.6), (0.6, 2.9)])
    (tmp_path / "part.geojson").write_text(shapely.to_geojson(triangle))
    data = {"crs": "planar", "region": tmp_path / "part.geojson", "end": 40}
    fit = convhawkes.fit(events, "road", data=data, roads={"path": "town"}, optimizer=QUICK)
    around, total = triangle.buffer(0.04), fit.expected_count(5, 6)  # the region is whole pixels
    assert fit.expected_count(5, 6, region=around) == pytest.approx(total)
    x, y = np.meshgrid(*np.tile(np.arange(0.505, 3.2, 0.01), (2, 1)))
    assert fit.intensity(5, x, y).sum() * 0.01**2 == pytest.approx(total, rel=0.01)
    drawn = fit.simulate(30)
    assert shapely.contains_xy(around, drawn["x"], drawn["y"]).all()


def test_simulation_is_seeded_and_thinned(fitted):
    plain = fitted.simulate(20, seed=1)
    assert plain.equals(fitted.simulate(20, seed=1))
    assert plain["time"].between(600, 620).all()
    noisy = fitted.simulate(20, seed=1, detection=0.5, false_positives=0.1)
    assert len(noisy) == pytest.approx(len(plain) / 2 + 0.1 * 320 * 20, rel=0.08)


def test_a_checkpoint_without_events_takes_them_back(events, fitted, tmp_path):
    convhawkes.save(fitted, tmp_path / "bare.ckpt", events=False)
    bare = convhawkes.load(tmp_path / "bare.ckpt")
    assert not bare.counts.values.any()
    (warning,) = bare.forecast(1, paths=5).warnings
    assert "events=FILE" in warning
    again = convhawkes.load(tmp_path / "bare.ckpt", events=events)
    assert again.forecast(3, paths=20).table.equals(fitted.forecast(3, paths=20).table)


def test_parts_of_a_split_add_up(fitted):
    whole = fitted.metrics()["test"]["nll"] * fitted.size("test")
    assert fitted.block_losses(7).sum() == pytest.approx(whole)


@pytest.fixture
def city(tmp_path):
    """Dated events in degrees, busiest around some shops, on streets of their own."""
    rng, ticks = np.random.default_rng(0), np.linspace(0, 0.02, 9)

    def write(name, kind, shapes):
        features = [
            {"type": "Feature", "properties": {}, "geometry": {"type": kind, "coordinates": shape}}
            for shape in (np.array(shapes) + np.array([8, 47])).tolist()
        ]
        (tmp_path / name).write_text(
            json.dumps({"type": "FeatureCollection", "features": features})
        )

    lines = [[(k, 0), (k, 0.02)] for k in ticks] + [[(0, k), (0.02, k)] for k in ticks]
    write("streets.geojson", "LineString", lines)
    shops = rng.uniform(0, 0.02, (8, 2))
    write("shops.geojson", "Point", shops)
    places = np.r_[rng.uniform(0, 0.02, (600, 2)), shops.repeat(70, 0), [(0.03, 0.01)] * 3]
    days = pd.date_range("2021-01-04", periods=730)
    odds = np.where(days.day_of_week == 5, 3, 1) * np.where(days.month.isin([6, 7, 8]), 2, 1)
    dates = rng.choice(days, len(places), p=odds / odds.sum())
    table = pd.DataFrame({"date": dates, "lon": 8 + places[:, 0], "lat": 47 + places[:, 1]})
    table.to_csv(tmp_path / "events.csv", index=False)
    return [f"data.path={tmp_path}/events.csv", f"roads.path={tmp_path}/streets.geojson"]


def test_from_a_street_map_to_a_forecast(city, cli, tmp_path):
    shops = f"raster.paths=[{tmp_path}/shops.geojson]"
    cli("train", "model=road_neural", *city, shops, "data.resolution.km=0", f"out={tmp_path}/run")
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    assert metrics["dropped"] == {"beyond the road map": 3}
    assert max(v for k, v in metrics["parameters"].items() if "shops" in k) > 0.2
    assert (tmp_path / "run/kernel.png").exists() and (tmp_path / "run/map.png").exists()

    (tmp_path / "streets.geojson").rename(tmp_path / "moved.geojson")
    checkpoint = f"checkpoint={tmp_path}/run/best.ckpt"
    model = convhawkes.load(tmp_path / "run/best.ckpt")
    friday, saturday, summer = (
        model.expected_count(day, pd.Timestamp(day) + pd.Timedelta(days=1))
        for day in ("2023-01-06", "2023-01-07", "2023-07-07")
    )
    assert saturday > 2 * friday and summer > 1.4 * friday

    cli("evaluate", checkpoint, f"out={tmp_path}/check")
    assert "pit_coverage_90" in (tmp_path / "check/report.html").read_text()
    cli("forecast", checkpoint, "horizon=7", "paths=200", f"out={tmp_path}/next")
    total = json.loads((tmp_path / "next/forecast.json").read_text())["total"]
    table = pd.read_csv(tmp_path / "next/forecast.csv")
    assert total["q05"] < total["mean"] < total["q95"]
    with rasterio.open(tmp_path / "next/forecast.tif") as raster:
        assert raster.read(1).sum() == pytest.approx(total["mean"], rel=1e-5)
        top = rasterio.warp.transform("EPSG:4326", raster.crs, table["x"][:1], table["y"][:1])
        assert next(raster.sample([np.ravel(top)]))[0] == pytest.approx(table["mean"][0], rel=1e-5)

    cli("simulate", checkpoint, "horizon=90", "noise.detection=0.9", f"out={tmp_path}/sim")
    again = [f"data.path={tmp_path}/sim/events.csv", f"roads.path={tmp_path}/moved.geojson"]
    cli("train", "model=road", *again, "model.likelihood=poisson", f"out={tmp_path}/again")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["roads.path=null"], "needs a street map"),
        (["data.path=null"], "Add data.path"),
        (["limits.cell_bins=1000"], "limits.cell_bins"),
        (["limits.cell_pairs=100"], "limits.cell_pairs"),
        (["roads.cell_km=0.00001"], "limits.grid_pixels"),
        (["roads.crs=EPSG:3857"], "roads miss the events"),
        (["roads.crs=planar"], "Set roads.crs"),
        (["roads.columns.speed=tempo"], "roads.columns.speed=tempo"),
        (["model.kernel=cubic"], "exponential, gaussian"),
        (["data.bin=2Y"], "no whole bin"),
    ],
)
def test_mistakes_are_named(words, message, city, refusal, tmp_path):
    assert message in refusal("train", "model=road", *city, *words, f"out={tmp_path}/run")
