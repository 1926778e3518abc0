import pytest
import torch

from convhawkes.families.district.model.field import Field, Sites
from convhawkes.families.district.model.filter import Filter


def drawn_parameters(model):
    return model.first_stage(model.noise(1, torch.Generator().manual_seed(1)))


def conditioned(mean, covariance, sites):
    precision = covariance.inverse() + sites.precision.flatten().diag()
    shift = torch.linalg.solve(covariance, mean) + sites.shift.flatten()
    return torch.linalg.solve(precision, shift), precision.inverse()


@pytest.mark.parametrize("bins", [2, 5, 8, 11])
def test_evidence_equals_the_dense_gaussian_integral(small_case, dense_prior, bins):
    model, panel = small_case(bins)
    parameters, sites = drawn_parameters(model), Sites(*model.sites)
    mean, covariance = dense_prior(panel.design, parameters)
    seen, variance = (sites.shift / sites.precision).flatten(), 1 / sites.precision.flatten()
    marginal = torch.distributions.MultivariateNormal(mean, covariance + variance.diag())
    heights = seen**2 / variance / 2 + (2 * torch.pi * variance).log() / 2
    expected = marginal.log_prob(seen) + heights.sum()
    assert Field(panel.design, parameters, sites).log_evidence.item() == pytest.approx(expected)


def test_draws_have_the_dense_posterior_mean_and_covariance(small_case, dense_prior):
    model, panel = small_case()
    parameters, sites = drawn_parameters(model), Sites(*model.sites)
    field, effects = Field(panel.design, parameters, sites), parameters.effect_sd.shape[1]

    def draw(noise):
        states = noise[effects:].view(1, 7, 4)
        return field.log_rates(field.effects(noise[None, :effects]), states).flatten()

    origin = torch.zeros(effects + 7 * 4).double()
    root = torch.autograd.functional.jacobian(draw, origin)
    mean, covariance = conditioned(*dense_prior(panel.design, parameters), sites)
    torch.testing.assert_close(draw(origin), mean)
    torch.testing.assert_close(root @ root.T, covariance)


def test_filter_forecasts_as_the_dense_gaussian_when_counts_are_large(small_case, dense_prior):
    model, panel = small_case(level=5000.0)
    parameters = drawn_parameters(model).with_effects(torch.full_like(model.effects, 0.01))
    model.sites[:, 4:] = 0
    mean, covariance = conditioned(*dense_prior(panel.design, parameters), Sites(*model.sites))

    state = Filter(panel.design, parameters, overdispersed=False)
    state.observe(panel.counts[:4])
    drawn = state.log_rates(3, 100_000, torch.Generator().manual_seed(0)).flatten(1)
    scale = covariance[-1, -1]
    assert (drawn.mean(0) - mean[12:]).abs().max() < 0.02 * scale.sqrt()
    assert (drawn.T.cov() - covariance[12:, 12:]).abs().max() < 0.03 * scale
