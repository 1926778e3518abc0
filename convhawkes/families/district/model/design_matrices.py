"""The regressors of the log rates: drifts, covariates and Fourier terms (waves) for seasons."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
import torch
from scipy.special import digamma, polygamma
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.families.district.settings import DistrictSettings

Effects = TypeVar("Effects", Tensor, Floats)

_NATURAL_CYCLES = (365.25, 7.0, 1.0)  # year, week and day, in days
_OPENING_BINS = 12  # whose mean count centres the prior of the first log rate
_FEW_DISTRICTS = 40  # above this, own seasons and correlations by pair default to off
GROUP = 8  # districts that are integrated out together, when only a common factor joins them


@dataclass(frozen=True)
class DesignMatrices:
    """log rate[t] = offset[t] + regressors[t] @ effects + a random walk + a shock.

    A leading axis of `offset` and `shared` may run over groups of districts.
    """

    elapsed: Tensor  # (bins, 1), by which each district has a drift of its own
    shared: Tensor  # (bins, districts, effects) with the same effects in every district
    own_waves: Tensor  # (bins, waves), which each district weighs in its own way
    offset: Tensor  # (bins, districts)
    block: list[int]  # for each bin, the block of time whose correlations govern the step into it
    start_sd: float  # of the first bin's log rate around its offset

    @property
    def blocks(self) -> int:
        return self.block[-1] + 1

    @cached_property
    def regressors(self) -> Tensor:
        """(bins, districts, effects), in the order of `RegressionLayout`."""
        each = torch.eye(self.offset.shape[-1]).to(self.offset)
        drifts, waves = (
            torch.kron(columns[:, None].contiguous(), each).expand(*self.offset.shape, -1)
            for columns in (self.elapsed, self.own_waves)
        )
        return torch.cat([drifts, self.shared, waves], -1)

    def explained(self, effects: Tensor) -> Tensor:
        """regressors @ effects, (draws, bins, districts), in time linear in the districts."""
        drifts, shared, waves = self.by_kind(effects)
        own = self.elapsed * drifts[:, None] + self.own_waves @ waves
        return own + torch.einsum("...tne,...e->...tn", self.shared, shared)

    def by_kind(self, effects: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(draws, districts) drifts, (draws, effects) shared, (draws, waves, districts) own."""
        districts, shared = self.shared.shape[-2:]
        waves = effects[:, districts + shared :].unflatten(1, (self.own_waves.shape[1], districts))
        return effects[:, :districts], effects[:, districts : districts + shared], waves


@dataclass(frozen=True)
class RegressionLayout:
    """The model's shape, fixed by the training bins.

    The effects are, in order: each district's drift, a drift that all share, the covariates'
    coefficients, the shared seasonal waves, and each district's own first wave of each cycle.
    """

    edges: Floats  # of the training bins, in days
    covariates: Floats  # (bins, districts, covariates) in their own units
    block_days: float
    cycles: tuple[float, ...]  # seasonal periods, in days
    harmonics: int
    own_cycles: tuple[float, ...]  # those in which a district may depart from the rest
    start_level: Floats  # (districts,) prior mean of the first log rate
    start_sd: float
    pairwise: bool = True  # whether each pair has a correlation, or a common factor joins them all

    @classmethod
    def of(
        cls, settings: DistrictSettings, edges: Floats, counts: Floats, covariates: Floats
    ) -> Self:
        cycles = _natural_cycles(edges) if settings.seasons is None else tuple(settings.seasons)
        few = counts.shape[1] <= _FEW_DISTRICTS
        own_seasons = few if settings.own_seasons is None else settings.own_seasons
        opening = np.isfinite(counts) & (np.isfinite(counts).cumsum(0) <= _OPENING_BINS)
        mean = np.log((counts.sum(0, where=opening) + 0.5) / np.maximum(opening.sum(0), 1))
        sd = 2.0
        if settings.priors == "paper":  # the moments of log Gamma(10, 1)
            mean = np.full_like(mean, digamma(10))
            sd = float(np.sqrt(polygamma(1, 10)))
        seasons = (cycles, settings.harmonics, cycles if own_seasons else ())
        pairwise = (few or settings.needs_pairs) if settings.pairwise is None else settings.pairwise
        return cls(edges, covariates, settings.block_days, *seasons, mean, sd, pairwise)

    @property
    def districts(self) -> int:
        return len(self.start_level)

    @property
    def bins(self) -> int:
        return len(self.edges) - 1

    @property
    def bin_days(self) -> float:
        return float(self.edges[-1] - self.edges[0]) / self.bins

    @property
    def blocks(self) -> int:
        return self.block_of(self.edges[-2:])[0] + 1

    @property
    def waves(self) -> list[tuple[float, int]]:
        """(cycle, harmonic) of every shared wave that the bins can resolve."""
        orders = range(1, self.harmonics + 1)
        return [(c, k) for c in self.cycles for k in orders if c / k > 1.9 * self.bin_days]

    @property
    def widths(self) -> list[int]:
        """How many effects there are of each kind."""
        own_waves = 2 * len(self.own_cycles) * self.districts
        return [self.districts, 1, self.covariates.shape[2], 2 * len(self.waves), own_waves]

    @property
    def values_a_bin(self) -> int:
        """About how many numbers one bin's regressors and state matrices hold."""
        if self.pairwise:
            return self.districts * (self.districts + sum(self.widths))
        return self.districts * (GROUP * (2 + 2 * len(self.own_cycles)) + sum(self.widths[1:4]))

    def drifts(self, effects: Effects) -> Effects:
        """Each district's drift per bin, at the covariates' training means."""
        return effects[..., : self.districts] + effects[..., self.districts, None]

    def coefficients(self, effects: Floats) -> Floats:
        """What one unit of each covariate adds to the drift."""
        first = self.districts + 1
        return effects[..., first : first + self.widths[2]] / self.covariates.std((0, 1))

    def block_of(self, edges: Floats) -> list[int]:
        """The block that each bin's middle falls in."""
        block = (_middles(edges) - self.edges[0]) // self.block_days
        return block.clip(0).astype(int).tolist()

    def design(self, edges: Floats, covariates: Floats, device: torch.device) -> DesignMatrices:
        """Regressors for any run of bins. A covariate adds to the drift out of its bin."""
        elapsed = np.arange(len(edges) - 1.0)[:, None]
        standard = (covariates - self.covariates.mean((0, 1))) / self.covariates.std((0, 1))
        waves = _waves(edges, [cycle / order for cycle, order in self.waves])
        everywhere = (np.repeat(terms[:, None], self.districts, 1) for terms in (elapsed, waves))
        shared = np.concatenate([next(everywhere), standard.cumsum(0) - standard, *everywhere], -1)
        # A longer month has more events. That counts as seasonal, so it needs a cycle.
        log_length = np.log(np.diff(edges) / self.bin_days) * bool(self.cycles)
        offset = self.start_level + log_length[:, None]
        arrays = elapsed, shared, _waves(edges, list(self.own_cycles)), offset
        drift, common, own, level = (torch.as_tensor(array, device=device) for array in arrays)
        return DesignMatrices(drift, common, own, level, self.block_of(edges), self.start_sd)

    def training_design(self, device: torch.device) -> DesignMatrices:
        return self.design(self.edges, self.covariates, device)


def _natural_cycles(edges: Floats) -> tuple[float, ...]:
    """Those of the year, week and day that the bins resolve and cover about twice."""
    span = edges[-1] - edges[0]
    longest = np.diff(edges).max()
    return tuple(cycle for cycle in _NATURAL_CYCLES if 1.9 * longest < cycle <= span / 1.9)


def _middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


def _waves(edges: Floats, periods: list[float]) -> Floats:
    angle = 2 * np.pi * _middles(edges)[:, None] / np.array(periods)
    return np.concatenate([np.cos(angle), np.sin(angle)], -1)
