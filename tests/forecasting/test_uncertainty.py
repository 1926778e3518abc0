import numpy as np
import pytest
import torch
from scipy import stats
from torch import nn

from convhawkes.forecasting.model import Model
from convhawkes.forecasting.packing import pack, unpack
from convhawkes.forecasting.stats.laplace import Laplace, fit_laplace


class Toy(Model):
    """Its batch is its loss, as a function of itself."""

    def __init__(self, **weights):
        super().__init__()
        for name, value in weights.items():
            setattr(self, name, nn.Parameter(torch.tensor(value, dtype=torch.float64)))

    def forward(self, batch):
        return batch(self)


def test_draws_have_the_covariance_of_a_regression_with_effects_by_unit():
    rng = np.random.default_rng(0)
    common = torch.tensor(rng.normal(1, 1, (3, 40, 2)))
    own = torch.tensor(rng.normal(1, 1, (3, 40, 3)))

    def loss(slopes, level, tilts):
        mean = (
            common @ slopes + own[..., 0] * level[:, None] + (own[..., 1:] * tilts[:, None]).sum(2)
        )
        return (mean**2).sum() / 2

    model = Toy(slopes=np.zeros(2), level=np.zeros(3), tilts=np.zeros((3, 2)))
    laplace = fit_laplace(model, lambda m: loss(*m.parameters()), by_unit=["level", "tilts"])
    laplace = unpack(Laplace, pack(laplace))
    drawn = []
    for offset in laplace.sample(6000, rng):
        with laplace.applied(model, offset):
            drawn.append(nn.utils.parameters_to_vector(model.parameters()).detach().numpy())
    curvature = torch.autograd.functional.hessian(
        lambda v: loss(v[:2], v[2:5], v[5:].reshape(3, 2)), torch.zeros(11, dtype=torch.float64)
    )
    whitened = np.array(drawn) @ np.linalg.cholesky(curvature.numpy())
    assert np.cov(whitened.T) == pytest.approx(np.eye(11), abs=0.08)
    assert not any(weight.any() or weight.grad is not None for weight in model.parameters())


def test_intervals_of_poisson_rates_are_those_of_the_exact_posterior():
    counts = torch.tensor([100.0, 900.0], dtype=torch.float64)
    model = Toy(logs=counts.log().numpy())
    laplace = fit_laplace(model, lambda m: (m.logs.exp() - counts * m.logs).sum())
    found = laplace.intervals(model, summary=lambda: {"rates": model.logs.exp().tolist()})
    exact = stats.gamma(counts.numpy()[:, None]).ppf([0.05, 0.95])
    assert np.array(found["rates"]) == pytest.approx(exact, rel=0.03)


def test_a_flat_direction_stays_finite_and_stops_at_a_wall():
    model = Toy(unused=0.0, walled=0.0, sharp=0.0)
    laplace = fit_laplace(model, lambda m: (20 * (m.walled - 1)).exp() + 50 * m.sharp**2)
    found = laplace.intervals(model)
    assert found["sharp"] == pytest.approx([-0.1645, 0.1645], rel=0.15)
    assert 2 < found["unused"][1] < 5
    assert found["walled"][0] < -2
    assert 0.3 < found["walled"][1] < 1


def test_the_fitted_weights_return_after_an_error():
    model = Toy(a=1.0, held=2.0)
    laplace = fit_laplace(model, lambda m: (m.a - 1) ** 2 + m.held**2, ["a"])
    with pytest.raises(KeyError), laplace.applied(model, np.array([0.5])):
        raise KeyError(model.summary())
    assert model.summary() == {"a": 1.0, "held": 2.0}
