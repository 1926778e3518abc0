"""mass[j, a, b] = sum over c of loads[j, c] * weights[b, c, a], for fixed rates a and widths b."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from convhawkes.arrays import Floats, Ints
from convhawkes.data.records import Events
from convhawkes.kernels.compiled import threaded
from convhawkes.kernels.lattice import COARSE, lattice_sums
from convhawkes.kernels.pairs import pair_sums
from convhawkes.kernels.spatial import Gaussian
from convhawkes.models.point.multiscale.design import Design
from convhawkes.processes.basis import beside, sum_into
from convhawkes.processes.lags import CompletedLags
from convhawkes.processes.records import Parents
from convhawkes.processes.triggering import Triggering


class Mixture(Triggering):
    lags: CompletedLags
    offsets: Sequence[Gaussian]

    def __init__(
        self,
        design: Design,
        weights: Tensor,
        offsets: Sequence[Gaussian],
        ranges: int,
    ) -> None:
        """`weights`: (B, C, A). The widths are split evenly into `ranges` groups."""
        self.design, self.weights = design, weights
        self.lags, self.offsets = (
            CompletedLags(beside(weights, design.rates), design.rates, *design.record),
            offsets,
        )
        self.ranges = ranges

    @property
    def groups(self) -> Ints:
        return np.arange(len(self.offsets)) * self.ranges // len(self.offsets)

    def loads(self, parents: Parents) -> Tensor:
        return beside(self.weights, self.design.levels.loads(parents))

    def by_offset(self, loads: Tensor, per_lag: Tensor) -> Tensor:
        return per_lag @ torch.einsum("nc,bca->nab", loads, self.weights)

    def by_lag(self, loads: Tensor, per_offset: Tensor) -> Tensor:
        return (per_offset[:, :, None] * loads[:, None]).flatten(1) @ self.weights.flatten(0, 1)

    def sums(self, history: Parents, points: Events) -> Tensor:
        loads = self.design.levels.loads(history)
        gains = beside(self.weights, self.lags.gain(points.t))
        # Over widths, since a wide lattice is one tile and cannot be shared between threads.
        by_width = threaded(
            lambda b: (self._one_width(history, points, loads, b) * gains).sum(1),
            range(len(self.offsets)),
        )
        return sum_into(torch.stack(by_width, dim=1), 1, self.groups, self.ranges)

    def features(self, history: Parents, points: Events, loads: Floats, b: int) -> Tensor:
        """What the weights of one width multiply, before the gain: (M, C, A)."""
        kernel, rates = self.offsets[b], self.lags.rates
        return pair_sums(
            history, points, rates, kernel.sigma, loads, compiled=kernel.compiled, stencil=COARSE
        )

    def _one_width(self, history: Parents, points: Events, loads: Floats, b: int) -> Tensor:
        """(M, A)"""
        kernel, weights = self.offsets[b], self.weights[b]
        if not kernel.compiled or weights.device.type != "cpu" or weights.requires_grad:
            return (self.features(history, points, loads, b) * weights).sum(1)
        # With the weights known, the channels collapse before the sweep.
        ones, sigma = np.ones((len(history), 1)), kernel.sigma.numpy()
        by_rate = loads @ weights.numpy()
        sums = lattice_sums(
            history, points, ones, self.design.rates, sigma, COARSE, by_rate=by_rate
        )
        return torch.from_numpy(sums[:, 0, 0])
