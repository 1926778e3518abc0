import numpy as np
import pytest
from scipy import signal, stats

from convhawkes.forecasting.stats.level import fit_level, period_edges


def drifting(periods, deviation, memory, rng):
    kept = np.exp(-1 / memory)
    shocks = rng.normal(0, deviation * np.sqrt(1 - kept**2), periods + 500)
    return np.exp(signal.lfilter([1], [1, -kept], shocks)[500:] - deviation**2 / 2)


@pytest.mark.parametrize(("count", "expected", "fixed"), [(0, 2, 0), (9, 3, 2), (260, 150, 50)])
def test_one_period_gives_the_posterior_of_importance_sampling(count, expected, fixed):
    prior = fit_level(np.empty(0), np.empty(0)).sample(2, 200_000, np.random.default_rng(0))
    weights = stats.poisson.pmf(count, fixed + expected * prior[:, 0])
    level = fit_level(np.array([count]), np.array([expected]), fixed)
    assert prior.mean() == pytest.approx(1, abs=0.005)
    assert level.expected(1)[0] == pytest.approx(np.average(prior[:, 1], weights=weights), rel=0.01)


def test_intervals_cover_a_drifting_total_that_poisson_ones_miss():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(60):
        counts = rng.poisson(10 + 40 * drifting(130, 0.25, 25, rng))
        level = fit_level(counts[:120], np.full(120, 40.0), 10.0)
        totals = rng.poisson(100 + 40 * level.sample(10, 400, rng).sum(1))
        intervals = np.quantile(totals, [0.05, 0.95]), stats.poisson(500).interval(0.9)
        covered.append([low <= counts[120:].sum() <= high for low, high in intervals])
    with_level, without = np.mean(covered, 0)
    assert 0.8 <= with_level < 1
    assert without < 0.5


def test_steady_counts_leave_the_level_at_one_however_dispersed():
    rng = np.random.default_rng(0)
    counts = 4 * rng.poisson(50, 400)
    expected = np.full(400, 200.0)
    assert fit_level(counts, expected, inflation=4.0).sample(5, 500, rng).std() < 0.03
    assert fit_level(counts, expected).sample(5, 500, rng).std() > 0.08


def test_a_lasting_fall_is_carried_forward_and_paths_have_the_stated_mean():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.r_[np.full(200, 100), np.full(40, 60)])
    level = fit_level(counts, np.full(240, 100.0))
    mean = level.expected(3000)
    assert mean[[0, -1]] == pytest.approx([0.6, 1], abs=0.06)
    assert level.sample(50, 20_000, rng).mean(0) == pytest.approx(mean[:50], rel=0.01)


@pytest.mark.parametrize(("days", "step"), [(6, 0.6), (20.5, 1), (8000, 4)])
def test_periods_end_at_the_origin_and_lie_in_the_record(days, step):
    edges = period_edges(5, 5 + days)
    assert np.diff(edges) == pytest.approx(step)
    assert edges[-1] == 5 + days
    assert 5 - 1e-9 <= edges[0] < 5 + step
