import json

import numpy as np
import pandas as pd
import pytest

from convhawkes.core.settings.train import TrainSettings
from convhawkes.forecasting.forecaster import untrained
from convhawkes.training.fit import train


@pytest.fixture
def backtest(cli, tmp_path):
    def run(*words):
        folder = tmp_path / f"run{len(list(tmp_path.iterdir()))}"
        cli("backtest", "backtest.paths=100", "optimizer.tolerance=1e-3", *words, f"out={folder}")
        assert (folder / "backtest.png").exists()
        return json.loads((folder / "backtest.json").read_text())

    return run


@pytest.fixture
def events():
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.uniform(0, [40, 1, 1], (2000, 3)), columns=["time", "x", "y"])


def test_the_road_model_beats_every_baseline_in_the_town(backtest):
    result = backtest("model=road", "backtest.folds=2", "backtest.horizon=5")
    scores = result["scores"]
    assert list(scores) == ["road", "mean", "last", "seasonal"]
    assert {"nll", "rmse", "mae", "crps", "coverage_90", "hot_spot_recall"} < set(scores["road"])
    assert all(gain["nll"] > 0 for gain in result["gain_over"].values())
    assert scores["road"]["pit_coverage_90"] == pytest.approx(0.9, abs=0.015)
    assert [fold["origin"] for fold in result["folds"]] == ["355", "360"]


def test_a_network_is_scored_by_node(backtest):
    result = backtest("model=network", "backtest.folds=1", "backtest.horizon=3")
    assert len(result["by_unit"]) == result["units"] > 1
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
    assert predictive.mean == pytest.approx(np.full((3, 16), rate), rel=0.04)
    assert predictive.dispersion.min() > 30


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("backtest.folds=99", "backtest.folds=99"),
        ("backtest.paths=1000000", "limits.cell_bins"),
        ("trainer=ddp", "one process"),
    ],
)
def test_mistakes_are_named(word, message, refusal, tmp_path):
    assert message in refusal("backtest", "model=road", word, f"out={tmp_path}")
