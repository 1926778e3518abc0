"""Forecasts against what simulations of known processes say that they should be."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import torch

import convhawkes
from convhawkes.data.records.catalogue import Resolution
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
    """Images that change after the origin enter the networks' inputs."""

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


def city(days, rng, level=500, drift=0.0):
    """Poisson events in 16 districts, whose log rates are random walks with steps of `drift`."""
    logs = rng.normal(0, drift, (days, 16)).cumsum(0) + rng.normal(0, 0.4, 16)
    counts = rng.poisson(level * np.exp(logs) / np.exp(logs).sum(1, keepdims=True))
    day, district = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 16)
    corner = np.c_[day, 10 * (district % 4), 10 * (district // 4)]
    return toys.table(corner + rng.random((len(day), 3)) * [1, 10, 10])


DISTRICTS = {
    str(k): shapely.box(k % 4 * 10, k // 4 * 10, k % 4 * 10 + 10, k // 4 * 10 + 10)
    for k in range(16)
}


def by_district(table, start, end):
    inside = table[(table.time >= start) & (table.time < end)]
    return np.bincount((inside.x // 10 + inside.y // 10 * 4).astype(int), minlength=16)


def test_three_steady_weeks_give_a_narrow_interval_and_no_warning():
    table = city(28, np.random.default_rng(0))
    forecast = fitted(table[table.time < 21], end=21).forecast(7, areas=DISTRICTS)
    total, areas = forecast.total, forecast.areas.set_index("name").loc[list(DISTRICTS)]
    assert total["q05"] < 3500 < total["q95"] < total["q05"] + 0.25 * 3500
    assert forecast.warnings == []
    assert areas["mean"].to_numpy() == pytest.approx(by_district(table, 0, 21) / 3, rel=0.1)


def test_intervals_by_area_allow_for_local_drift():
    def widths(drift):
        """Over those of Poisson counts."""
        table = city(100, np.random.default_rng(1), 100, drift)
        areas = fitted(table, end=100).forecast(10, areas=DISTRICTS, paths=400).areas
        return ((areas.q95 - areas.q05) / (3.29 * areas["mean"] ** 0.5)).mean()

    assert 0.9 < widths(0.0) < 1.3 < 1.6 < widths(0.08)


def test_after_a_great_shock_each_period_has_its_own_total_and_map():
    rng = np.random.default_rng(0)
    shocks = np.r_[rng.uniform(0, 390, 14), 399.9]
    places = np.r_[rng.uniform(0, 40, (14, 2)), [[35, 35]]]
    lags = 0.01 * (rng.random((15, 100)) ** -4 - 1)  # Omori's law
    after = np.c_[(shocks[:, None] + lags).ravel(), rng.normal(places.repeat(100, 0), 0.5)]
    table = pd.concat([towns(rng, rng.uniform(0, 400, 800)), toys.table(after)])
    model = fitted(table[table.time < 400])
    futures = model.catalogues(400, 428, 10, rng)
    edges = np.array([0, 32, 38.0]), np.array([0, 32, 38.0])
    first, last = (futures.mean_counts(edges, week) for week in ((400, 407), (421, 428)))
    assert first.sum() > 1.15 * last.sum()
    assert first[1, 1] / first.sum() > 2 * last[1, 1] / last.sum()


def test_an_epidemic_is_followed_up_and_down():
    rng = np.random.default_rng(0)
    t = rng.logistic(100, 10, 10_000)
    model = fitted(towns(rng, t[(t > 0) & (t < 200)]), end=200, val_start=60, test_start=65)
    for start, direction in ((70, 1), (130, -1)):
        before, after = np.histogram(t, [start - 7, start, start + 7])[0]
        total = model.forecast(7, start=start).total
        assert np.sign(total["mean"] - before) == direction
        assert abs(total["mean"] - after) < 0.6 * abs(before - after)


@pytest.mark.parametrize("name", ["hpp", "hawkes", "etas", "rmtpp"])
def test_any_point_model_may_ask_for_the_networks(name):
    rng = np.random.default_rng(0)
    table = towns(rng, rng.uniform(0, 400, 800)).assign(mark=rng.exponential(0.4, 800))
    model = {"name": name, "forecast": "horizon"}
    model = convhawkes.fit(table, model, data=DATA, raster={"size": 20}, trainer={"max_epochs": 1})
    top = model.forecast(20, paths=20).table.head(3)
    np.testing.assert_allclose(top[["x", "y"]], TOWNS[:3])
    assert top["mean"].to_numpy() == pytest.approx(40 * SHARES[:3], rel=0.3)


def test_a_grid_finer_than_the_networks_keeps_its_detail():
    rng = np.random.default_rng(0)
    table = toys.table(np.c_[rng.uniform(0, 400, 500), rng.normal([[20.0, 10.1]], 0.01, (500, 2))])
    model = convhawkes.fit(
        table, "multiscale", data=DATA | {"bounds": [0, 0, 40, 21]}, raster={"size": 333}
    )
    forecast = model.forecast(20, paths=20)
    top = forecast.table.iloc[0]
    assert np.hypot(top.x - 20, top.y - 10.1) < 0.12
    assert top["mean"] > 0.4 * forecast.total["mean"]
    assert np.median(np.hypot(*(model.simulate(50)[["x", "y"]] - [20, 10.1]).to_numpy().T)) < 0.15
