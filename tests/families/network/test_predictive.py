import copy

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array

import convhawkes
from convhawkes import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.train import TrainSettings
from convhawkes.families.network.example import example_table
from convhawkes.families.network.generations import advanced, expected
from convhawkes.families.network.network import Network
from convhawkes.forecasting.forecaster import untrained
from convhawkes.forecasting.stats.cascades import simulate_cascades

BACKGROUND = np.array([2.0, 1.0])
BRANCHING = np.array([[0.4, 0.2], [0.3, 0.3]])
DECAY = 2.0
DAYS = 200


def history(seed):
    drawn = simulate_cascades(BACKGROUND, BRANCHING, DECAY, DAYS, np.random.default_rng(seed))
    return pd.DataFrame({"time": drawn.t, "node": np.array(["a", "b"])[drawn.node]})


def fitted(table):
    data = {"start": 0, "val_start": DAYS, "test_start": DAYS, "end": DAYS}
    model = untrained(TrainSettings.parse({"model": {"name": "network"}, "data": data}), table)
    model.model.maximise(model.batch("train"))
    return model


@pytest.fixture(scope="module")
def model():
    return fitted(history(0))


def test_intervals_cover_the_parameters_and_are_as_wide_as_the_estimates_scatter():
    scores = []
    for seed in range(12):
        table = history(seed)
        metrics = fitted(table).metrics()
        truth = {
            "background_rate": BACKGROUND.sum(),
            "branching_ratio": np.where(table["node"] == "a", *BRANCHING.sum(0)).mean(),
            "decay_per_day": DECAY,
        }
        for name, true in truth.items():
            low, high = metrics["intervals"][name]
            scores.append((2 * true - low - high) / (high - low))
    assert np.mean(np.abs(scores) < 1) >= 0.8
    assert 0.7 < 1.645 * np.std(scores) < 1.3


def test_means_under_a_changing_level_solve_their_differential_equation():
    state = np.array([3.0, 0.5])
    network = Network(("a", "b"), BACKGROUND, csr_array(BRANCHING), DECAY, state, np.ones(2))
    edges, levels = np.array([-2.0, -0.5, 1, 2.5, 4, 6]), np.array([9, 0.5, 2, 1.2, 7])

    def slopes(t, y):
        rate = BACKGROUND * levels[np.searchsorted(edges, t) - 1] + DECAY * BRANCHING @ y[:2]
        return np.r_[rate - DECAY * y[:2], rate]

    end = solve_ivp(slopes, (0, 3), [*state, 0, 0], rtol=1e-8, atol=1e-10).y[:, -1]
    assert advanced(network, 3, (edges, levels)).state == pytest.approx(end[:2], rel=1e-5)
    assert expected(network, 3, (edges, levels)).count == pytest.approx(end[2:], rel=1e-5)


def test_the_gap_before_a_later_start_is_simulated(model):
    later = model.forecast(1, start=DAYS + 10, paths=2000)
    whole, gap = (model.forecast(days, paths=1).total["mean"] for days in (11, 10))
    assert later.total["mean"] == pytest.approx(whole - gap)
    events, path = model.sample_paths(DAYS + 10, DAYS + 11, 2000, np.random.default_rng(1))
    totals = np.bincount(path, minlength=2000)
    assert events.t.min() >= DAYS + 10
    assert totals.mean() == pytest.approx(later.total["mean"], rel=0.05)
    assert np.quantile(totals, 0.95) == pytest.approx(later.total["q95"], abs=2)
    assert model.simulate(5, start=DAYS + 10)["time"].between(DAYS + 10, DAYS + 15).all()
    by_day = model.sampler(DAYS + np.arange(12.0)).means
    assert by_day[-1] == pytest.approx(later.table["mean"].to_numpy())
    assert by_day.sum() == pytest.approx(whole)
    planned = model.sampler(DAYS + np.array([10.0, 11])).steady()
    assert expected(planned, 1).count.sum() == pytest.approx(later.total["mean"])


def test_a_long_forecast_is_no_surer_than_the_record_it_rests_on(model):
    total = model.forecast(4 * DAYS, paths=200).total
    sizes = np.linalg.inv(np.eye(2) - BRANCHING)
    variance_a_day = sizes.sum(0) ** 2 @ sizes @ BACKGROUND
    known = 3.29 * np.sqrt(4 * DAYS * variance_a_day)  # the width if the parameters were known
    assert 0.8 * np.sqrt(1 + 4) < (total["q95"] - total["q05"]) / known < 5


def test_a_forecast_follows_a_fall_in_the_level_that_came_before_its_start(model):
    table = history(0)
    fallen = copy.copy(model)
    fallen.use_events(table[(table["time"] < 150) | (table.index % 8 == 0)])
    forecast = fallen.forecast(10, paths=1)
    assert forecast.total["mean"] < 0.4 * model.forecast(10, paths=1).total["mean"]
    assert "overall level" in forecast.warnings[0]
    before = (each.forecast(10, start=140, paths=1).total["mean"] for each in (model, fallen))
    assert next(before) == pytest.approx(next(before), rel=0.01)


def test_the_limit_on_events_counts_all_paths_together(model):
    limited = copy.copy(model)
    limited.settings = model.settings.model_copy(update={"limits": Limits(simulated_events=5000)})
    assert limited.forecast(10, paths=10).warnings == []
    with pytest.raises(InputError, match=r"limits\.simulated_events"):
        limited.forecast(10, paths=100)


def test_a_checkpoint_keeps_its_uncertainty_or_says_that_it_has_none(tmp_path):
    model, recent = fitted(history(0)), history(0).query("time > 150")
    convhawkes.save(model, tmp_path / "unfinished.ckpt")
    convhawkes.save(model, tmp_path / "bare.ckpt", events=False)
    model.post_fit()
    convhawkes.save(model, tmp_path / "finished.ckpt", events=False)
    for name in ("finished.ckpt", "unfinished.ckpt", "bare.ckpt"):
        assert convhawkes.load(tmp_path / name, recent).forecast(1, paths=2).warnings == []
    older = convhawkes.load(tmp_path / "bare.ckpt")
    older.stored_uncertainty = None  # as in an export of an earlier format
    older.use_events(recent)
    (warning,) = older.forecast(1, paths=2).warnings
    assert "uncertainty of the parameters" in warning


def test_recent_counts_hold_no_imputed_event(tmp_path):
    table = example_table(0, 60)
    table["known"] = table["time"] + np.random.default_rng(0).exponential(3, len(table))
    table = table[table["known"] < 60]
    data = {"crs": "planar", "end": 60, "columns": {"reported": "known"}}
    model = convhawkes.fit(table, "network", data=data, trainer={"max_epochs": 1})
    model.forecast(7, paths=5).write(tmp_path)
    assert pd.read_csv(tmp_path / "forecast.csv")["recent"].sum() == (table["time"] >= 53).sum()
