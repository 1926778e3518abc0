"""Each model finds what was planted."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import convhawkes
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point import example as landscape
from convhawkes.families.point.scorer import Scorer
from convhawkes.training.fitting import train
from tests import toys


def fitted(model, events, side, days, images=None, pixels=20):
    toy = toys.forecaster(model, Events.of(*events.T), toys.square(side, pixels), days, images)
    train(toy)
    return toy


def test_hawkes_recovers_its_parameters_and_those_of_its_own_simulation():
    rng = np.random.default_rng(0)
    events = toys.clustered(rng, 2500, 500, 200, offset=lambda n: rng.normal(0, [1, 2], (n, 2)))
    first = fitted("hawkes", events, 200, 500)
    again = convhawkes.fit(first.simulate(400, seed=0), "hawkes")
    for toy in (first, again):
        found = toy.summary()
        assert found["background_rate"] == pytest.approx(2500 / 500 / 200**2, rel=0.1)
        assert found["branching_ratio"] == pytest.approx(0.6, abs=0.05)
        assert found["decay_per_day"] == pytest.approx(0.5, rel=0.12)
        assert found["sigma_km"] == pytest.approx([1, 2], rel=0.08)


def test_convhawkes_closes_most_of_the_gap_to_the_true_model():
    hawkes, conv = (
        convhawkes.fit(model=name, raster={"size": 60}) for name in ("hawkes", "convhawkes")
    )
    with torch.no_grad():
        window = conv.catalogue.timeline.window("test")
        truth = Scorer(landscape.true_process(), conv.history, *window).nll()
        plain, learned = hawkes.scorer("test").nll(), conv.scorer("test").nll()
    assert plain - truth > 0.03
    assert plain - learned > 0.75 * (plain - truth)


def striped(rng, count):
    """Poisson places, seven times as dense on the stripes of a 40 km square."""
    x, y = rng.uniform(0, 40, (2, 4 * count))
    kept = rng.random(len(x)) < np.where(x // 2 % 4 == 0, 1, 1 / 7)
    return np.c_[x, y][kept][:count]


STRIPES = RasterStack.still(np.tile(2.3 * (np.arange(20) % 4 == 0) - 0.6, (1, 20, 1)), ("stripes",))


def test_dmpp_learns_a_planted_map_and_trend():
    rng = np.random.default_rng(0)
    t = np.sort(np.r_[rng.uniform(0, 100, 1000), rng.uniform(30, 100, 2100)])
    toy = fitted("dmpp", np.c_[t, striped(rng, 3100)], 40, 100, STRIPES)
    on, off = (toy.intensity(50, x, np.linspace(1, 39, 50)).mean() for x in (17, 21))
    assert on > 3 * off
    assert toy.expected_count(40, 55) / toy.expected_count(5, 20) == pytest.approx(4, rel=0.25)


def test_rmtpp_learns_the_next_cell_and_the_next_gap():
    rng = np.random.default_rng(0)
    cell = np.arange(900) % 5  # the walk goes east, then rests ten times as long
    t = np.cumsum(rng.exponential(np.where(cell == 0, 1.0, 0.1)))
    events = np.c_[t, 10 * cell + rng.uniform(0, 10, 900), rng.uniform(0, 10, 900)]
    model = {"name": "rmtpp", "hidden": 8}
    toy = toys.forecaster(
        model, Events.of(*events.T), toys.square(50, 10), t[-1] + 1, trainer={"max_epochs": 12}
    )
    train(toy)
    after_first, after_last = (
        toy.intensity(t[i] + 1e-6, np.arange(5, 50, 10), 5) for i in (850, 854)
    )
    assert after_first[1] > 0.9 * after_first.sum()
    assert after_last[0] > 0.9 * after_last.sum()
    assert after_first.sum() > 4 * after_last.sum()


def power_laws(rng, immigrants):
    """Lags of density ~ (lag + 0.01)^-1.4, and offsets of density ~ (r² + 0.04)^-2."""

    def offset(n):
        radius, angle = 0.2 * np.sqrt(1 / rng.random(n) - 1), rng.uniform(0, 2 * np.pi, n)
        return radius[:, None] * np.c_[np.cos(angle), np.sin(angle)]

    return toys.clustered(
        rng, immigrants, 300, 60, 0.7, lambda n: 0.01 * rng.pareto(0.4, n), offset
    )


def test_etas_recovers_planted_power_laws():
    found = fitted("etas", power_laws(np.random.default_rng(0), 1200), 60, 300).summary()
    assert [found["omega"], found["rho"]] == pytest.approx([0.4, 1], abs=0.12)
    assert [found["log10_c"], found["log10_d"]] == pytest.approx([-2, np.log10(0.04)], abs=0.15)


@torch.no_grad()
def profiles(toy, lags, offsets):
    return toy.branching().profiles(lags, offsets)


def test_multiscale_recovers_planted_power_laws():
    toy = fitted("multiscale", power_laws(np.random.default_rng(0), 3000), 60, 300)
    lags, offsets = np.geomspace(0.003, 10, 8), np.geomspace(0.05, 1, 6)
    in_time, in_space = profiles(toy, lags, offsets)
    np.testing.assert_allclose(in_time, 0.7 * 40 * (1 + lags / 0.01) ** -1.4, rtol=0.3)
    np.testing.assert_allclose(in_space[0], 0.7 * 0.04 / np.pi / (offsets**2 + 0.04) ** 2, rtol=0.3)
    assert toy.model.design.seasonality.cycles == ()


def test_multiscale_recovers_a_raster_background_and_shrugs_off_noise():
    rng = np.random.default_rng(0)
    events = toys.clustered(
        *(rng, 3000, 300, 40, 0.4),
        offset=lambda n: rng.normal(0, 0.3, (n, 2)),
        place=lambda n: striped(rng, n),
    )
    noise = RasterStack.still(rng.normal(size=(3, 20, 20)), ("a", "b", "c"))
    useful, useless, plain = (
        fitted("multiscale", events, 40, 300, i) for i in (STRIPES, noise, None)
    )
    with torch.no_grad():
        x, y = useful.grid.centres()
        points = Events.of(np.full(400, 280.0), x.ravel(), y.ravel())
        background = useful.process(280, 280).intensity(useful.history, points)[:, 0].view(20, 20)
        losses = [toy.scorer("test").nll() for toy in (useful, useless, plain)]
    assert background[:, ::4].mean() / background[:, 2::4].mean() == pytest.approx(7, rel=0.3)
    assert losses[0] < losses[2] - 0.02
    assert losses[1] < losses[2] + 0.01


def test_multiscale_recovers_a_weekly_cycle():
    rng, factors = np.random.default_rng(0), np.array([0.6, 0.6, 0.8, 0.9, 1.3, 1.8, 1.0])
    events = toys.clustered(rng, 9000, 700, 50, 0.3, lag=lambda n: rng.exponential(0.05, n))
    weekday = ((events[:, 0] - 4) % 7).astype(int)
    toy = fitted("multiscale", events[rng.random(len(events)) < factors[weekday] / 1.8], 50, 700)
    assert [cycle.name for cycle in toy.model.design.seasonality.cycles] == ["weekday"]
    assert toy.summary()["weekday_factors"] == pytest.approx(factors, abs=0.12)
    monday, saturday = (toy.expected_count(day, day + 1) for day in (711, 716))
    assert saturday / monday == pytest.approx(3, rel=0.25)


def test_nothing_fitted_depends_on_validation_or_test_events():
    rng = np.random.default_rng(0)
    events = toys.clustered(rng, 400, 100, 40)
    events = Events.of(*events.T, rng.exponential(1, len(events)))
    later = events.t >= 60
    moved = replace(events, x=np.where(later, events.x / 3, events.x), mark=events.mark + 9 * later)
    saved = []
    for catalogue in (events, moved[~later | (rng.random(len(later)) < 0.5)]):
        # Validation chooses among epochs, so there is only one.
        toy = toys.forecaster(
            "multiscale", catalogue, toys.square(40, 20), 100, STRIPES, trainer={"max_epochs": 1}
        )
        train(toy)
        record = toy.to_dict()
        saved.append((toy.model.state_dict(), strings_apart(record["design"]), record["marks"]))
    torch.testing.assert_close(*saved, rtol=0, atol=0)


def strings_apart(design):
    return design | {"seasonality": [cycle["factors"] for cycle in design["seasonality"]["cycles"]]}
