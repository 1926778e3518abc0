"""A Poisson log-normal state-space model (Calatayud et al. 2025), fitted by variational inference.

    count[t, i] ~ Poisson(rate[t, i]), or negative binomial
    log rate[t + 1] = log rate[t] + drift - volatility² / 2 + volatility * Normal(0, correlation)

Seasons, covariates and one-bin citywide shocks add to the log rates, as `Field` sets out.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from convhawkes.core.registry import register
from convhawkes.families.district.model.design_matrices import DesignMatrices, RegressionLayout
from convhawkes.families.district.model.field import Sites
from convhawkes.families.district.model.filter import Filter
from convhawkes.families.district.model.gaussians import Gaussians
from convhawkes.families.district.model.groups import field_of
from convhawkes.families.district.model.noise import CountNoise
from convhawkes.families.district.model.prior import Normals, Parameters, Prior
from convhawkes.families.district.settings import DistrictSettings
from convhawkes.forecasting.model import Model

_SITE_STEP = 0.3  # size of the sites' natural-gradient step
_TRUST_REGION = 10.0  # a step adds at most this many times a log rate's present precision
_MEASURING_VALUES = 500_000  # evaluation budget: a small, noisy panel gets more draws
_MEASURING_DRAWS = (2, 32)  # the least and most draws in an evaluation
_ANTITHETIC_DISTRICTS = 30  # the most districts for which draws are paired


@dataclass(frozen=True)
class Panel:
    """A batch. Bins are dependent, so each shard holds them all and takes a `share` of the loss."""

    design: DesignMatrices
    counts: Tensor  # (bins, districts); NaN where unobserved
    share: float = 1.0
    held_out: int = 0  # if not 0, score this many last bins one step ahead


@register("model", "district")
class DistrictModel(Model):
    """The model with its variational posterior, which maximises the evidence lower bound (ELBO).

    The posterior is q(parameters) q(log rates, effects | parameters). The second factor is the
    exact posterior under Gaussian `Sites`, so it follows every draw of the parameters and keeps all
    dependence across time and districts. Adam fits the first; natural gradients fit the sites.
    """

    family = "district"
    Settings = DistrictSettings
    discloses = "its posterior gives nearly every training count, by district and period"
    optimizer_defaults = {
        "name": "adam",
        "lr": 0.08,
        "steps": 30,
        "patience": 2,
        "tolerance": 5e-4,
        "monitor": "train",
    }

    sites: Tensor  # (2, bins, districts)
    effects: Tensor  # the posterior mean of the regression effects

    def __init__(self, settings: DistrictSettings, layout: RegressionLayout) -> None:
        super().__init__()
        self.settings = settings
        self.layout = layout
        self.prior = Prior(settings, layout)
        self.overdispersed = settings.likelihood == "negbin"
        self.core = Gaussians(*self.prior.core_shape)
        self.walks = Gaussians(*self.prior.walks_shape)
        self.register_buffer("sites", torch.zeros(2, layout.bins, layout.districts).double())
        self.register_buffer("effects", torch.zeros(sum(layout.widths)).double())

    def start_from(self, counts: Tensor) -> None:
        """Start each site as the Poisson's quadratic expansion at the count plus at most 0.5."""
        rate = counts + (counts.nanmean(0) + 0.5 / len(counts)).clamp(max=0.5)
        self.sites.copy_(torch.stack([counts - rate + rate * rate.log(), rate]).nan_to_num())

    def forward(self, batch: Panel) -> Tensor:
        """Minus the ELBO without its KL term; or, for held-out bins, minus their log score."""
        if batch.held_out:
            centre = self.parameters_of(self.centre(), batch.design.blocks)
            state = Filter(batch.design, centre.with_effects(self.effects), self.overdispersed)
            return -state.observe(batch.counts)[-batch.held_out :].sum() * batch.share
        if self.training:
            self.core.remember()
            self.walks.remember()
            return -self._staged_bound(batch, self._antithetic(1, None)) * batch.share
        generator = torch.Generator().manual_seed(0)  # the same draws, so that epochs compare
        least, most = _MEASURING_DRAWS
        affordable = _MEASURING_VALUES // (self.layout.bins * self.layout.values_a_bin)
        draws = min(max(affordable, least), most)
        return -self._staged_bound(batch, self._antithetic(draws, generator)) * batch.share

    def neg_log_prior(self) -> Tensor:
        return self.core.divergence() + self.walks.divergence()

    def summary(self) -> dict[str, Any]:
        with torch.no_grad():
            centre = self.prior.parameters(self.centre(), 1)
        return {
            "mean_drift": float(self.layout.drifts(self.effects).mean()),
            "mean_volatility": float(centre.volatility.mean()),
        }

    def noise(self, draws: int, generator: torch.Generator | None) -> Normals:
        shapes = [(draws, self.prior.core_size), (draws, *self.prior.walks_shape)]
        drawn = [torch.randn(shape, generator=generator, dtype=torch.float64) for shape in shapes]
        return Normals(*(values.to(self.device) for values in drawn))

    def posterior(self, noise: Normals) -> Normals:
        """Draws of q(parameters), from standard normals."""
        core = self.core(noise.core.unflatten(1, self.prior.core_shape))
        return Normals(core.flatten(1), self.walks(noise.walks))

    def centre(self) -> Normals:
        return Normals(self.core.mean.reshape(1, -1), self.walks.mean[None])

    def parameters_of(self, normals: Normals, blocks: int) -> Parameters:
        """Parameters to predict with. Beyond their last step, correlations follow their drift."""
        missing = blocks + 2 - normals.walks.shape[-1]
        if self.settings.correlation == "changing" and missing > 0:
            normals = normals._replace(walks=torch.nn.functional.pad(normals.walks, (0, missing)))
        if not self.settings.two_stage:
            return self.prior.parameters(normals, blocks)
        core = self.core.mean.detach().expand_as(normals.core)
        parameters = self.prior.parameters(normals._replace(core=core), blocks)
        return parameters.with_effects(self.effects.clone())

    def first_stage(self, normals: Normals) -> Parameters:
        """The parameters under which the effects are learnt: uncorrelated, with `two_stage`."""
        parameters = self.prior.parameters(normals, self.layout.blocks)
        return parameters.uncorrelated() if self.settings.two_stage else parameters

    def fix_first_stage(self, core: Tensor, effects: Tensor) -> None:
        """Set the values that the second stage takes as known."""
        self.core.mean.copy_(core)
        self.effects.copy_(effects)

    def count_noise(self, counts: Tensor, parameters: Parameters) -> CountNoise:
        dispersion = parameters.dispersion[:, None, None]
        return CountNoise(counts, dispersion if self.overdispersed else None)

    def _antithetic(self, draws: int, generator: torch.Generator | None) -> Normals:
        """Posterior draws; in antithetic pairs while that is cheap, to reduce the variance."""
        noise = self.noise(draws, generator)
        if self.layout.districts <= _ANTITHETIC_DISTRICTS:
            noise = Normals(*(torch.cat([values, -values]) for values in noise))
        return self.posterior(noise)

    def _staged_bound(self, batch: Panel, normals: Normals) -> Tensor:
        bound = self.bound(batch, self.first_stage(normals), learn=self.training)
        if not self.settings.two_stage:
            return bound
        # No gradient flows back to the first stage, so fitting both at once equals one by one.
        second = self.bound(batch, self.parameters_of(normals, self.layout.blocks), False)
        return bound + second - (bound.detach() if not self.training else 0)

    def bound(self, batch: Panel, parameters: Parameters, learn: bool) -> Tensor:
        """A lower bound on log p(counts | parameters). `learn` also updates the sites."""
        sites = Sites(*self.sites.clone())
        evidence, mean, variance, effects = _integrate(batch.design, parameters, sites)
        noise = self.count_noise(batch.counts, parameters)
        gap = noise.expected(mean[None], variance[None]).mean(0) - sites.log_value(mean, variance)
        if learn:
            with torch.no_grad():
                better = torch.stack(noise.sites(mean[None], variance[None])).mean(1)
                # The target precision is E[rate] = exp(mean + variance / 2). In an empty bin, one
                # draw of large shocks can make that e^50, which no Cholesky factor survives.
                trusted = _TRUST_REGION / (variance * better[1])
                self.sites.lerp_(better, trusted.clamp(max=_SITE_STEP))
                self.effects.lerp_(effects, _SITE_STEP)
        return evidence + gap.sum()


def _integrate(
    design: DesignMatrices, parameters: Parameters, sites: Sites
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The mean log evidence; the log rates' posterior mean and variance; the effects' mean.

    The evidence's derivatives in the sites are the moments, so one backward pass gives both those
    and the parameters' gradient, which is attached to the value by hand.
    """
    inputs = vars(parameters).values()
    with torch.enable_grad():
        leaves = [tensor.detach().requires_grad_() for tensor in (*sites, *inputs)]
        field = field_of(design, Parameters(*leaves[2:]), Sites(*leaves[:2]))
        evidence = field.log_evidence.mean()
        mean, curvature, *slopes = torch.autograd.grad(evidence, leaves, materialize_grads=True)
    change = sum(((x - x.detach()) * slope).sum() for x, slope in zip(inputs, slopes, strict=True))
    variance = (-2 * curvature - mean**2).clamp(min=1e-12)
    effects = field.effects(torch.zeros_like(parameters.effect_sd)).detach().mean(0)
    return evidence.detach() + change, mean, variance, effects
