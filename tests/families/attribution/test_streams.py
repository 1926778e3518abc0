import numpy as np
import pytest

from convhawkes.families.attribution.streams import future_sums, log_likelihood, past_sums


@pytest.mark.parametrize("decay", [1e-3, 0.7, 500.0])
def test_sums_match_all_pairs_and_skip_ties(decay):
    rng = np.random.default_rng(0)
    t, weights = np.sort(rng.uniform(0, 30, 200).round(1)), rng.random(200)
    lag = t[:, None] - t
    pairs = np.exp(-decay * np.abs(lag))
    assert past_sums(t, weights, decay) == pytest.approx((pairs * (lag > 0)) @ weights)
    assert future_sums(t, weights, decay) == pytest.approx((pairs * (lag < 0)) @ weights)


def test_likelihood_of_two_events_and_of_none():
    parameters = np.array([0.2, 0.5, 2.0])
    at_events = np.log(0.2) + np.log(0.2 + np.exp(-1))
    integral = 0.6 + 0.5 * (1 - np.exp(-4)) + 0.5 * (1 - np.exp(-3))
    assert log_likelihood(np.array([1, 1.5]), 3.0, parameters) == pytest.approx(
        at_events - integral
    )
    assert log_likelihood(np.empty(0), 3.0, parameters) == pytest.approx(-0.6)
