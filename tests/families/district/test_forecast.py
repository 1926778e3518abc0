import json

import numpy as np
import pandas as pd
import pytest

import convhawkes
from convhawkes import InputError
from convhawkes.families.district.example import simulate_city

CITY = simulate_city(np.random.default_rng(0), districts=3, years=6, mean_count=5000)
BRIEFLY = ("trainer.max_epochs=1", "optimizer.steps=3")


@pytest.fixture(scope="module")
def fitted():
    return convhawkes.fit(CITY.table, "district", data={"val_start": "2016-01-01"})


def draws(model, name):
    return model.to_arviz().posterior[name].stack(sample=["chain", "draw"]).to_numpy()


@pytest.mark.parametrize("name", ["drift", "volatility"])
def test_parameters_are_recovered(fitted, name):
    values = draws(fitted, name)
    assert (np.abs(values.mean(1) - getattr(CITY, name)) < 3 * values.std(1)).all()
    assert (values.std(1) < 0.015).all()


def test_a_correlation_that_changes_sign_is_found(fitted):
    pair = fitted.correlations().query("first == 'D1' and second == 'D2'")
    assert pair.start.dt.year.tolist() == list(range(2010, 2016))
    assert pair.q05.iloc[0] > 0 > pair.q95.iloc[-1]


def test_a_forecast_adds_up_and_widens(fitted):
    forecast = fitted.forecast(365)
    assert len(forecast.table) == 36
    for part in (forecast.table, forecast.periods, forecast.districts):
        assert part["mean"].sum() == pytest.approx(forecast.total["mean"])
    width = (forecast.periods.q95 - forecast.periods.q05) / forecast.periods["mean"]
    assert width.iloc[-1] > 2 * width.iloc[0]
    assert forecast.total["q95"] < forecast.table.q95.sum()


def test_a_far_forecast_carries_a_warning(fitted):
    assert fitted.forecast(365).warnings == []
    assert fitted.forecast(30 * 365, paths=1).warnings


def test_expected_counts_follow_the_history_and_then_the_forecast(fitted):
    seen = CITY.table.query("period >= '2015' and district == 'D2'")["count"].sum()
    year = fitted.expected_count("2015-01-01", "2016-01-01", node="D2")
    assert year == pytest.approx(seen, rel=0.06)
    _, february, march = fitted.forecast(91).periods["mean"]
    later = fitted.expected_count("2016-02-01", "2016-03-11")
    assert later == pytest.approx(february + march * 10 / 31, rel=0.02)


def test_a_saved_model_forecasts_alike_and_follows_a_new_history(fitted, tmp_path):
    path, expected = tmp_path / "model.ckpt", fitted.forecast(182).table
    convhawkes.save(fitted, path, events=False)
    with pytest.raises(InputError, match="events=FILE"):
        convhawkes.load(path).forecast(30)
    pd.testing.assert_frame_equal(convhawkes.load(path, CITY.table).forecast(182).table, expected)

    # One month of history must bring the level, and leave the seasons as they were fitted.
    doubled = CITY.table.tail(3).assign(count=lambda table: 2 * table["count"])
    ratio = convhawkes.load(path, doubled).forecast(182).table["mean"] / expected["mean"]
    assert ratio.to_numpy() == pytest.approx(2, rel=0.04)


def test_a_forecast_from_the_past_sees_nothing_later(fitted, tmp_path):
    convhawkes.save(fitted, tmp_path / "model.ckpt")
    earlier = convhawkes.load(tmp_path / "model.ckpt", CITY.table.query("period < '2015'"))
    assert earlier.forecast(90).total == fitted.forecast(90, start="2015-01-01").total


def test_covariates_overdispersion_and_an_empty_district():
    rng = np.random.default_rng(1)
    push = rng.normal(10, 2, (60, 3))
    rate = 300 * np.exp(0.05 * ((push - 10).cumsum(0) - (push - 10))) * [1, 1, 0]
    table = pd.DataFrame(
        {
            "day": np.arange(60).repeat(3),
            "district": ["a", "b", "empty"] * 60,
            "count": rng.poisson(rate * rng.gamma(30, 1 / 30, rate.shape)).ravel(),
            "push": push.ravel(),
        }
    )
    settings = {"likelihood": "negbin", "correlation": "none", "covariates": {"columns": "push"}}
    model = convhawkes.fit(table, {"name": "district", **settings}, trainer={"max_epochs": 3})
    parameters = model.metrics()["parameters"]
    assert parameters["coefficient"] == pytest.approx([0.05], abs=0.012)
    assert 18 < parameters["dispersion"] < 50
    assert model.forecast(5).districts["mean"].iloc[2] < 0.5


def test_a_checkpoint_keeps_its_chains(tmp_path):
    table = simulate_city(np.random.default_rng(0), districts=2, years=2).table.head(32)
    plain = {"name": "district", "correlation": "constant", "seasons": [], "shocks": False}
    mcmc = {"inference": "mcmc", "mcmc": {"chains": 2, "warmup": 10, "draws": 10}}
    convhawkes.save(convhawkes.fit(table, plain | mcmc), tmp_path / "model.ckpt")
    exact = convhawkes.load(tmp_path / "model.ckpt")

    assert exact.to_arviz().sample_stats.diverging.shape == (2, 10)
    assert set(exact.metrics()["mcmc"]) == {"r_hat", "effective_draws", "divergences"}


def test_every_verb(cli, tmp_path):
    names = {"D1": "=1+1", "D2": "<b>$x^$"}
    CITY.table.replace(names).query("district != 'D3'").to_csv(tmp_path / "in.csv", index=False)
    cli("train", "model=district", f"data.path={tmp_path}/in.csv", *BRIEFLY, f"out={tmp_path}/t")
    for verb, more in {
        "evaluate": (),
        "forecast": ["horizon=90"],
        "simulate": ["horizon=365"],
    }.items():
        cli(verb, f"checkpoint={tmp_path}/t/best.ckpt", *more, f"out={tmp_path}/{verb}")

    predictions = pd.read_csv(tmp_path / "evaluate/predictions.csv")
    assert set(predictions.forecast) == {"whole_period", "bin_by_bin"}
    assert set(pd.read_csv(tmp_path / "forecast/forecast.csv").district) == {"'=1+1", "<b>$x^$"}
    summary = json.loads((tmp_path / "forecast/forecast.json").read_text())
    assert len(summary["periods"]) == 3 and summary["warnings"] == []
    simulated = tmp_path / "simulate/events.csv"
    again = convhawkes.fit(simulated, "district", trainer={"max_epochs": 1}, optimizer={"steps": 1})
    assert set(again.unit_names) == set(names.values())
    assert again.counts.values.ravel().tolist() == pd.read_csv(simulated)["count"].tolist()


def test_the_papers_preset_in_a_backtest(cli, tmp_path):
    folds = ("backtest.folds=1", "backtest.horizon=3")
    cli("backtest", "experiment=district_paper", *folds, *BRIEFLY, f"out={tmp_path}/b")
    scores = json.loads((tmp_path / "b/backtest.json").read_text())["scores"]
    assert set(scores) == {"district", "mean", "last", "seasonal", "ar1", "random_forest"}
    assert scores["district"]["rmse"] < scores["mean"]["rmse"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("optimizer=lbfgs", "optimizer=auto"),
        ("limits.table_values=1000", "limits.table_values"),
        ("data.val_start=2010-03-01", "Training needs 3 bins"),
    ],
)
def test_refusals(refusal, tmp_path, setting, message):
    assert message in refusal("train", "model=district", setting, f"out={tmp_path}/t")
