import numpy as np
import pytest

from convhawkes.forecasting.delays import Delays


def test_delays_are_recovered_although_the_long_ones_have_not_ended():
    rng = np.random.default_rng(0)
    t = 60 * rng.random(20_000) ** 0.25  # most events are recent
    reported = t + rng.exponential(8, len(t))
    ages = np.array([2.0, 8, 20])
    naive = np.mean((reported - t)[reported <= 60, None] <= ages, axis=0)
    true = 1 - np.exp(-ages / 8)
    assert Delays.of(t, reported, 60).known(ages) == pytest.approx(true, abs=0.02)
    assert (naive - true).max() > 0.15
    assert Delays.of(t, None, 60).known(ages).tolist() == [1, 1, 1]
