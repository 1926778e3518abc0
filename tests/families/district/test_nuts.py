import pytest
import torch

from convhawkes.families.district.models.field import Field, Sites
from convhawkes.families.district.models.nuts import Target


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
