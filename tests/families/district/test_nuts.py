from dataclasses import replace

import numpy as np
import pytest
import torch

from convhawkes.families.district.model.field import Field, Sites
from convhawkes.families.district.model.nuts import Target, nuts_sample


def test_the_whitened_target_is_the_plain_posterior_times_its_jacobian(small_case, dense_prior):
    model, panel = small_case(bins=4, districts=2, shocks=False)
    target = Target(model.eval(), panel, model.first_stage)

    def plain_density(point):
        normals, effects, _ = target.unfold(point)
        parameters = model.first_stage(normals)
        field = Field(panel.design, parameters, Sites(*model.sites))

        def latents(noise):
            effects = field.effects(noise[None, :-12])
            log_rates = field.log_rates(effects, noise[-12:].view(1, 4, 3))
            return torch.cat([effects.flatten(), log_rates.flatten()])

        noise = point[sum(target.sizes[:2]) :]
        root, log_rates = torch.autograd.functional.jacobian(latents, noise), latents(noise)[-8:]
        mean, covariance = dense_prior(panel.design, parameters.with_effects(effects))
        unused = noise[-12:].view(4, 3)[:, -1]  # the shocks, which are off
        return (
            torch.distributions.Poisson(log_rates.exp()).log_prob(panel.counts.flatten()).sum()
            + torch.distributions.MultivariateNormal(mean, covariance).log_prob(log_rates)
            + torch.distributions.Normal(0, parameters.effect_sd).log_prob(effects).sum()
            - sum(part.square().sum() for part in (*normals, unused)) / 2
            + (root @ root.T).logdet() / 2
        )

    generator = torch.Generator().manual_seed(0)
    points = torch.randn(3, sum(target.sizes), generator=generator, dtype=torch.float64)
    gaps = [(target.unfold(point)[2] - plain_density(point)).item() for point in points]
    assert gaps == pytest.approx([gaps[0]] * 3, abs=1e-6)


def test_the_sampler_finds_the_posterior_that_weighted_prior_draws_give(small_case):
    """Importance sampling from the model's definition needs neither the field nor the whitening."""
    mcmc = {"chains": 2, "warmup": 30, "draws": 120}
    model, panel = small_case(3, 2, level=3.0, shocks=False, correlation="constant", mcmc=mcmc)
    panel = replace(panel, counts=panel.counts.new_tensor([[1, 6], [5, 2], [13, 0]]))
    model.start_from(panel.counts)
    torch.manual_seed(0)
    optimizer = torch.optim.Adam(model.parameters(), 0.08)
    for _ in range(60):  # a rough fit, which makes the sampler's steps long
        optimizer.zero_grad()
        (model(panel) + model.neg_log_prior()).backward()
        optimizer.step()
    design, count = panel.design, 400_000
    normals = model.noise(count, None)
    parameters = model.prior.parameters(normals, 1)
    effects = parameters.effect_sd * torch.randn_like(parameters.effect_sd)
    steps = (
        torch.linalg.cholesky(parameters.step_covariance[:, 0]) @ torch.randn(count, 2, 3).double()
    )
    steps = steps.mT - parameters.volatility[:, None] ** 2 / 2
    steps[:, 0] = design.start_sd * torch.randn(count, 2)
    log_rates = (
        design.offset + steps.cumsum(1) + torch.einsum("tde,se->std", design.regressors, effects)
    )
    weights = (panel.counts * log_rates - log_rates.exp()).sum((1, 2)).softmax(0)
    values = torch.cat([normals.core, effects / parameters.effect_sd.median(0)[0]], 1).tanh()
    mean = weights @ values
    sd = (weights @ (values - mean) ** 2).sqrt()
    assert 1 / weights.square().sum() > 1000
    assert ((values.mean(0) - mean).abs() / sd).max() > 0.8  # the prior would fail

    draws = nuts_sample(model.eval(), panel, 0, progress=False)[0]
    sampled = np.tanh(np.c_[draws.core, draws.effects / parameters.effect_sd.median(0)[0].numpy()])
    assert (np.abs(sampled.mean(0) - mean.numpy()) / sd.numpy()).max() < 0.3
    assert sampled.std(0) == pytest.approx(sd.numpy(), rel=0.2)
