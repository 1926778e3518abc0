"""The road model on districts, against its formula and against planted parameters."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import convhawkes
from convhawkes.core.settings.train import TrainSettings
from convhawkes.families.road.plots import nearest_exponential
from convhawkes.families.road.report import case_sources
from convhawkes.forecasting.forecaster import untrained

UNITS, WEEKS = 12, 400
NAMES = [f"d{k}" for k in range(UNITS)]
DATES = pd.date_range("2010-01-04", periods=WEEKS, freq="7D")
_rng = np.random.default_rng(0)
PLACES = _rng.uniform(0, 60, (UNITS, 2))
KM = np.hypot(*(PLACES[:, None] - PLACES).T).round(2)
FLOW = _rng.lognormal(0, 1.5, (UNITS, UNITS)).round(3) * (1 - np.eye(UNITS))
PEOPLE = _rng.uniform(1e4, 1e5, UNITS).round()
WINTER = np.exp(0.4 * np.cos(2 * np.pi * DATES.day_of_year.to_numpy() / 365))
BY_KM = 0.35 * np.exp(-KM / 10)
QUICK = {"tolerance": 1e-4}


def epidemic(influence, seen=1.0, seed=1):
    """Negative binomial cases, each of which is recorded with the chance `seen`."""
    rng, y = np.random.default_rng(seed), np.zeros((WEEKS, UNITS), int)
    for t in range(WEEKS):
        mean = PEOPLE / 2e4 + WINTER[t] * (y[t - 1] @ influence)
        y[t] = rng.negative_binomial(8, 8 / (8 + mean))
    return pd.DataFrame(rng.binomial(y, seen), columns=NAMES).assign(date=DATES)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("districts")
    pd.DataFrame(KM, NAMES, NAMES).to_csv(folder / "km.csv")
    pd.DataFrame(FLOW, NAMES, NAMES).to_csv(folder / "flow.csv")
    pd.DataFrame({"code": NAMES, "Population 2020": PEOPLE}).to_csv(folder / "people.csv")
    epidemic(BY_KM).to_csv(folder / "counts.csv", index=False)
    return folder


def by_km(files):
    return {"matrix": files / "km.csv", "matrix_kind": "km"}


@pytest.fixture(scope="module")
def fitted(files):
    model = {"name": "road", "lags": 3, "population": files / "people.csv"}
    return convhawkes.fit(files / "counts.csv", model, roads=by_km(files))


@torch.no_grad()
def test_likelihood_and_means_follow_the_formula(tmp_path):
    """With dated links, detection, a missing count, seasons, susceptibilities and NB-P."""
    table = epidemic(BY_KM).astype(dict.fromkeys(NAMES, float))
    table.loc[WEEKS - 1, "d3"] = np.nan
    km = {0: KM, 150: KM[::-1, ::-1] * 2}
    blocks = [pd.DataFrame(k, NAMES, NAMES).assign(date=DATES[t]) for t, k in km.items()]
    pd.concat(blocks).to_csv(tmp_path / "km.csv")
    seen = np.random.default_rng(2).uniform(0.3, 1, (WEEKS, UNITS))
    chances = pd.DataFrame(seen, DATES.rename("date"), pd.Index(NAMES, name="district"))
    chances.stack().rename("detection").to_csv(tmp_path / "seen.csv")
    options = {"name": "road", "lags": 2, "detection": tmp_path / "seen.csv"}
    values = {"model": options, "roads": by_km(tmp_path)}
    fit = untrained(TrainSettings.from_arguments(None, values), table)
    model, generator = fit.model, torch.Generator().manual_seed(0)
    for weight in model.parameters():
        weight += 0.1 * torch.randn(weight.shape, generator=generator)

    found, y = model.summary(), table[NAMES].ffill().to_numpy()
    own, imported = model.susceptibility().numpy().T
    susceptibility = np.where(np.eye(UNITS), own, imported)
    background, triggering, _ = fit.drivers(0, WEEKS)
    means = np.outer(background, model.baseline.rates())
    for t, lag in np.ndindex(WEEKS, 2):
        parents = y[t - lag - 1] / seen[t - lag - 1] if t > lag else fit.features.unseen
        kernel = found["alpha"] * np.exp(-found["beta"] * km[150 * (t - lag - 1 >= 150)])
        means[t] += triggering[t] * found["lags"][lag] * parents @ (kernel * susceptibility)
    means *= seen
    kappa = found["dispersion"] * (means / fit.features.typical_count) ** found["dispersion_power"]
    nll = -stats.nbinom.logpmf(y, kappa, kappa / (kappa + means))
    nll[-1, 3] = 0

    assert fit.one_step(0, WEEKS).mean == pytest.approx(means)
    assert -fit.one_step(0, 399).log_prob(y[:399]) == pytest.approx(nll[:399])
    for split in ("train", "test"):
        expected = nll[slice(*fit.counts.window(split))].sum()
        assert model(fit.batch(split)).item() == pytest.approx(expected)
    assert fit.expected_count(DATES[5], DATES[7], node="d2") == pytest.approx(means[5:7, 2].sum())
    shares = case_sources(fit)["background"]
    assert shares.to_numpy() == pytest.approx(
        background.sum() * model.baseline.rates().numpy() / (means / seen).sum(0)
    )


def test_planted_parameters_are_found(fitted):
    found = fitted.metrics()["parameters"]
    assert found["scale_km"] == pytest.approx(10, rel=0.25)
    assert found["branching_ratio"] == pytest.approx(BY_KM.sum(1).mean(), rel=0.15)
    assert (
        found["dispersion"] == pytest.approx(8, rel=0.25) and abs(found["dispersion_power"]) < 0.2
    )
    assert np.corrcoef(fitted.drivers(0, WEEKS).triggering, WINTER)[0, 1] > 0.9
    assert np.corrcoef(fitted.model.process().rates, PEOPLE)[0, 1] > 0.8
    sources = case_sources(fitted).set_index("district")
    imports = fitted.counts.values.sum(0)[:, None] * BY_KM * (1 - np.eye(UNITS))
    assert (sources["main_source"] == np.array(NAMES)[imports.argmax(0)]).mean() > 0.9


def test_the_nearest_exponential_of_an_exponential_is_itself(fitted):
    km = torch.linspace(0, 50, 6, dtype=torch.float64)
    expected = fitted.model.offspring(km).detach().numpy()
    assert nearest_exponential(fitted.model, km.numpy()) == pytest.approx(expected)


def test_the_network_finds_a_second_fact_that_distance_misses(files):
    shares = FLOW / FLOW.sum(1, keepdims=True)
    table = epidemic(0.2 * np.eye(UNITS) + 0.55 * shares)
    roads = {"matrix": [files / "km.csv", files / "flow.csv"], "matrix_kind": ["km", "flow"]}
    plain, neural = (
        convhawkes.fit(table, {"name": name, "lags": 1}, roads=roads, optimizer=QUICK)
        for name in ("road", "road_neural")
    )
    apart = ~np.eye(UNITS, dtype=bool)
    found = neural.influence(WEEKS).toarray()
    assert np.corrcoef(found[apart], shares[apart])[0, 1] > 0.85
    assert neural.metrics()["test"]["nll"] < plain.metrics()["test"]["nll"] - 0.01


def test_a_known_detection_undoes_a_change_in_reporting(files, tmp_path):
    seen = np.where(np.arange(WEEKS) < 200, 0.3, 0.9)
    (tmp_path / "seen.csv").write_text(f"week,detection\n{DATES[0]},0.3\n{DATES[200]},0.9\n")
    table = epidemic(BY_KM, seen[:, None])
    blind, told = (
        convhawkes.fit(
            table,
            {"name": "road", "lags": 1, "detection": known},
            roads=by_km(files),
            optimizer=QUICK,
        )
        for known in (None, tmp_path / "seen.csv")
    )
    assert told.metrics()["test"]["nll"] < blind.metrics()["test"]["nll"] - 0.01
    halves = told.counts.values.reshape(2, -1).sum(1)
    assert told.one_step(0, WEEKS).mean.reshape(2, -1).sum(1) == pytest.approx(halves, rel=0.04)


def test_forecast_simulation_and_checkpoint(fitted, files, tmp_path):
    forecast = fitted.forecast(28, paths=2000)
    assert forecast.draws["count"].sum() / 2000 == pytest.approx(forecast.total["mean"], rel=0.04)
    assert len(forecast.table) == 4 * UNITS and set(forecast.table["district"]) == set(NAMES)
    convhawkes.save(fitted, tmp_path / "model.ckpt")
    assert convhawkes.load(tmp_path / "model.ckpt").forecast(28, paths=2000).total == forecast.total
    later = convhawkes.load(tmp_path / "model.ckpt", events=fitted.simulate(70))
    assert later.forecast(7).periods["start"][0] == DATES[-1] + pd.Timedelta(days=77)
    convhawkes.save(fitted, tmp_path / "bare.ckpt", events=False)
    bare = convhawkes.load(tmp_path / "bare.ckpt", events=files / "counts.csv")
    assert bare.forecast(28, paths=2000).total == forecast.total


def test_the_commands_take_a_table_of_counts(files, cli, tmp_path):
    given = [f"data.path={files}/counts.csv", "model=road_neural", "model.lags=2"]
    given += [f"roads.matrix={files}/km.csv", "roads.matrix_kind=km", "optimizer.tolerance=1e-3"]
    cli("train", *given, "refit=false", f"out={tmp_path}/run")
    cli("evaluate", f"checkpoint={tmp_path}/run", f"out={tmp_path}/check")
    shares = pd.read_csv(tmp_path / "check/sources.csv")[["background", "own", "imported"]]
    assert shares.sum(axis=1).to_numpy() == pytest.approx(1)
    folds = "backtest.quick=true", "backtest.folds=20", "backtest.horizon=2"
    cli("backtest", *given, *folds, f"out={tmp_path}/past")
    scores = json.loads((tmp_path / "past/backtest.json").read_text())["scores"]
    assert min(scores, key=lambda name: scores[name]["nll"]) == "road_neural"


@pytest.mark.parametrize(
    ("setting", "text", "message"),
    [
        ("detection", "district,detection\nd0,1.2\n", "row 2, column detection: '1.2' is no prob"),
        ("population", "district,population\nd0,5\n", "has no value for d1"),
        ("population", "district,size\nd0,5\n", "Name one of them population"),
        ("population", "place,population\nnowhere,5\n", "none that names the districts"),
    ],
)
def test_a_bad_table_of_known_values_is_refused(files, tmp_path, setting, text, message):
    (tmp_path / "known.csv").write_text(text)
    with pytest.raises(convhawkes.InputError, match=message):
        convhawkes.fit(files / "counts.csv", {"name": "road", setting: tmp_path / "known.csv"})
