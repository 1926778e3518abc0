"""A verdict follows the evidence, and is seldom harsh on a model that is right."""

import numpy as np
import pytest
import torch

from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.report.static_map import gains_over_static, static_log_density
from convhawkes.forecasting.scoring import findings
from tests.toys import clustered, forecaster, square


@pytest.mark.parametrize(
    ("gain", "noise", "good", "words"),
    [
        (0.5, 1, True, "is better"),
        (-0.5, 1, False, "is worse"),
        (0.05, 5, None, "not clearly better"),
        (0.005, 0.001, None, "barely better"),
    ],
)
def test_skill_weighs_the_gain_against_its_noise(gain, noise, good, words):
    errors = np.random.default_rng(0).normal(0, noise, 1000)
    found = findings.skill(gain + errors - errors.mean(), 1000, "the mean", "try more")
    assert found.good is good and words in found.answer
    assert bool(found.advice) != bool(good)
    assert f"each {np.exp(gain):.3g}"[:-1] in found.evidence


def test_two_bins_settle_nothing():
    assert "too short" in findings.skill(np.array([50.0, 51]), 100, "the mean", "").answer


@pytest.mark.parametrize(
    ("spread", "observed", "good", "words"),
    [
        (30, 1000, False, "19% too high, and outside"),
        (200, 1000, None, "19% too high, though inside"),
        (30, 1700, False, "30% too low"),
        (30, 1200, True, "about right"),
    ],
)
def test_a_total_is_judged_by_its_error_and_its_interval(spread, observed, good, words):
    draws = np.linspace(1190 - 2 * spread, 1190 + 2 * spread, 201).round()
    found = findings.total(findings.number_test(draws, observed))
    assert found.good is good and words in found.answer


def test_intervals_allow_for_small_counts_and_for_places_that_move_together():
    rng = np.random.default_rng(0)
    rates = np.geomspace(0.1, 50, 60)

    def futures(paths, shape):
        level = rng.gamma(25, 1 / 25, (paths, 1))
        return rng.poisson(level * rates * rng.gamma(shape, 1 / shape, (paths, 60)))

    def answers(forecast, truth):
        checks = (
            findings.intervals(futures(200, forecast), futures(1, truth)[0], "") for _ in range(60)
        )
        return [check.answer for check in checks]

    assert sum("as often as" in answer for answer in answers(20, 20)) >= 53
    assert sum("too narrow" in answer for answer in answers(100, 0.7)) >= 50
    assert sum("too wide" in answer for answer in answers(0.7, 100)) >= 30
    assert "not checked" in findings.intervals(futures(10, 20), futures(1, 20)[0], "").answer


def test_the_fixed_map_is_a_density_that_finds_a_lasting_hot_spot():
    rng = np.random.default_rng(0)
    grid = square(64, 32)
    earlier = Events.of(np.arange(3000), *rng.normal(30, 2, (2, 3000)))
    later = Events.of(np.arange(2000), *rng.normal(30, 2, (2, 2000)))
    entropy = np.log(2 * np.pi * np.e * 2**2)
    assert static_log_density(grid, earlier, later).mean() == pytest.approx(-entropy, abs=0.08)
    x, y = (side.ravel() for side in square(64, 256).centres())
    density = np.exp(static_log_density(grid, earlier, Events.of(0 * x, x, y)))
    assert density.mean() * 64**2 == pytest.approx(1)


@torch.no_grad()
def test_gains_add_up_to_the_difference_of_the_likelihoods():
    events = Events.of(*clustered(np.random.default_rng(0), 200, 100, 20).T)
    scorer = forecaster("hawkes", events, square(20, 8), 100).scorer("test")
    rate = len(events.between(60, 80)) / 20
    places = static_log_density(square(20, 8), events.before(80), scorer.events)
    static = (np.log(rate) + places).sum() - rate * 20
    expected = -scorer.nll() * len(scorer.events) - static
    assert gains_over_static(scorer, 0, True).sum() == pytest.approx(expected, abs=1e-3)
