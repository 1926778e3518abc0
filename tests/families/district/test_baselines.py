import numpy as np
import pytest

from convhawkes.data.records.clock import Clock
from convhawkes.data.records.counts import Bins, Counts
from convhawkes.families.district.rivals import ar1_baseline, forest_baseline


def history(values):
    return Counts(values, Bins(Clock(False), 0.0, 1.0), (0, len(values), len(values)), {})


def test_ar1_follows_its_least_squares_line():
    rng, y = np.random.default_rng(0), [100.0]
    for _ in range(200):
        y.append(round(30 + 0.7 * y[-1] + rng.normal(0, 15)))
    slope, intercept = np.polyfit(y[:-1], y[1:], 1)
    noise = np.var(y[1:] - np.polyval([slope, intercept], y[:-1]), ddof=2)

    predictive = ar1_baseline(history(np.c_[y, np.zeros(201)].astype(int)), 2, rng)
    mean = predictive.mean[1, 0]
    assert mean == pytest.approx(intercept + slope * (intercept + slope * y[-1]))
    assert mean + mean**2 / predictive.dispersion[1, 0] == pytest.approx(noise * (1 + slope**2))
    assert np.isfinite(predictive.log_prob(np.ones((2, 2), int))).all()


def test_the_forest_learns_a_weekly_pattern():
    rng = np.random.default_rng(0)
    rates = np.outer(np.resize([1, 1, 1, 1, 1, 2, 2], 77), [100, 200, 300])
    predictive = forest_baseline(history(rng.poisson(rates[:70])), 7, rng)
    assert predictive.mean == pytest.approx(rates[70:], rel=0.15)
