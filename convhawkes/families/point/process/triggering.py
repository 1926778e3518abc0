"""Triggering kernels: the density of a parent's children over lag and offset."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import copy

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.process.history import History, Paths
from convhawkes.families.point.process.lags import ExponentialLags, KernelLags, Lags, reach
from convhawkes.families.point.surfaces.surface import ImageIntervals, Surface
from convhawkes.kernels.backends.blocked import blocked_sums
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.backends.pairs import pair_sums
from convhawkes.kernels.base import SpatialKernel, TemporalKernel
from convhawkes.kernels.spatial import Gaussian
from convhawkes.kernels.tensors import chunk_values, scatter_sum, to_device

_SHORT_LIVED = 1 / 40  # of the record's span: the longest decay time that counts as short-lived
_ONE_DEVIATION = 0.8413  # the normal cdf at 1

Reduce = Callable[[Tensor], Tensor]


class Triggering(ABC):
    """A mixture of A lag densities times B offset densities.

    Parent j has mass[j, a, b] children from each pair, before the effect. That array is large, so
    it is mostly contracted without being formed.
    """

    lags: Lags
    offsets: Sequence[SpatialKernel]

    @property
    def groups(self) -> Ints:
        """Which of the effect's functions multiplies each offset density."""
        return np.zeros(len(self.offsets), np.int64)

    @abstractmethod
    def productivity(self, parents: History) -> Tensor:
        """(N, C): all that the masses take from each parent. It may carry a gradient."""

    @abstractmethod
    def masses(self, productivity: Tensor) -> Tensor:
        """mass[j, a, b] itself, for a block of parents."""

    def by_offset(self, productivity: Tensor, per_lag: Tensor) -> Tensor:
        """The sum over a of mass[j, a, b] * per_lag[j, s, a]: (N, S, B)."""
        return per_lag @ self.masses(productivity)

    def by_lag(self, productivity: Tensor, per_offset: Tensor) -> Tensor:
        """The sum over b of mass[j, a, b] * per_offset[j, b]: (N, A)."""
        return (self.masses(productivity) * per_offset[:, None]).sum(2)

    def sums(self, history: History, points: Events) -> Tensor:
        """The density of children from all earlier events, by group: (M, G)."""
        by_width = torch.stack(self.by_width(history, points, lambda by_lag: by_lag.sum(1)), dim=1)
        return scatter_sum(by_width, 1, self.groups, self.groups.max() + 1).double()

    def by_width(
        self, history: History, points: Events, reduce: Reduce, factors: Tensor | None = None
    ) -> list[Tensor]:
        """That of each offset density by lag density, (M, A), passed through `reduce`.

        `factors` (N, A, B) multiply the masses.
        """
        raise NotImplementedError

    @abstractmethod
    def short_lived(self, days: float) -> "Triggering":
        """Without the kernels slower than about `days`, which stand for lasting hot spots."""

    def of_type(self, child: int) -> "Triggering":
        """Only the children of one type. This and the next two serve `families.point.kinds`."""
        raise NotImplementedError

    def child_types(self, parents: Ints, lag: Ints, offset: Ints, rng: np.random.Generator) -> Ints:
        """Draw them, given their parents' types and the densities that they came from."""
        return parents

    def described(self, events: Paths, types: Ints, rng: np.random.Generator) -> Paths:
        """Simulated events with these types, and with features drawn for them."""
        return events

    def widths(self) -> Floats:
        """(B,) km: the offset densities' standard deviations eastward, were they normal."""
        share = torch.tensor(_ONE_DEVIATION, dtype=torch.float64, device=self.lags.device)
        return np.array([float(kernel.quantile(share, 0)) for kernel in self.offsets])

    def shares(self, effect: Surface, parents: History, times: Floats) -> Tensor:
        """(B, N, A) float32: each kernel's share between two `times`, times the effect under it."""
        spells, lags = ImageIntervals(effect.schedule, times), len(self.lags)
        shares = effect.values.new_zeros(len(self.offsets), len(parents), lags, dtype=torch.float32)
        for spell, image in enumerate(spells.image):
            pieces = [spells.edges[k : k + 2] for k in np.flatnonzero(spells.spell == spell)]
            if len(born := parents.before(pieces[-1][1])):
                in_time = sum(self.lags.shares(born.t, piece)[:, 0] for piece in pieces)
                for b, (kernel, group) in enumerate(zip(self.offsets, self.groups, strict=True)):
                    in_space = effect.mean_under(kernel, born, image, group)
                    shares[b, : len(born)] += in_time * in_space[:, None]
        return shares

    def offset_densities(self, dx: Tensor, dy: Tensor) -> Tensor:
        """(..., B) per km², at offsets east and north."""
        return torch.stack([k.density(dx, 0) * k.density(dy, 1) for k in self.offsets], dim=-1)

    def integral(
        self, effect: Surface, parents: History, times: Floats, edges: Edges, ahead: bool = False
    ) -> Tensor:
        """Integrate effect x `sums` between `times` and on cells. See `Process.compensator`."""
        spells = ImageIntervals(effect.schedule, times)
        total = effect.values.new_zeros(())
        for block in self.blocks(parents, len(spells.edges)):
            pieces = self.lags.shares(block.t, spells.edges)
            shares = scatter_sum(pieces, 1, spells.spell, len(spells.image))
            masses = self.by_offset(self.productivity(block), shares)
            if ahead:
                known = block.t[:, None] < times[spells.interval]
                masses = masses * to_device(known, masses)[..., None]
            for b, kernel in enumerate(self.offsets):
                total = total + effect.integral_under(
                    kernel, block, masses[:, :, b], spells.image, self.groups[b], edges
                )
        return scatter_sum(total, 0, spells.interval, len(times) - 1)

    def blocks(self, parents: History, times: int = 2) -> Iterator[History]:
        """Blocks of parents for which (parent, time, kernel) arrays stay small; at least one."""
        lags = len(self.lags)
        size = max(1, chunk_values(self.lags.device) // (times * max(lags, len(self.offsets))))
        return (parents[low : low + size] for low in range(0, max(len(parents), 1), size))


class SeparableTriggering(Triggering):
    """mass[j, a, b] = lag_weights[a] * productivity[j, b]."""

    lag_weights: Tensor

    def masses(self, productivity: Tensor) -> Tensor:
        return self.lag_weights[:, None] * productivity[:, None]

    def by_offset(self, productivity: Tensor, per_lag: Tensor) -> Tensor:
        return (per_lag @ self.lag_weights)[:, :, None] * productivity[:, None]

    def by_lag(self, productivity: Tensor, per_offset: Tensor) -> Tensor:
        return (productivity * per_offset).sum(1, keepdim=True) * self.lag_weights


class KernelTriggering(SeparableTriggering):
    """One temporal kernel times one spatial kernel, the same for every parent."""

    def __init__(
        self, temporal: TemporalKernel, spatial: SpatialKernel, device: torch.device
    ) -> None:
        self.temporal = temporal
        self.offsets = [spatial]
        if (exponentials := temporal.exponentials()) is None:
            self.lags = KernelLags(temporal, device)
            self.lag_weights = torch.ones(1, dtype=torch.float64, device=device)
        else:
            self.lags = ExponentialLags(exponentials[0])
            self.lag_weights = exponentials[1]

    def productivity(self, parents: History) -> Tensor:
        return torch.ones(len(parents), 1, dtype=torch.float64, device=self.lags.device)

    def short_lived(self, days: float) -> Triggering:
        short = copy(self)
        short.lag_weights = self.lag_weights * self.lags.short_lived(days)
        return short

    def by_width(
        self, history: History, points: Events, reduce: Reduce, factors: Tensor | None = None
    ) -> list[Tensor]:
        (spatial,), scale = self.offsets, None if factors is None else factors[..., 0].double()

        def block_sum(lag: Tensor, dx: Tensor, dy: Tensor, earlier: Tensor, rows: slice) -> Tensor:
            near = spatial.density(dx, 0) * spatial.density(dy, 1) * earlier
            in_time = self.lags.density(lag)
            return (near[:, None] @ (in_time if scale is None else in_time * scale[rows]))[:, 0]

        if isinstance(spatial, Gaussian) and isinstance(self.lags, ExponentialLags):
            rates, sigma, compiled = self.lags.rates, spatial.sigma, spatial.compiled
            sums = pair_sums(history, points, rates, sigma, by_rate=scale, compiled=compiled)[:, 0]
        else:
            sums = blocked_sums(history, points, block_sum, self.lags.device, reach(self.temporal))
        return [reduce(sums * self.lag_weights)]


def expected_offspring(triggering: Triggering, parents: History) -> Tensor:
    """Each parent's children from each offset density, before the effect: (N, B)."""
    productivity = triggering.productivity(parents)
    everything = triggering.lags.survival(to_device(np.zeros((len(parents), 1)), productivity))
    return triggering.by_offset(productivity, everything)[:, 0]


def short_lived_days(span: float) -> float:
    """The longest decay time that a record of `span` days can tell from a lasting hot spot."""
    return _SHORT_LIVED * span
