"""What is known about a run of bins before any count is seen."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import digamma, polygamma
from torch import Tensor

from convhawkes.arrays import Floats

_NATURAL_CYCLES = (365.25, 7.0, 1.0)  # days
_OPENING_BINS = 12


@dataclass(frozen=True)
class Design:
    """log rate[t] = offset[t] + regressors[t] @ effects + the random parts."""

    regressors: Tensor  # (bins, districts, effects)
    offset: Tensor  # (bins, districts)
    block: list[int]  # whose correlations hold in the step into each bin
    start_sd: float  # of the first bin's log rate around its offset

    @property
    def blocks(self) -> int:
        return self.block[-1] + 1


@dataclass(frozen=True)
class Layout:
    """The model's shape, fixed by the training bins.

    The effects are, in order: each district's drift, a drift that all share, the covariates'
    coefficients, the shared seasonal waves, and each district's own first wave of each cycle.
    """

    districts: int
    bins: int
    origin: float  # start of the first block
    block_days: float
    blocks: int
    bin_days: float  # mean length of a bin
    cycles: tuple[float, ...]  # seasonal periods, in days
    harmonics: int
    own_cycles: tuple[float, ...]  # those in which a district may depart from the rest
    covariates: int
    start_level: Floats  # (districts,) prior mean of the first log rate
    start_sd: float

    @property
    def waves(self) -> list[tuple[float, int]]:
        """(cycle, harmonic) of every shared wave that the bins can resolve."""
        orders = range(1, self.harmonics + 1)
        return [(c, k) for c in self.cycles for k in orders if c / k > 1.9 * self.bin_days]

    @property
    def widths(self) -> list[int]:
        """How many effects there are of each kind."""
        own_waves = 2 * len(self.own_cycles) * self.districts
        return [self.districts, 1, self.covariates, 2 * len(self.waves), own_waves]

    def design(self, edges: Floats, covariates: Floats, device: torch.device) -> Design:
        """`covariates` (bins, districts, covariates) act on the step out of their bin."""
        elapsed = np.arange(len(edges) - 1.0)[:, None]
        columns = [
            self._each(elapsed),
            self._all(elapsed),
            covariates.cumsum(0) - covariates,
            self._all(_waves(edges, [cycle / order for cycle, order in self.waves])),
            self._each(_waves(edges, list(self.own_cycles))),
        ]
        # A month's length is part of its season.
        exposure = np.log(np.diff(edges) / self.bin_days) * bool(self.cycles)
        arrays = (np.concatenate(columns, -1), self.start_level + exposure[:, None])
        regressors, offset = (torch.as_tensor(array, device=device) for array in arrays)
        return Design(
            regressors, offset, blocks_of(edges, self.origin, self.block_days), self.start_sd
        )

    def _all(self, columns: Floats) -> Floats:
        return np.repeat(columns[:, None], self.districts, axis=1)

    def _each(self, columns: Floats) -> Floats:
        return np.kron(columns[:, None], np.eye(self.districts))


def blocks_of(edges: Floats, origin: float, block_days: float) -> list[int]:
    """The block that each bin's middle falls in."""
    middle = (edges[:-1] + edges[1:]) / 2
    return np.maximum((middle - origin) // block_days, 0).astype(int).tolist()


def natural_cycles(edges: Floats) -> tuple[float, ...]:
    """Those of the year, week and day that the bins resolve and cover about twice."""
    span, longest = edges[-1] - edges[0], np.diff(edges).max()
    return tuple(cycle for cycle in _NATURAL_CYCLES if 2 * longest <= cycle <= span / 1.9)


def starting_level(counts: Floats, priors: str) -> tuple[Floats, float]:
    """The prior mean of each district's first log rate, and its standard deviation."""
    if priors == "paper":  # the moments of log Gamma(10, 1)
        return np.full(counts.shape[1], digamma(10)), float(np.sqrt(polygamma(1, 10)))
    opening = counts[:_OPENING_BINS]
    return np.log((opening.sum(0) + 0.5) / len(opening)), 2.0


def _waves(edges: Floats, periods: list[float]) -> Floats:
    middle = (edges[:-1] + edges[1:]) / 2
    angle = 2 * np.pi * middle[:, None] / np.array(periods)
    return np.concatenate([np.cos(angle), np.sin(angle)], -1)
