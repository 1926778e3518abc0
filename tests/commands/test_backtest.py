import json

import numpy as np
import pandas as pd
import pytest
import shapely

from convhawkes.commands.backtest import RollingModel
from convhawkes.core.settings.backtest import BacktestSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.forecasting.forecaster import untrained
from convhawkes.training.fitting import train


@pytest.fixture
def backtest(cli, tmp_path):
    def run(*words):
        folder = tmp_path / f"run{len(list(tmp_path.iterdir()))}"
        words = "backtest.paths=100", "optimizer.tolerance=1e-3", *words
        printed = cli("backtest", *words, f"out={folder}")
        assert (folder / "backtest.png").exists() and (folder / "calibration.png").exists()
        result = json.loads((folder / "backtest.json").read_text())
        assert printed.splitlines()[-1] == result["verdict"]["sentence"]
        return result

    return run


@pytest.fixture
def events():
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.uniform(0, [40, 1, 1], (2000, 3)), columns=["time", "x", "y"])


def test_the_road_model_beats_every_baseline_in_the_town(backtest):
    result = backtest("model=road", "backtest.folds=2", "backtest.horizon=5", "backtest.quick=true")
    scores = result["scores"]
    assert list(scores) == ["road", "mean", "last", "seasonal", "hot_spot_map"]
    assert scores["road"]["pai"] > 1 > scores["road"]["pei"]
    assert {"nll", "rmse", "mae", "crps", "coverage_90", "hot_spot_recall"} < set(scores["road"])
    assert all(gain["nll"] > 0 for gain in result["gain_over"].values())
    assert scores["road"]["pit_coverage_90"] == pytest.approx(0.9, abs=0.015)
    assert [fold["origin"] for fold in result["folds"]] == ["355", "360"]


def test_a_network_is_scored_by_node(backtest):
    result = backtest("model=network", "backtest.folds=1", "backtest.horizon=3")
    assert len(result["by_unit"]) == result["units"] > 1
    assert result["scores"]["hot_spot_map"]["pai"] > 0
    assert result["scores"]["network"]["nll"] < result["scores"]["last"]["nll"]


@pytest.mark.parametrize("model", ["road", "hpp"])
def test_later_events_do_not_reach_an_earlier_fold(model, events, backtest, tmp_path):
    words = ["data.crs=planar", "data.bounds=[0,0,1,1]", "data.start=0", "data.end=40"]
    words += [f"model={model}", "roads.distance=straight", "backtest.folds=2", "backtest.horizon=2"]
    folds = []
    late = events[events["time"] > 38]
    for table in (events, pd.concat([events, late.assign(x=late["x"] / 9)])):
        table.to_csv(tmp_path / "events.csv", index=False)
        folds.append(backtest(f"data.path={tmp_path}/events.csv", *words)["folds"])
    assert folds[0][0] == folds[1][0]
    assert folds[0][1] != folds[1][1]


def test_a_constant_rate_gives_poisson_counts_in_each_cell(events):
    data = {"crs": "planar", "bounds": [0, 0, 1, 1]}
    whole = untrained(
        TrainSettings.parse({"model": {"name": "hpp"}, "data": data}), events
    ).binned()
    fold = whole.with_counts(whole.counts.before(30))
    train(fold.forecaster)
    predictive = fold.predictive(3, 300, np.random.default_rng(0))
    rate = len(fold.forecaster.catalogue.split("train")) / fold.catalogue.timeline.val_start / 16
    assert predictive.mean == pytest.approx(np.full((3, 16), rate), rel=0.02)
    assert predictive.dispersion.min() > 30
    assert 1 < predictive.totals.var() / (48 * rate) < 2.2  # the rate and its level are uncertain


def prepared(model, events, **data):
    settings = BacktestSettings.parse(
        {
            "model": {"name": model},
            "data": {"crs": "planar", "bounds": [0, 0, 1, 1], "start": 0, "end": 40, "bin": "1D"}
            | data,
            "roads": {"distance": "straight"},
            "optimizer": {"steps": 2},
            "trainer": {"max_epochs": 1},
            "backtest": {"quick": True, "paths": 50},
        }
    )
    return untrained(settings, events).binned(), settings


@pytest.mark.parametrize("model", ["hawkes", "road", "network", "district"])
def test_quick_mode_fits_once_and_follows_only_what_was_reported(model, events, monkeypatch):
    fits = []
    monkeypatch.setattr("convhawkes.training.fitting.train", fits.append)
    events = events[:400].assign(area=np.where(events["x"][:400] < 0.5, "west", "east"))
    events["known"] = events["time"] + np.arange(400) % 3
    burst = events[:60].assign(time=np.linspace(34.5, 34.99, 60))
    columns = {"reported": "known", "node": "area"}
    means = []
    for extra in (burst[:0], burst.assign(known=35.3), burst.assign(known=34.999)):
        table = pd.concat([events, extra])
        whole, settings = prepared(model, table, columns=columns, resolution={"km": 0})
        history = whole.counts.known_at(35)
        assert history.values.sum() == (table["known"] <= 35).sum()
        assert whole.counts.values.sum() == len(table)
        predict = RollingModel(whole, settings)
        predict(whole.counts.known_at(30), 1, np.random.default_rng(0))
        means.append(predict(history, 1, np.random.default_rng(0)).mean.sum())
    assert len(fits) == 3
    assert means[0] == means[1] < means[2] / 1.1


def test_the_means_of_each_bin_and_cell_agree_with_simulation(events):
    burst = events[:60].assign(time=np.linspace(34.5, 34.99, 60), x=events["x"][:60] / 4)
    whole, _ = prepared("hawkes", pd.concat([events[60:300], burst]))
    fold = whole.with_counts(whole.counts.known_at(35))
    rng = np.random.default_rng(0)
    mean = fold.predictive(3, 1000, rng).mean.reshape(3, 4, 4).sum(1)
    drawn = fold.forecaster.sample_paths(35, 38, 2000, rng)[0]
    counts = np.histogram2d(drawn.t, drawn.x, [range(35, 39), np.linspace(0, 1, 5)])[0]
    assert mean[0, 0] > 2 * mean[2, 0]
    assert mean == pytest.approx(counts / 2000, rel=0.15)


def test_districts_with_polygons_get_a_map(events, tmp_path):
    shapes = {"west": shapely.box(0, 0, 0.25, 1), "east": shapely.box(0.25, 0, 1, 1)}
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    path = tmp_path / "areas.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    whole, _ = prepared("district", events, areas=str(path))
    km2 = dict(zip(whole.unit_names, whole.geometry(whole.counts).km2, strict=True))
    assert km2 == pytest.approx({"west": 0.25, "east": 0.75})


def test_points_are_scored_where_they_were_recorded(events):
    whole, _ = prepared("hpp", events.assign(x=0.26, y=0.51), resolution={"km": 0.4})
    assert whole.counts.values.sum(0)[9] == len(events)


def test_smoothed_counts_cannot_wait_for_reports(events, refusal, tmp_path):
    events.assign(area="one", known=events["time"] + 1).to_csv(tmp_path / "e.csv", index=False)
    words = f"data.path={tmp_path}/e.csv", "data.columns.reported=known", f"out={tmp_path}/b"
    assert "single events" in refusal(
        "backtest", "model=district", "model.moving_average=2", *words
    )


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("backtest.folds=99", "backtest.folds=99"),
        ("backtest.paths=1000000", "limits.cell_bins"),
        ("backtest.hot_spot_km2=1e6", "km² that are scored"),
        ("trainer=ddp", "one process"),
    ],
)
def test_mistakes_are_named(word, message, refusal, tmp_path):
    assert message in refusal("backtest", "model=road", word, f"out={tmp_path}")
