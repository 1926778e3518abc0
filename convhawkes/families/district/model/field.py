"""The Gaussian posterior of all log rates, given the parameters and Gaussian sites.

A site replaces one count's likelihood by a Gaussian function of its log rate. The model is then a
linear Gaussian state-space model, whose evidence and posterior have closed forms.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from convhawkes.families.district.model.design_matrices import DesignMatrices
from convhawkes.families.district.model.prior import Parameters
from convhawkes.families.district.model.tridiagonal import CyclicReduction


class Sites(NamedTuple):
    """Gaussian approximations to the counts' likelihoods: exp(shift * u - precision * u² / 2)."""

    shift: Tensor
    precision: Tensor

    def log_value(self, mean: Tensor, variance: Tensor | float = 0.0) -> Tensor:
        """The expected log of each site, at a log rate u with this mean and variance."""
        return self.shift * mean - self.precision * (mean**2 + variance) / 2


def prior_mean(design: DesignMatrices, parameters: Parameters) -> Tensor:
    """Mean log rates, (draws, bins, districts). Itô's term makes the drift the mean rate's."""
    ito = design.elapsed * parameters.volatility[:, None] ** 2 / 2
    return design.offset + design.explained(parameters.effect_mean) - ito


class Field:
    """log rate[t] = prior mean[t] + walk[t] + shock * noise[t] + regressors[t] @ effects.

    A bin's state is its walk and its shock's noise. The states' precision is block tridiagonal, so
    they are eliminated in time linear in the bins, which leaves a small system for the effects.
    """

    def __init__(self, design: DesignMatrices, parameters: Parameters, sites: Sites) -> None:
        self.design = design
        self.parameters = parameters
        self.centre = prior_mean(design, parameters)
        pull = sites.shift - sites.precision * self.centre
        weighted = sites.precision[..., None] * design.regressors
        right = torch.cat([weighted.expand(*pull.shape, -1), pull[..., None]], -1)
        diagonal, below, prior_log_determinant = self._prior_precision()
        seen = self._to_states(self._to_states(torch.diag_embed(sites.precision)).mT)
        self.states = CyclicReduction(diagonal + seen, below, self._to_states(right))

        gram = self.states.gram()
        sd = parameters.effect_sd
        regressors = design.regressors.flatten(-3, -2)
        information = regressors.mT @ weighted.flatten(-3, -2) - gram[:, :-1, :-1]
        identity = torch.diag_embed(torch.ones_like(sd))
        self.factor = torch.linalg.cholesky(sd[..., None] * information * sd[:, None] + identity)
        score = sd * ((pull.flatten(1)[:, None] @ regressors)[:, 0] - gram[:, :-1, -1])
        self.score = torch.linalg.solve_triangular(self.factor, score[..., None], upper=False)

        fit = gram[:, -1, -1] + self.score.square().sum((1, 2))
        volume = prior_log_determinant - self.states.log_determinant()
        self.log_evidence = (  # log of the integral of prior times sites, (draws,)
            sites.log_value(self.centre).sum((1, 2))
            + (fit + volume) / 2
            - self.factor.diagonal(dim1=1, dim2=2).log().sum(1)
        )

    def effects(self, noise: Tensor) -> Tensor:
        """Posterior draws from standard normals (draws, effects); zeros give the mean."""
        pushed = self.score + noise[..., None]
        standard = torch.linalg.solve_triangular(self.factor.mT, pushed, upper=True)[..., 0]
        return self.parameters.effect_mean + self.parameters.effect_sd * standard

    def log_rates(self, effects: Tensor, noise: Tensor) -> Tensor:
        """Posterior draws given effects, from standard normals (draws, bins, districts + 1)."""
        change = effects - self.parameters.effect_mean
        states = self.states.sample(pad(-change, (0, 1), value=1.0), noise)
        shocks = self.parameters.shock[:, None, None] * states[..., -1:]
        return self.centre + states[..., :-1] + shocks + self.design.explained(change)

    def _to_states(self, rows: Tensor) -> Tensor:
        """Multiply by Z', where Z = [I, shock] maps a state to the districts' log rates."""
        citywide = self.parameters.shock[:, None, None, None] * rows.sum(-2, keepdim=True)
        return torch.cat([rows.expand(len(citywide), -1, -1, -1), citywide], -2)

    def _prior_precision(self) -> tuple[Tensor, Tensor, Tensor]:
        """The states' diagonal blocks, the blocks below those, and the log determinant."""
        factor = torch.linalg.cholesky(self.parameters.step_covariance)
        block = self.design.block[1:]
        bins, districts = self.design.offset.shape[-2:]
        steps = pad(torch.cholesky_inverse(factor), (0, 1, 0, 1))[:, block]
        into = pad(steps, (0, 0, 0, 0, 1, 0))
        out_of = pad(steps, (0, 0, 0, 0, 0, 1))
        direct = steps.new_zeros(bins, districts + 1)  # precisions of the first walk and the shocks
        direct[0], direct[:, -1] = self.design.start_sd**-2, 1.0
        step_volume = factor.diagonal(dim1=2, dim2=3).log().sum(2)[:, block].sum(1)
        return into + out_of + direct.diag_embed(), -into, direct[0].log().sum() - 2 * step_volume
