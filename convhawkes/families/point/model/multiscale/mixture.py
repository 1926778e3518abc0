"""mass[j, a, b] = sum over c of productivity[j, c] * weights[b, c, a]; rates a, widths b."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.multiscale.design import Design
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.lags import EdgeCorrectedLags
from convhawkes.families.point.process.triggering import Triggering
from convhawkes.kernels.backends.compiled import threaded
from convhawkes.kernels.backends.pairs import pair_sums
from convhawkes.kernels.backends.stencil import COARSE
from convhawkes.kernels.spatial import Gaussian
from convhawkes.kernels.tensors import scatter_sum, to_device

_MOST_SIDE_BY_SIDE = 3_000_000  # events; past this, memory allows one width at a time


class Mixture(Triggering):
    lags: EdgeCorrectedLags
    offsets: Sequence[Gaussian]

    def __init__(
        self,
        design: Design,
        weights: Tensor,
        offsets: Sequence[Gaussian],
        ranges: int,
    ) -> None:
        """`weights`: (B, C, A). The widths are split evenly into `ranges` groups."""
        self.design = design
        self.weights = weights
        self.lags = EdgeCorrectedLags(
            to_device(design.rates, weights), design.rates, *design.record
        )
        self.offsets = offsets
        self.ranges = ranges

    @property
    def groups(self) -> Ints:
        return np.arange(len(self.offsets)) * self.ranges // len(self.offsets)

    def productivity(self, parents: History) -> Tensor:
        return to_device(self.design.classes.basis(parents), self.weights)

    def productivity_at_knots(self, marks: Floats) -> Floats:
        """(marks, crowding knots, C): that of simulated parents, who interpolate in crowding."""
        mark, crowding = np.meshgrid(marks, self.design.classes.crowding_knots, indexing="ij")
        parents = Events.of(np.zeros(mark.size), mark=mark.ravel())
        productivity = self.productivity(History.from_events(parents, crowding.ravel()))
        return productivity.cpu().numpy().reshape(*mark.shape, -1)

    def short_lived(self, days: float) -> "Mixture":
        weights = self.weights * (self.lags.rates * days > 1).double().clamp(min=1e-12)
        return Mixture(self.design, weights, self.offsets, self.ranges)

    def by_offset(self, productivity: Tensor, per_lag: Tensor) -> Tensor:
        if per_lag.shape[1] == 1:  # one plain product, in place of a small one for each parent
            both = (productivity[:, :, None] * per_lag).flatten(1)
            return (both @ self.weights.flatten(1).T)[:, None]
        masses = productivity @ self.weights.permute(1, 2, 0).flatten(1)  # (N, A B)
        return per_lag @ masses.unflatten(1, (-1, len(self.weights)))

    def by_lag(self, productivity: Tensor, per_offset: Tensor) -> Tensor:
        return (per_offset[:, :, None] * productivity[:, None]).flatten(1) @ self.weights.flatten(
            0, 1
        )

    def sums(self, history: History, points: Events) -> Tensor:
        by_width = self.by_width(history, points, lambda by_rate: by_rate.sum(1))
        return scatter_sum(torch.stack(by_width, dim=1), 1, self.groups, self.ranges).double()

    def by_width(
        self, history: History, points: Events, reduce: Callable[[Tensor], Tensor]
    ) -> list[Tensor]:
        """Each width's density of children by rate, (M, A), passed through `reduce`."""
        productivity = self.productivity(history).float()
        gains = to_device(self.lags.gain(points.t), productivity).float()

        @torch.set_grad_enabled(torch.is_grad_enabled())  # each thread has a mode of its own
        def one_width(b: int) -> Tensor:
            # With the weights known, the channels collapse before the sweep.
            by_rate = productivity @ self.weights[b].float()
            return reduce(self.features(history, points, b, None, by_rate)[:, 0].mul_(gains))

        # Over widths, since a wide lattice is one tile and cannot be shared between threads.
        each = threaded if len(history) <= _MOST_SIDE_BY_SIDE else map
        return list(each(one_width, range(len(self.offsets))))

    def features(
        self,
        history: History,
        points: Events,
        b: int,
        productivity: Tensor | None,
        by_rate: Tensor | None = None,
    ) -> Tensor:
        """What the weights of one width multiply, before the gain: (M, C, A), in float32."""
        kernel = self.offsets[b]
        return pair_sums(
            history,
            points,
            self.lags.rates,
            kernel.sigma,
            productivity,
            by_rate=by_rate,
            compiled=kernel.compiled,
            stencil=COARSE,
        )
