import pytest
import torch

from convhawkes.families.district.model.model import Panel


@pytest.mark.parametrize("settings", [{}, {"likelihood": "negbin", "two_stage": True}])
def test_no_tensor_is_left_on_the_cpu(small_case, settings):
    model, panel = small_case(device="meta", **settings)
    (model(panel) + model.neg_log_prior()).backward()
    assert model.core.packed.grad.is_meta
    assert model.eval()(Panel(panel.design, panel.counts, held_out=2)).is_meta


def test_the_bound_is_just_below_the_likelihood_found_by_sampling(small_case, dense_prior):
    model, panel = small_case(bins=3, districts=2, level=3.0)
    parameters = model.first_stage(model.noise(1, torch.Generator().manual_seed(0)))
    for _ in range(30):
        bound = model.bound(panel, parameters, learn=True)

    torch.manual_seed(0)
    prior = torch.distributions.MultivariateNormal(*dense_prior(panel.design, parameters))
    counts = torch.distributions.Poisson(prior.sample((200_000,)).exp())
    likelihood = counts.log_prob(panel.counts.flatten()).sum(1).exp().mean().log()
    assert -0.02 < likelihood - bound < 0.1


def test_the_second_stage_leaves_the_first_alone(small_case):
    def core_gradient(**settings):
        model, panel = small_case(**settings)
        torch.manual_seed(0)
        model(panel).backward()
        return model.core.packed.grad

    torch.testing.assert_close(core_gradient(two_stage=True), core_gradient(correlation="none"))
