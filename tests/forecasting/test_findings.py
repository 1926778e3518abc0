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
    found = findings.next_step(gain + errors - errors.mean(), 1000, "the mean")
    assert found.good is good and words in found.answer
    assert bool(found.advice) != bool(good)
    assert f"each {np.exp(gain):.3g}"[:-1] in found.evidence


def test_two_bins_settle_nothing():
    assert "too few" in findings.next_step(np.array([50.0, 51]), 100, "the mean").answer


@pytest.mark.parametrize(
    ("scatter", "observed", "good", "words"),
    [
        (30, 1000, False, "19% too high."),
        (900, 1000, None, "19% too high, which may be chance"),
        (30, 1700, False, "30% too low."),
        (30, 1200, True, "about right"),
    ],
)
def test_totals_are_judged_by_their_error_and_its_scatter(scatter, observed, good, words):
    seen = observed + scatter * np.resize([1.0, -1], 20)
    found = findings.bias(np.full(20, 1190.0), seen, overlap=1)
    assert found.good is good and words in found.answer


def test_right_intervals_are_seldom_blamed_and_narrow_ones_usually():
    def blamed(chance):
        held = np.random.default_rng(0).binomial(40, chance, 500)
        return np.mean([findings.coverage(count, 40).good is False for count in held])

    assert blamed(0.9) < 0.03 and blamed(0.65) > 0.9
    assert "too few" in findings.coverage(5, 5).answer
    assert "too few" in findings.coverage(28, 30, overlap=7).answer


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
