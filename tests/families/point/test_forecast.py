"""Forecasts and checks of a model whose parameters are known."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch

from convhawkes import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point.process.seasonality import Cycle, Seasonality
from convhawkes.families.point.scorer import caught
from convhawkes.families.point.surfaces.raster_factor import Covariates
from convhawkes.forecasting.scoring.gain import rank
from convhawkes.forecasting.stats.laplace import Uncertainty
from tests import toys

SIDE, DAYS, PER_DAY = 2000.0, 600, 3.0  # so wide that hardly a child leaves


def known(events, branching=0.6, decay=0.5, side=SIDE, **settings):
    toy = toys.forecaster("hawkes", Events.of(*events.T), toys.square(side, 10), DAYS, **settings)
    with torch.no_grad():
        toy.model.log_background += (PER_DAY / side**2 / toy.model.background).log()
        toy.model.log_effect += (branching / toy.model.effect_scale).log()
        toy.model.temporal.log_decay.fill_(np.log(decay))
        toy.model.spatial.log_sigma.zero_()
    return toy


@pytest.fixture(scope="module")
def events():
    return toys.clustered(np.random.default_rng(0), int(PER_DAY * DAYS), DAYS, SIDE)


@pytest.fixture(scope="module")
def true(events):
    return known(events)


@pytest.mark.parametrize(("gap", "horizon"), [(0, 3), (0, 20), (5, 3)])
def test_forecast_mean_is_the_solution_of_the_renewal_equation(true, gap, horizon):
    steady, relaxation = PER_DAY / 0.4, 0.5 * 0.4
    now = PER_DAY + 0.6 * 0.5 * np.exp(-0.5 * (DAYS - true.history.t)).sum()
    fading = np.exp(-relaxation * gap) - np.exp(-relaxation * (gap + horizon))
    forecast = true.forecast(horizon, start=DAYS + gap, paths=2000)
    expected = steady * horizon + (now - steady) * fading / relaxation
    assert forecast.total["mean"] == pytest.approx(expected, rel=0.015)
    assert forecast.table["mean"].sum() == pytest.approx(forecast.total["mean"])
    assert forecast.total["mean"] > true.expected_count(DAYS + gap, DAYS + gap + horizon)


def test_intervals_cover_about_nine_tenths(true):
    inside = []
    for start in range(20, DAYS, 12):
        total = true.forecast(4, start=start, paths=200, seed=start).total
        inside.append(total["q05"] <= len(true.history.between(start, start + 4)) <= total["q95"])
    assert 0.8 < np.mean(inside) < 0.99


def test_pixel_quantiles_are_those_of_the_paths(true):
    maps = true.forecast(60, paths=100, quantiles=[0.07, 0.5, 0.95], seed=3).maps
    paths = true.sample_paths(DAYS, DAYS + 60, 100, np.random.default_rng(3))[0]
    counts = np.zeros((100, 100))
    np.add.at(counts, (paths.path, true.grid.pixel(paths.x, paths.y)), 1)
    ordered = np.sort(counts, axis=0)
    for name, place in {"q07": 6, "q50": 49, "q95": 94}.items():
        np.testing.assert_array_equal(maps[name].ravel(), ordered[place])
    np.testing.assert_allclose(maps["probability"].ravel(), (counts > 0).mean(0))


def test_boxes_and_polygons_add_up(true):
    triangle = shapely.Polygon([(0, 0), (SIDE, 0), (0, SIDE)])
    halves = [triangle, shapely.box(0, 0, SIDE, SIDE) - triangle]
    whole = true.expected_count(500, 550)
    assert sum(true.expected_count(500, 550, region=half) for half in halves) == pytest.approx(
        whole, rel=5e-3
    )
    sides = [(-5, -5, 777, 3000), (777, 0, SIDE, SIDE)]
    assert sum(true.expected_count(500, 550, side) for side in sides) == pytest.approx(whole)
    half = true.forecast(30, region=triangle).total
    assert half["mean"] == pytest.approx(true.forecast(30).total["mean"] / 2, rel=0.08)
    assert half["q05"] < half["mean"] < half["q95"]


@pytest.mark.parametrize("model", ["hawkes", {"name": "multiscale", "forecast": "branching"}])
def test_an_explosive_model_is_reported_and_then_refused(model):
    toy = toys.awkward(model)
    toy.settings = toy.settings.model_copy(update={"limits": Limits(simulated_events=100_000)})
    toy.stored_uncertainty = Uncertainty()
    with torch.no_grad():
        (toy.model.log_effect if model == "hawkes" else toy.model.kernel.raw).add_(1.5)
    assert "branching ratio" in toy.forecast(0.1, paths=10).warnings[0]
    with pytest.raises(InputError, match="explosive"):
        toy.forecast(300, paths=10)


def test_an_explosion_stops_long_before_the_limit_and_some_cut_paths_are_reported():
    toy = toys.awkward("hawkes")
    toy.stored_uncertainty = Uncertainty()
    toy.settings = toy.settings.model_copy(update={"limits": Limits(simulated_events=10_000)})
    usual = int(toy.forecast(10, paths=50, quantiles=[0.8]).total["q80"])
    toy.settings = toy.settings.model_copy(update={"limits": Limits(simulated_events=50 * usual)})
    forecast = toy.forecast(10, paths=50)
    assert 0 < forecast.capped_paths < 25
    assert any("cut off" in warning for warning in forecast.warnings)

    toy.settings = toy.settings.model_copy(update={"limits": Limits()})
    with torch.no_grad():
        toy.model.log_effect.add_(1.5)
    with pytest.raises(InputError, match="passed 200,000 events"):
        toy.simulate(300)


def test_a_simulation_past_the_limit_is_refused(true):
    with pytest.raises(InputError, match=r"limits\.simulated_events"):
        true.forecast(1e6)


@torch.no_grad()
def test_time_rescaling_accepts_the_true_model_and_rejects_a_wrong_one():
    rng = np.random.default_rng(0)
    bursts = toys.clustered(
        rng, int(PER_DAY * DAYS), DAYS, SIDE, lag=lambda n: rng.exponential(0.02, n)
    )
    assert known(bursts, decay=50).scorer("test").time_rescaling().p_value > 0.05
    assert known(bursts, decay=0.5).scorer("test").time_rescaling().p_value < 1e-4


@torch.no_grad()
def test_time_and_space_add_up_and_match_the_formula(true):
    scorer = true.scorer("test")
    scores, t, test = scorer.time_and_space(), true.history.t, scorer.events.t
    lags = test[:, None] - t
    rate = PER_DAY + 0.3 * (np.exp(-0.5 * lags.clip(0)) * (lags > 0)).sum(1)
    spent = (
        PER_DAY * (test[-1] - 480)
        + 0.6 * -np.diff(np.exp(-0.5 * (test[[0, -1], None] - t).clip(0)).sum(1))[0]
    )
    assert sum(scores.values()) == pytest.approx(scorer.nll())
    assert scorer.whole_plane()["nll_time"] == pytest.approx(
        spent / len(test) - np.log(rate).mean()
    )


@torch.no_grad()
def test_nmae_and_hot_spots_worked_by_hand():
    t = np.r_[np.linspace(0, 59, 60), 80.5, 80.6, 90.5]
    toy = toys.forecaster("hpp", Events.of(t, np.ones(63), np.ones(63)), toys.square(10, 10), 100)
    scorer = toy.scorer("test")  # each of 500 cells expects 0.04; two hold 2 and 1 events
    assert scorer.nmae() == pytest.approx((498 * 0.04 + 1.96 + 0.96) / 3)
    assert caught(scorer.ranks(), 0.05) == pytest.approx(0.05)


@torch.no_grad()
def test_nmae_does_not_see_events_inside_an_interval(true):
    times, edges = np.array([500.0, 510, 520]), (np.array([0, SIDE]),) * 2
    ahead = true.process(500, 520).compensator(true.history, times, edges, ahead=True).ravel()
    blind = type(true)(
        true.settings, replace(true.catalogue, events=true.history.before(510)), true.model
    )
    assert ahead[1].item() == pytest.approx(blind.expected_count(510, 520))


@pytest.mark.parametrize(
    "model", ["convhawkes", {"name": "hawkes", "temporal": "rayleigh"}, "multiscale"]
)
def test_likeliest_parents_match_a_search_of_all_pairs(model):
    toy = toys.awkward(model)
    history, table = toy.history, toy.explain()
    with torch.no_grad():
        process = toy.process(0, 40)
        pulls = np.stack(
            [process.intensity(history[j : j + 1], history)[:, 1] for j in range(len(history))]
        )
    np.testing.assert_allclose(table["intensity"], toy.intensity(history.t, history.x, history.y))
    np.testing.assert_allclose(
        1 - table["background_probability"], pulls.sum(0) / table["intensity"], atol=1e-4
    )
    clear = pulls.max(0) > 1e-9
    agree = table["parent_row"].to_numpy(float, na_value=-1) == history.row[pulls.argmax(0)]
    assert agree[clear].mean() >= (0.98 if model == "multiscale" else 1)
    assert table["parent_row"].isna()[0]


def test_ranking_tells_a_real_difference_from_noise():
    rng = np.random.default_rng(0)
    base, noise = rng.normal(100, 30, 20), rng.normal(0, 1, 20)
    alike = base + noise - noise.mean() + 0.01
    table = rank({"worse": base + 3 + noise, "best": base, "alike": alike}, 200)
    assert table["checkpoint"].tolist() == ["best", "alike", "worse"]
    assert table["low"][1] < 0 < table["high"][1]
    assert 0 < table["low"][2] < table["behind_best"][2] < table["high"][2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda toy: toy.intensity([1, 2], [1, 2, 3], 1), "matching shapes"),
        (lambda toy: toy.intensity(1, np.nan, 1), "finite"),
        (lambda toy: toy.expected_count(5, 1), "before start"),
        (lambda toy: toy.expected_count(1, 5, (-9, -9, -1, -1)), "outside the model's region"),
        (lambda toy: toy.forecast(-1), "horizon"),
        (lambda toy: toy.simulate(0), "horizon"),
    ],
)
def test_bad_questions_get_clear_errors(true, call, message):
    with pytest.raises(InputError, match=message):
        call(true)


def test_intensity_keeps_its_shape_and_is_zero_outside(true):
    values = true.intensity(np.array([[300.0], [100.0]]), [5, -5, 9], 5)
    assert values.shape == (2, 3)
    assert (values > 0).tolist() == [[True, False, True]] * 2


@pytest.fixture(scope="module")
def drifting():
    """Daily totals that wander far from a constant rate, so that paths differ in their level."""
    rng = np.random.default_rng(0)
    logs = 0.9 * np.sin(np.arange(140) / 9)
    t = np.repeat(np.arange(140), rng.poisson(12 * np.exp(logs)))
    return Events.of(t + rng.random(len(t)), *rng.uniform(0, 10, (2, len(t))))


def test_a_drifting_level_leaves_a_dated_mask_on_its_days(drifting):
    toy = toys.forecaster("hpp", drifting, toys.square(10, 2), 140)
    open_or_shut = np.array([1, 0], np.float32)[:, None, None, None] * np.ones(
        (2, 1, 2, 2), np.float32
    )
    mask = RasterStack(open_or_shut, ("mask",), np.array([143.0, 145]), np.array([0, 1, 0]))
    covariates = Covariates((), mask, (), (0.0,))
    toy.model = toy.model.with_domain(replace(toy.model.domain, covariates=covariates))
    forecast = toy.forecast(7, step=1, paths=320)
    by_day = forecast.draws.groupby("period")["count"].sum().reindex(range(7), fill_value=0) / 320
    assert forecast.total["q95"] > 2 * forecast.total["q05"]
    assert by_day[[3, 4]].tolist() == [0, 0]
    np.testing.assert_allclose(by_day, forecast.periods["mean"], rtol=0.08)


def test_a_drifting_level_leaves_a_weekly_cycle_on_its_days(drifting):
    model = {"name": "multiscale", "forecast": "branching", "crowding_levels": 1}
    toy = toys.forecaster(model, drifting, toys.square(10, 2), 140)
    week = Cycle("weekday", 7.0, 0.0, np.array([1.39, 1.39, 1.39, 0.025, 0.025, 1.39, 1.39]))
    toy.model.design = replace(toy.model.design, seasonality=Seasonality((week,)))
    by_day = toy.forecast(7, step=1, paths=320).draws.groupby("period")["count"].sum()
    assert by_day[[3, 4]].sum() / by_day.sum() == pytest.approx(0.05 / 7, abs=0.004)
