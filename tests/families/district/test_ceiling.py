import numpy as np
import pytest

from convhawkes import InputError
from convhawkes.families.district.ceiling import bounded

OBSERVED = np.array([[5, 80], [20, 100]])


def walks(volatility, drift=0.0):
    steps = np.random.default_rng(0).normal(drift, volatility, (2000, 30, 2))
    return np.log([10, 90]) + steps.cumsum(1)


def test_a_calm_forecast_is_left_alone():
    log_rates, warnings = bounded(walks(0.03), OBSERVED)
    assert np.array_equal(log_rates, walks(0.03))
    assert warnings == []


def test_a_volatile_one_keeps_its_mean_near_its_median_and_says_how():
    free = np.exp(walks(0.7)).sum((1, 2))
    log_rates, (warning,) = bounded(walks(0.7), OBSERVED)
    totals = np.exp(log_rates).sum((1, 2))
    assert free.mean() > 5 * np.median(free)
    assert totals.mean() < 1.2 * np.median(totals)
    assert "ceiling" in warning


def test_a_surge_below_the_ceiling_is_reported():
    (warning,) = bounded(walks(0.45), 10_000 * OBSERVED)[1]
    assert "times the median" in warning


def test_a_trend_breaks_records_with_a_warning_until_it_explodes():
    log_rates, (warning,) = bounded(walks(0.03, 0.1), OBSERVED)
    assert np.array_equal(log_rates, walks(0.03, 0.1))
    assert "trend" in warning
    with pytest.raises(InputError, match="without bound"):
        bounded(walks(0.03, 0.3), OBSERVED)
