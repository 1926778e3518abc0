"""Forecasts against what simulations of known processes say that they should be."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import convhawkes
from convhawkes.data.records.catalogue import Resolution
from convhawkes.families.point.horizon.clusters import Clusters
from convhawkes.families.point.horizon.lead_regression import LeadRegression
from convhawkes.families.point.process.history import SampleRequest
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.surfaces.basis import box_edges
from tests import toys

TOWNS = np.array([[11.0, 11], [31, 15], [21, 31], [9, 33]])
SHARES = np.array([0.5, 0.3, 0.15, 0.05])
DATA = toys.EXACT | {"bounds": [0, 0, 40, 40], "start": 0, "end": 400}


def towns(rng, t):
    return toys.table(np.c_[t, rng.normal(TOWNS[rng.choice(4, len(t), p=SHARES)], 0.3)])


def fitted(table, model="multiscale", **data):
    return convhawkes.fit(table, model, data=DATA | data, raster={"size": 20})


@pytest.fixture(scope="module")
def steady():
    """Poisson, with fixed hot spots and 5 events a day."""
    rng = np.random.default_rng(0)
    return fitted(towns(rng, rng.uniform(0, 400, 2000)))


def test_fixed_hot_spots_are_forecast_with_their_rate_and_shares(steady):
    forecast = steady.forecast(20, paths=400)
    assert forecast.total["mean"] == pytest.approx(100, rel=0.1)
    assert 30 < forecast.total["q95"] - forecast.total["q05"] < 55  # 33 if the level were known
    top = forecast.table.head(4)
    np.testing.assert_allclose(top[["x", "y"]], TOWNS)
    assert top["mean"].to_numpy() / forecast.total["mean"] == pytest.approx(SHARES, abs=0.04)
    assert forecast.warnings == []


def test_fixed_hot_spots_are_not_called_short_lived(steady):
    table = steady.explain()
    assert table.short_lived_probability.mean() < 0.03


@torch.no_grad()
def test_explain_splits_the_intensity_as_a_sum_over_pairs_does(steady):
    process, history = steady.process(0, 400).inner, steady.history
    mixture, design = process.triggering, steady.model.design
    assert not design.seasonality.cycles
    masses = np.einsum("jc,bca->jab", mixture.productivity(history), mixture.weights)
    short = design.rates * 400 / 40 > 1  # faster than a fortieth of the record
    table = steady.explain()
    for i in (300, 1999):
        lag, dx, dy = (getattr(history, c)[i] - getattr(history, c)[:i, None] for c in "txy")
        in_time = design.rates * np.exp(-design.rates * lag) * mixture.lags.gain(history.t[[i]])
        in_space = np.exp(-(dx**2 + dy**2) / 2 / design.widths**2) / 2 / np.pi / design.widths**2
        by_rate = np.einsum("jab,ja,jb->a", masses[:i], in_time, in_space)
        background = process.immigrants.intensity(history, history[[i]])[0, 0].item()
        components = np.array([background, by_rate[~short].sum(), by_rate[short].sum()])
        found = table.loc[i, [f"{k}_probability" for k in ("background", "lasting", "short_lived")]]
        shares = components / components.sum()
        np.testing.assert_allclose(found.astype(float), shares, rtol=2e-3, atol=1e-6)


def test_real_clusters_are_called_short_lived():
    events = toys.clustered(np.random.default_rng(0), 700, 400, 40, branching=0.6)
    assert fitted(toys.table(events)).explain().short_lived_probability.mean() > 0.5


def test_a_long_forecast_stays_level_and_says_that_it_is_unchecked(steady):
    forecast = steady.forecast(4000, paths=5)
    assert forecast.total["mean"] == pytest.approx(20_000, rel=0.2)
    assert "only" in forecast.warnings[0]


def test_a_drifting_level_is_covered():
    rng = np.random.default_rng(1)
    logs = np.zeros(400)
    for day in range(1, 400):
        logs[day] = 0.95 * logs[day - 1] + rng.normal(0, 0.16)
    t = np.repeat(np.arange(400), rng.poisson(8 * np.exp(logs)))
    model = fitted(towns(rng, t + rng.random(len(t))), val_start=180, test_start=200)
    inside = []
    for start in range(200, 391, 10):
        totals = np.bincount(model.sample_paths(start, start + 10, 100, rng)[1])
        low, high = np.quantile(totals, [0.05, 0.95])
        inside.append(low <= np.sum((t >= start) & (t < start + 10)) <= high)
    assert np.mean(inside) >= 0.75  # Poisson intervals hold under half


def test_later_events_never_change_a_forecast(steady):
    table = steady.explain()[["time", "x", "y"]]
    blind = type(steady).from_dict(steady.settings, steady.to_dict())
    blind.model.load_state_dict(steady.model.state_dict())
    blind.use_events(pd.concat([table[table.time < 380], table.tail(1)]))
    ours, theirs = (model.forecast(7, start=380, paths=20) for model in (steady, blind))
    assert ours.total == pytest.approx(theirs.total)
    np.testing.assert_allclose(ours.maps["mean"], theirs.maps["mean"])


@pytest.mark.parametrize("start", [40, 44])
def test_simulations_have_the_mean_that_is_forecast(start):
    toy = toys.awkward("multiscale")
    toy.catalogue = replace(toy.catalogue, resolution=Resolution(0, 0))
    futures = toy.catalogues(start, 46, 3000, np.random.default_rng(0))
    assert type(futures.simulator).__name__ == "HorizonForecast"
    events, edges = futures.events, box_edges(toy.grid, 3)
    counts = np.histogramdd((events.path, events.y, events.x), (np.arange(3001), *edges[::-1]))[0]
    error = counts.std(0) / np.sqrt(3000) + 1e-9
    assert np.abs((counts.mean(0) - futures.mean_counts(edges)) / error).max() < 3.6
    assert toy.grid.contains(events.x, events.y).all()


def test_clusters_fill_each_period_as_asked_unless_they_outlast_it():
    marks = MarkDistribution(np.array([1.0, 2]), np.array([0.9, 0.1]))
    masses = np.array([[[0.1, 0.2]], [[1.5, 2.0]]])
    clusters = Clusters(marks, masses, np.array([0.3, 5.0]), np.array([1.0]))
    edges, wanted = np.array([0, 0.5, 2, 5, 6.0]), np.array([4, 9, 12, 0.1])
    first, given = clusters.immigrants(edges, wanted)
    assert given[:3] == pytest.approx(wanted[:3])
    assert given[3] > 0.5
    draw = SampleRequest(0, 6, 20_000, 10**6, np.random.default_rng(0))
    events = clusters.sample(
        edges, first, toys.square(9, 3), np.ones((3, 3)), np.ones(20_000), draw
    )
    assert np.histogram(events.t, edges)[0] / 20_000 == pytest.approx(given, rel=0.04)


def test_the_regression_finds_weights_that_change_with_the_lead():
    rng = np.random.default_rng(0)
    rates, leads = rng.exponential(1, (20_000, 3)), rng.random(20_000)
    true = (1 - leads) * rates[:, 0] + (0.1 + leads) * rates[:, 1]
    fit = LeadRegression.fit(rates, leads, rng.poisson(3 * true), np.full(20_000, 3.0), 1e4, True)
    assert np.abs(fit.predict(rates, leads) - true).mean() < 0.04


@pytest.mark.parametrize("model", ["multiscale", "hawkes"])
def test_events_still_to_be_reported_are_allowed_for(model):
    rng = np.random.default_rng(2)
    lag = lambda n: rng.exponential(3.0, n)  # noqa: E731
    table = toys.table(toys.clustered(rng, 1500, 400, 40, branching=0.75, lag=lag))
    table["known"] = table.time + rng.exponential(2.5, len(table))
    complete = fitted(table[["time", "x", "y"]], model)
    live = table[table.known < 400]
    aware = fitted(live, model, columns={"reported": "known"})
    naive = fitted(live[["time", "x", "y"]], model)
    full, allowed, missed = (
        m.forecast(2, paths=200).total["mean"] for m in (complete, aware, naive)
    )
    assert abs(allowed - full) < 0.6 * (full - missed)


def test_intervals_cover_the_parameters_of_a_known_process():
    rng, hits = np.random.default_rng(0), []
    truth = {"background_rate": 300 / 400 / 40**2, "branching_ratio": 0.6, "decay_per_day": 0.5}
    for _ in range(8):
        events = toys.clustered(rng, rng.poisson(300), 400, 40)
        intervals = fitted(toys.table(events), "hawkes").metrics()["intervals"]
        hits += [intervals[name][0] < true < intervals[name][1] for name, true in truth.items()]
        assert np.diff(intervals["branching_ratio"]) < 0.2
    assert np.mean(hits) >= 0.75


@torch.no_grad()
def test_the_branching_ratio_is_the_lifetime_integral_of_an_event_now(steady):
    summary = steady.branching()
    lags = summary.process.triggering.lags
    t, dt = toys.gauss_points(np.r_[0, np.geomspace(1e-5, 2e4, 80)], 6)
    factors = dt @ (lags.density(torch.tensor(t)).numpy() * lags.gain(400 + t))
    ratio = steady.metrics()["parameters"]["branching_ratio"]
    assert ratio == pytest.approx(summary.masses().sum(1) @ factors, rel=1e-4)
    low, high = steady.metrics()["intervals"]["branching_ratio"]
    assert low < ratio < high


def test_catalogues_for_csep_list_every_path_and_can_pass_the_largest_magnitude(cli, tmp_path):
    rng = np.random.default_rng(0)
    quakes = {
        "time": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.uniform(0, 300, 600), "D"),
        "longitude": rng.uniform(-118, -117, 600),
        "latitude": rng.uniform(33, 34, 600),
        "mark": 2.5 + rng.exponential(0.43, 600).round(2),
    }
    convhawkes.save(convhawkes.fit(pd.DataFrame(quakes), "hpp"), tmp_path / "model.ckpt")
    asked = ("horizon=3", "paths=4000", "csep=true", f"out={tmp_path}")
    cli("forecast", f"checkpoint={tmp_path}/model.ckpt", *asked)
    table = pd.read_csv(tmp_path / "catalogs.csv")
    assert list(table) == ["lon", "lat", "mag", "time_string", "depth", "catalog_id", "event_id"]
    assert table.catalog_id.unique().tolist() == list(range(4000))
    events = table.dropna()
    total = json.loads((tmp_path / "forecast.json").read_text())["total"]
    assert len(events) / 4000 == pytest.approx(total["mean"], rel=0.05)
    assert events.lon.between(-118.01, -116.99).all()
    assert pd.to_datetime(events.time_string, format="%Y-%m-%dT%H:%M:%S.%f").dt.month.eq(10).all()
    assert events.mag.max() > quakes["mark"].max()
    assert events.mag.mean() == pytest.approx(quakes["mark"].mean(), abs=0.03)


def test_the_event_that_ends_a_sparse_record_is_no_surge():
    table = toys.table(np.random.default_rng(0).uniform(0, [40_000, 40, 40], (300, 3)))
    forecast = fitted(table, end=None).forecast(400, paths=50)
    assert forecast.total["mean"] == pytest.approx(3, rel=0.3)
    assert forecast.table["mean"].max() < 0.05 * forecast.total["mean"]


def test_a_forecast_does_not_depend_on_earlier_calls():
    """Images that change after the origin enter the regression's inputs."""

    def fresh():
        toy = toys.awkward("multiscale")
        toy.rasters.order[:] = [0, 1, 0, 2, 2, 2]  # the last image begins on day 33.3
        toy = toys.with_fine_factor(toy, encoded=False)
        toy.catalogue = replace(toy.catalogue, resolution=Resolution(0, 0))
        return toy

    asked_before = fresh()
    asked_before.forecast(20, start=32, paths=2)
    ours, theirs = (toy.forecast(0.5, start=32, paths=2) for toy in (asked_before, fresh()))
    np.testing.assert_array_equal(ours.maps["mean"], theirs.maps["mean"])
