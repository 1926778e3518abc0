import numpy as np
import pytest
import torch
from scipy import stats

from convhawkes.families.district.model.noise import CountNoise


@pytest.mark.parametrize("dispersion", [None, 4.0])
@pytest.mark.parametrize(
    ("count", "mean", "sd"), [(0, -3.0, 1.0), (1, -4.0, 0.5), (12, 2.0, 0.3), (9000, 7.0, 2.0)]
)
def test_observing_a_count_matches_numerical_integration(count, mean, sd, dispersion):
    grid = np.linspace(mean - 8 * sd, mean + 8 * sd, 200_001)
    rate = np.exp(grid)
    if dispersion is None:
        likelihood = stats.poisson.pmf(count, rate)
    else:
        likelihood = stats.nbinom.pmf(count, dispersion, dispersion / (dispersion + rate))
    mass = likelihood * stats.norm.pdf(grid, mean, sd) * (grid[1] - grid[0])
    moved = np.average(grid - mean, weights=mass)
    variance = np.average((grid - mean - moved) ** 2, weights=mass)

    counts, centre, spread = torch.tensor([[count], [mean], [sd**2]], dtype=torch.float64)
    noise = CountNoise(counts, dispersion and torch.tensor([dispersion]).double())
    log_probability, sites = noise.observe(centre, spread)
    narrowed = 1 / (sites.precision + 1 / spread)
    assert log_probability.item() == pytest.approx(np.log(mass.sum()), abs=1e-3)
    assert (sites.shift * narrowed).item() == pytest.approx(moved, abs=1e-3)
    assert narrowed.item() == pytest.approx(variance, rel=1e-2)
