"""The exact posterior by Pyro's No-U-Turn Sampler (NUTS), preconditioned by the variational fit.

The parameters are whitened by their variational posterior. The log rates are whitened by their
Gaussian field *at the sampled parameters*, which removes the funnel between a volatility and its
walk. Both are changes of variable: a poor fit slows the sampler but does not bias it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Bools
from convhawkes.core.errors import import_extra
from convhawkes.families.district.model.draws import Draws
from convhawkes.families.district.model.field import Field, Sites
from convhawkes.families.district.model.model import DistrictModel, Panel
from convhawkes.families.district.model.prior import Normals, Parameters

_DEEPEST_TREE = 8  # a transition takes at most 2^8 leapfrog steps


@dataclass(frozen=True)
class Target:
    """The joint posterior of the parameters, effects and log rates, over one flat vector."""

    model: DistrictModel
    panel: Panel
    parameters: Callable[[Normals], Parameters]

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        prior = self.model.prior
        layout = self.model.layout
        states = (layout.bins, layout.districts + 1)
        return [(prior.core_size,), prior.walks_shape, (sum(layout.widths),), states]

    @property
    def sizes(self) -> list[int]:
        return [int(np.prod(shape)) for shape in self.shapes]

    def unfold(self, point: Tensor) -> tuple[Normals, Tensor, Tensor]:
        """A point's parameters and effects, and its log density up to a constant."""
        pieces = zip(point.split(self.sizes), self.shapes, strict=True)
        core, walks, effect_noise, state_noise = (z.view(1, *shape) for z, shape in pieces)
        normals = self.model.posterior(Normals(core, walks))
        sites = Sites(*self.model.sites)
        parameters = self.parameters(normals)
        field = Field(self.panel.design, parameters, sites)
        effects = field.effects(effect_noise)
        log_rates = field.log_rates(effects, state_noise)
        # prior * likelihood = evidence * field * likelihood / sites, and the field is N(noise).
        exact = self.model.count_noise(self.panel.counts, parameters).log_probability(log_rates)
        squares = sum(z.square().sum() for z in (*normals, effect_noise, state_noise))
        correction = (exact - sites.log_value(log_rates)).sum()
        return normals, effects, field.log_evidence[0] + correction - squares / 2


def nuts_sample(
    model: DistrictModel, panel: Panel, seed: int, progress: bool
) -> tuple[Draws, Bools]:
    """Draws, and which of them (chains, draws) ended a divergent transition."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        model.requires_grad_(False)
        try:
            draws, diverging = _run(Target(model, panel, model.first_stage), progress)
            if not model.settings.two_stage:
                return draws, diverging
            medians = (torch.from_numpy(np.median(a, 0)) for a in (draws.core, draws.effects))
            model.fix_first_stage(*medians)
            second = Target(model, panel, lambda u: model.parameters_of(u, model.layout.blocks))
            later, more = _run(second, progress)
            return replace(draws, walks=later.walks), diverging | more
        finally:
            model.requires_grad_(True)


def _run(target: Target, progress: bool) -> tuple[Draws, Bools]:
    settings = target.model.settings.mcmc
    kept = []
    diverging = np.zeros((settings.chains, settings.draws), bool)
    for chain in range(settings.chains):
        points, divergent = _chain(target, progress)
        diverging[chain, divergent] = True
        for point in points:
            normals, effects, _ = target.unfold(point)
            kept.append((normals.core, normals.walks.float(), effects))
    return Draws.joined(kept), diverging


def _chain(target: Target, progress: bool) -> tuple[Tensor, list[int]]:
    infer = import_extra("pyro.infer", "district")
    settings = target.model.settings.mcmc
    start = torch.randn(sum(target.sizes), dtype=torch.float64).to(target.model.device)
    kernel = infer.NUTS(
        potential_fn=lambda values: -target.unfold(values["point"])[2],
        step_size=0.2,
        adapt_mass_matrix=False,  # a short warm-up would only add noise to the whitening
        target_accept_prob=settings.target_accept,
        max_tree_depth=_DEEPEST_TREE,
    )
    sampler = infer.MCMC(
        kernel,
        settings.draws,
        settings.warmup,
        initial_params={"point": start},
        disable_progbar=not progress,
    )
    sampler.run()
    return sampler.get_samples()["point"], sampler.diagnostics()["divergences"]["chain 0"]
