"""The multiscale triggering kernel: a mixture over decay rates a and Gaussian widths b.

mass[j, a, b] = sum over parent classes c of productivity[j, c] * weights[b, c, a]
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.multiscale.design import MultiscaleDesign
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.lags import EdgeCorrectedLags
from convhawkes.families.point.process.triggering import Reduce, Triggering
from convhawkes.kernels.backends.compiled import threaded
from convhawkes.kernels.backends.pairs import pair_sums
from convhawkes.kernels.backends.stencil import COARSE
from convhawkes.kernels.spatial import Gaussian
from convhawkes.kernels.tensors import to_device

_MOST_SIDE_BY_SIDE = 3_000_000  # events; past this, memory allows one width at a time


@dataclass(eq=False)
class Mixture(Triggering):
    design: MultiscaleDesign
    weights: Tensor  # (B, C, A)
    offsets: Sequence[Gaussian]
    ranges: int  # groups into which the widths are split evenly, each with its own effect
    lags: EdgeCorrectedLags = field(init=False)

    def __post_init__(self) -> None:
        rates = to_device(self.design.rates, self.weights)
        self.lags = EdgeCorrectedLags(rates, self.design.rates, *self.design.record)

    @property
    def groups(self) -> Ints:
        return np.arange(len(self.offsets)) * self.ranges // len(self.offsets)

    def productivity(self, parents: History) -> Tensor:
        return to_device(self.design.classes.basis(parents), self.weights)

    def productivity_at_knots(self, marks: Floats) -> Floats:
        """(marks, crowding knots, C): productivity at the knots, for simulation to interpolate."""
        mark, crowding = np.meshgrid(marks, self.design.classes.crowding_knots, indexing="ij")
        events = Events.of(np.zeros(mark.size), mark=mark.ravel())
        parents = History.from_events(events, crowding.ravel())  # which no network has shifted
        return self.productivity(parents).cpu().numpy().reshape(*mark.shape, -1)

    def short_lived(self, days: float) -> "Mixture":
        weights = self.weights * self.lags.short_lived(days).double().clamp(min=1e-12)
        return replace(self, weights=weights)

    def by_rate(self, productivity: Tensor, b: int | slice) -> Tensor:
        """mass[j, a, b] for one width, (N, A); or for a slice of them, (B, N, A)."""
        return productivity @ self.weights[b].to(productivity)

    def masses(self, productivity: Tensor) -> Tensor:
        return self.by_rate(productivity, slice(None)).permute(1, 2, 0)

    def by_offset(self, productivity: Tensor, per_lag: Tensor) -> Tensor:
        if per_lag.shape[1] == 1:  # one plain product, in place of a small one for each parent
            both = (productivity[:, :, None] * per_lag).flatten(1)
            return (both @ self.weights.flatten(1).T)[:, None]
        masses = productivity @ self.weights.permute(1, 2, 0).flatten(1)  # (N, A B)
        return per_lag @ masses.unflatten(1, (-1, len(self.weights)))

    def by_lag(self, productivity: Tensor, per_offset: Tensor) -> Tensor:
        both = (per_offset[:, :, None] * productivity[:, None]).flatten(1)  # (N, B C)
        return both @ self.weights.flatten(0, 1)

    def by_width(
        self, history: History, points: Events, reduce: Reduce, factors: Tensor | None = None
    ) -> list[Tensor]:
        productivity = self.productivity(history).float()
        gains = to_device(self.lags.gain(points.t), productivity).float()

        @torch.set_grad_enabled(torch.is_grad_enabled())  # each thread has a mode of its own
        def one_width(b: int) -> Tensor:
            # With the weights known, the parent classes are summed out before the pair sums.
            by_rate = self.by_rate(productivity, b)
            by_rate = by_rate if factors is None else by_rate * factors[..., b]
            return reduce(self.features(history, points, b, by_rate=by_rate)[:, 0].mul_(gains))

        # Over widths, since a wide lattice is one tile and cannot be shared between threads.
        each = threaded if len(history) <= _MOST_SIDE_BY_SIDE else map
        return list(each(one_width, range(len(self.offsets))))

    def features(self, history: History, points: Events, b: int, **loads: Any) -> Tensor:
        """`pair_sums` of width b with these `loads`, before edge correction: (M, C, A) float32."""
        rates, sigma, compiled = self.lags.rates, self.offsets[b].sigma, self.offsets[b].compiled
        return pair_sums(history, points, rates, sigma, compiled=compiled, stencil=COARSE, **loads)
