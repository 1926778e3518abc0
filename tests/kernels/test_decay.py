import numpy as np
import pytest
import torch

from convhawkes.kernels.base import SpatialKernel
from convhawkes.kernels.spatial import Gaussian, Uniform
from convhawkes.kernels.temporal import Exponential, PowerLaw, Rayleigh
from tests.toys import gauss_points


@pytest.fixture(autouse=True)
def _no_gradients():
    with torch.no_grad():
        yield


@pytest.mark.parametrize("kind", [Exponential, PowerLaw, Rayleigh])
def test_temporal_cdf_integrates_the_density_to_one(kind):
    kernel = kind(3.0)
    lags, weights = map(torch.tensor, gauss_points(np.linspace(0, 5, 50)))
    assert kernel.density(lags) @ weights == pytest.approx(kernel.cdf(torch.tensor(5.0)).item())
    assert kernel.cdf(torch.tensor([0, 1e15], dtype=torch.float64)).tolist() == pytest.approx(
        [0, 1]
    )


@pytest.mark.parametrize("raw_shape", [-6.0, -2.0, 3.0])
def test_the_power_law_is_its_mixture_of_exponentials(raw_shape):
    kernel = PowerLaw(0.01)
    kernel.raw_shape.fill_(raw_shape)
    rates, weights = kernel.exponentials()
    lags = torch.tensor(np.geomspace(1e-6, 1e4, 30))
    mixture = (rates * (-rates * lags[:, None]).exp()) @ weights
    np.testing.assert_allclose(mixture, kernel.density(lags), rtol=2e-4)


@pytest.mark.parametrize("kind", [Gaussian, Uniform])
def test_spatial_cdf_density_and_quantile_agree(kind):
    kernel = kind(2.0)
    offsets, weights = map(torch.tensor, gauss_points(np.linspace(-20, 1.5, 400)))
    share = kernel.cdf(torch.tensor([1.5], dtype=torch.float64), 1)
    assert kernel.density(offsets, 1) @ weights == pytest.approx(share.item())
    assert kernel.quantile(share, 1).item() == pytest.approx(1.5)


@pytest.mark.parametrize("km", [0.01, 0.7, 3.0, 400.0])
def test_compiled_pixel_integrals_match_the_portable_ones(km):
    rng, kernel = np.random.default_rng(0), Gaussian(km)
    x, y = rng.uniform(0, 40, (2, 300))
    edges = np.linspace(0, 40, 41), np.sort(np.r_[0, rng.uniform(0, 40, 30), 40])
    image = torch.tensor(rng.uniform(size=(2, 31, 40)))
    results = []
    for spread in (Gaussian.spread, SpatialKernel.spread):
        with torch.enable_grad():
            weights = torch.ones(300, 2, dtype=torch.float64, requires_grad=True)
            total = (spread(kernel, x, y, weights, edges) * image).sum()
            results.append(
                [total.detach(), *torch.autograd.grad(total, [weights, kernel.log_sigma])]
            )
    for fast, portable in zip(*results, strict=True):
        np.testing.assert_allclose(fast, portable, rtol=1e-5, atol=1e-4)
