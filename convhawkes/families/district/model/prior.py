"""The prior, non-centred: a map from independent standard normals to the model's parameters."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from convhawkes.families.district.model.design_matrices import GROUP, RegressionLayout
from convhawkes.families.district.settings import DistrictSettings

_NUGGET = 1e-3  # the share of identity that keeps a correlation matrix invertible in floats
_CITYWIDE = 8  # entries of `core` before the districts' own


class Normals(NamedTuple):
    """Draws that are standard normal under the prior."""

    core: Tensor  # (draws, 8 + districts): citywide parameters, then each district's volatility
    walks: Tensor  # (draws, citywide + pairs, [start, drift, step size, *steps]) of correlations


@dataclass(frozen=True)
class Parameters:
    """Given these, the log rates are jointly Gaussian. The first axis counts draws."""

    volatility: Tensor  # (draws, districts), per square root of a bin
    correlation: Tensor  # (draws, blocks, districts, districts); if not `pairwise`, of one group
    effect_mean: Tensor  # (draws, effects)
    effect_sd: Tensor  # (draws, effects)
    shock: Tensor  # (draws,) sd of a citywide shock that lasts one bin
    dispersion: Tensor  # (draws,) used by the negative binomial only

    @property
    def pairwise(self) -> bool:
        return self.correlation.shape[-1] == self.volatility.shape[-1]

    def step(self, block: int) -> tuple[Tensor, Tensor]:
        """A step's covariance, diag(own) + root @ root', as (own, root)."""
        sd, correlation = self.volatility, self.correlation[:, block]
        if self.pairwise:
            return 0 * sd, sd[..., None] * torch.linalg.cholesky(correlation)
        share = correlation[:, 0, 1:2]
        return sd**2 * (1 - share), (sd * share.sqrt())[..., None]

    @property
    def step_covariance(self) -> Tensor:
        sd = self.volatility[:, None]
        return self.correlation * sd[..., None] * sd[..., None, :]

    def uncorrelated(self) -> Self:
        identity = torch.diag_embed(torch.ones_like(self.correlation[..., 0]))
        return replace(self, correlation=identity)

    def with_effects(self, effects: Tensor) -> Self:
        """Fix the effects at these values, with no uncertainty."""
        known = effects.expand_as(self.effect_mean)
        return replace(self, effect_mean=known, effect_sd=torch.zeros_like(known))


@dataclass(frozen=True)
class Prior:
    """Prior scales are relative to the training span, so they suit any bin and size of count."""

    settings: DistrictSettings
    layout: RegressionLayout

    @property
    def joined(self) -> int:
        """How many districts one correlation matrix spans."""
        return self.layout.districts if self.layout.pairwise else GROUP

    @property
    def core_shape(self) -> tuple[int, int]:
        """`core` as rows, within each of which the posterior has a full covariance."""
        size = _CITYWIDE + self.layout.districts
        return (1, size) if self.layout.pairwise else (-(-size // _CITYWIDE), _CITYWIDE)

    @property
    def core_size(self) -> int:
        return math.prod(self.core_shape)

    @property
    def walks_shape(self) -> tuple[int, int]:
        lengths = {"none": 0, "constant": 1, "changing": self.layout.blocks + 2}
        pairs = math.comb(self.layout.districts, 2) * self.layout.pairwise
        return 1 + pairs, lengths[self.settings.correlation]

    @property
    def working_values(self) -> int:
        """About how many numbers a fit holds at once: the fields, and the correlations' draws."""
        pairs, steps = self.walks_shape
        in_fields = 50 * self.layout.bins * self.layout.values_a_bin
        return in_fields + pairs * steps * (10 * steps + 3000)

    def parameters(self, normals: Normals, blocks: int) -> Parameters:
        """Parameters for `blocks` blocks, which `normals.walks` must have the steps for."""
        city, together, shock, dispersion = normals.core[:, :4].unbind(1)
        district = normals.core[:, _CITYWIDE : _CITYWIDE + self.layout.districts]
        if self.settings.priors == "paper":
            volatility = 0.01 + 0.08 * torch.special.ndtr(district)
        else:
            volatility = 0.5 / math.sqrt(self.layout.bins) * (city[:, None] + 0.5 * district).exp()
        effect_sd = self._effect_sd(normals.core[:, 4:_CITYWIDE])
        return Parameters(
            volatility,
            self._correlation(together, normals.walks, blocks),
            torch.zeros_like(effect_sd),
            effect_sd,
            0.02 * shock.exp() * self.settings.shocks,
            50 * (1.5 * dispersion).exp(),
        )

    def _effect_sd(self, spreads: Tensor) -> Tensor:
        """Prior sds of the effects. Drifts and seasons have learnt scales, which shrink them."""
        own_drift, shared_drift, shared_waves, own_waves = spreads.exp().unbind(1)
        bins = self.layout.bins
        one = torch.ones_like(own_drift)
        drifts = [0.5 / bins * own_drift, 0.1 / bins * shared_drift]
        if self.settings.priors == "paper":
            drifts = [math.sqrt(10) * one, 0 * one]
        scales = [*drifts, one / math.sqrt(bins), 0.1 * shared_waves, 0.05 * own_waves]
        kinds = [s[:, None].expand(-1, w) for s, w in zip(scales, self.layout.widths, strict=True)]
        kinds[3] = kinds[3] / one.new_tensor([order for _, order in self.layout.waves] * 2)
        return torch.cat(kinds, 1)

    def _correlation(self, together: Tensor, walks: Tensor, blocks: int) -> Tensor:
        """share + (1 - share) * vine: a correlation common to the city, plus one by pairs."""
        districts = self.joined
        identity = torch.eye(districts, dtype=walks.dtype, device=walks.device)
        if self.settings.correlation == "none":
            return identity.expand(len(walks), blocks, -1, -1)
        paths = self._paths(walks, blocks)
        if self.settings.priors == "paper":
            return torch.lerp(vine_correlation(paths[..., 1:], districts), identity, _NUGGET)
        vine = identity
        if self.layout.pairwise:  # unscaled, many pairs would add up to a nearly singular matrix
            vine = vine_correlation(paths[..., 1:] / math.sqrt(districts + 1), districts)
        share = torch.sigmoid(1.5 * together[:, None] - 1.5 + paths[..., 0])[..., None, None]
        return torch.lerp(share + (1 - share) * vine, identity, _NUGGET)

    def _paths(self, walks: Tensor, blocks: int) -> Tensor:
        """The correlations' random walks with drift (the paper's log y): (draws, blocks, rows)."""
        paper = self.settings.priors == "paper"
        start = _exponential(walks[..., :1]).log() if paper else walks[..., :1]
        if self.settings.correlation == "constant":
            return start.expand(-1, -1, blocks).mT
        drift = walks[..., 1:2]
        size = walks[..., 2:3]
        noise = walks[..., 3 : blocks + 2]
        if paper:
            size = _exponential(size)
            steps = math.sqrt(10) * drift - size**2 / 2 + size * noise
        else:  # a heavy-tailed size lets a few pairs be strong, and turn, while most stay weak
            size = (size - 0.5).exp()
            start = size * start
            steps = size * (0.2 * drift + 0.5 * noise)
        return (start + pad(steps.cumsum(-1), (1, 0))).mT


def vine_correlation(unbounded: Tensor, size: int) -> Tensor:
    """The correlation matrix whose partial correlations on a C-vine are tanh(unbounded).

    Any values give a valid matrix, which pairwise correlations chosen freely do not.
    """
    rows, columns = torch.tril_indices(size, size, -1, device=unbounded.device)
    lower = unbounded.new_zeros(*unbounded.shape[:-1], size, size)
    lower[..., rows, columns] = unbounded
    log_sech = math.log(2) - torch.logaddexp(lower, -lower)  # log sqrt(1 - tanh²)
    unexplained = (log_sech.cumsum(-1) - log_sech).exp()
    identity = torch.eye(size, dtype=lower.dtype, device=lower.device)
    factor = (lower.tanh() + identity) * unexplained
    return factor @ factor.mT


def _exponential(normal: Tensor) -> Tensor:
    """Map a standard normal to a standard exponential, by their distribution functions."""
    return -torch.special.log_ndtr(-normal)
