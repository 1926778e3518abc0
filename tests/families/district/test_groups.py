"""The form that is linear in the districts, against the dense Gaussian of the same model."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import convhawkes
from convhawkes.families.district.example import simulate_city
from convhawkes.families.district.model.field import Field, Sites
from convhawkes.families.district.model.filter import Filter
from convhawkes.families.district.model.groups import GroupedField

DISTRICTS = 11  # two groups, each with fillers


def with_every_pair(parameters, districts):
    share = parameters.correlation[..., :1, 1:2]
    return replace(parameters, correlation=share + (1 - share) * torch.eye(districts))


def test_evidence_and_effects_are_those_of_each_group_alone(small_case):
    model, panel = small_case(districts=DISTRICTS, pairwise=False)
    parameters = model.first_stage(model.noise(2, torch.Generator().manual_seed(1)))
    grouped = GroupedField(panel.design, parameters, Sites(*model.sites))

    alone = []
    for group in range(2):  # the dense model, which sees only this group's counts
        seen = model.sites * (torch.arange(DISTRICTS) % 2 == group)
        alone.append(Field(panel.design, with_every_pair(parameters, DISTRICTS), Sites(*seen)))
    torch.testing.assert_close(grouped.log_evidence, sum(f.log_evidence for f in alone))
    zero = torch.zeros_like(parameters.effect_sd)
    ours = grouped.effects(zero)
    for group, field in enumerate(alone):
        drifts = (
            model.layout.drifts(effects)[:, group::2] for effects in (ours, field.effects(zero))
        )
        waves = (panel.design.by_kind(e)[2][..., group::2] for e in (ours, field.effects(zero)))
        torch.testing.assert_close(*drifts)
        torch.testing.assert_close(*waves)
    shared = [panel.design.by_kind(field.effects(zero))[1] for field in alone]
    torch.testing.assert_close(panel.design.by_kind(ours)[1], sum(shared) / 2)


@pytest.mark.parametrize("level", [0.5, 200.0])
def test_the_low_rank_filter_follows_the_exact_one(small_case, level):
    model, panel = small_case(30, DISTRICTS, level, pairwise=False)
    normals = model.noise(1, torch.Generator().manual_seed(1))
    parameters = model.first_stage(normals).with_effects(torch.zeros_like(model.effects))
    filters = [
        Filter(panel.design, each, overdispersed=False)
        for each in (parameters, with_every_pair(parameters, DISTRICTS))
    ]
    ours, exact = (state.observe(panel.counts[:27]) for state in filters)
    assert ours.mean() == pytest.approx(exact.mean().item(), abs=2e-3)
    assert filters[0].root.shape[2] < DISTRICTS
    ours, exact = (f.log_rates(3, 40_000, torch.Generator().manual_seed(0)) for f in filters)
    assert (ours.mean(0) - exact.mean(0)).abs().max() < 0.1 * exact.std(0).min()
    torch.testing.assert_close(ours.std(0), exact.std(0), rtol=0.05, atol=0)
    torch.testing.assert_close(ours.sum(2).std(0), exact.sum(2).std(0), rtol=0.05, atol=0)


def test_many_districts_take_the_common_factor_and_recover_it(tmp_path, caplog):
    city = simulate_city(np.random.default_rng(0), districts=45, years=8, mean_count=2000)
    with caplog.at_level("INFO"):
        model = convhawkes.fit(city.table, "district", optimizer={"tolerance": 0.01})
    assert "One common factor joins the 45 districts" in caplog.text
    found = model.metrics()["parameters"]
    assert np.mean(found["mean_correlation"]) == pytest.approx(0.3, abs=0.15)
    assert np.corrcoef(found["volatility"], city.volatility)[0, 1] > 0.7
    assert len(model.correlations()) == 7
    convhawkes.save(model, tmp_path / "model.ckpt")
    assert convhawkes.load(tmp_path / "model.ckpt").forecast(60).total == model.forecast(60).total


def test_what_needs_pairs_says_so():
    with pytest.raises(convhawkes.InputError, match="need pairwise=true"):
        convhawkes.fit(model={"name": "district", "pairwise": False, "inference": "mcmc"})
