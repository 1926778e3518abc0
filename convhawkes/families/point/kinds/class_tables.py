"""The kernels' sums and integrals for each class of parent, on which a factor is fitted.

The intensity is linear in a factor for each class and kernel. So the kernels are summed once, and
each step of L-BFGS is a matrix-vector product.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Ints
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.cluster import ClusterProcess
from convhawkes.families.point.process.seasonality import unwrap_clock
from convhawkes.families.point.process.triggering import short_lived_days
from convhawkes.forecasting.lbfgs import lbfgs, minimise
from convhawkes.kernels.tensors import to_device

_MOST_VALUES = 60_000_000  # of a table; past this, evenly spaced events stand for the others
_COSINES = 6  # along the lags, and along the widths, of which a log factor is a sum
_STEPS = 60


class ClassTables:
    """M target events and C classes of parent, in operational time, under the present model."""

    def __init__(self, model: PointModel, batch: EventBatch, classes: Ints, count: int) -> None:
        process, clock = unwrap_clock(model.process(batch.start, batch.end))
        assert isinstance(process, ClusterProcess)
        self.process, triggering = process, process.triggering
        self.times = times = clock.to_operational(batch.window)
        days = short_lived_days(batch.end - batch.history.t[0])
        self.short = triggering.lags.short_lived(days)  # (A,) whether each lag density is so
        shape = count, len(self.short), len(triggering.offsets)
        stride = 1 + len(batch.events) * int(np.prod(shape)) // _MOST_VALUES
        history = clock.time_changed(batch.history)
        self.targets = targets = clock.time_changed(batch.events)[::stride]
        self.weight = len(batch.events) / len(targets)  # events for each target
        effects = process.effect.at(targets)[:, None, triggering.groups]
        triggered = effects.new_zeros(len(targets), *shape, dtype=torch.float32)
        children = effects.new_zeros(shape)
        for c in np.unique(classes):
            parents = history[classes == c]
            by_width = triggering.by_width(parents, targets, lambda by_lag: by_lag)
            triggered[:, c] = torch.threshold(torch.stack(by_width, 2) * effects, 1e-20, 0)
            for block in triggering.blocks(parents):
                shares = triggering.shares(process.effect, block, times).permute(1, 2, 0)
                children[c] += (triggering.masses(triggering.productivity(block)) * shares).sum(0)
        self.background = process.immigrants.intensity(history, targets)[:, 0]  # (M,)
        self.triggered = triggered  # (M, C, A, B)
        self.children = children  # (C, A, B) expected in the batch's period and the region

    def cosines(self) -> Tensor:
        """(Q, A, B) smooth functions of the kernel's lag and width, smaller as they get rougher."""
        p, q = (np.arange(min(size, _COSINES)) for size in self.children.shape[1:])
        lag, width = (np.linspace(0, np.pi, size) for size in self.children.shape[1:])
        both = np.einsum("pa,qb->pqab", np.cos(np.outer(p, lag)), np.cos(np.outer(q, width)))
        both /= (1 + np.add.outer(p, q))[..., None, None] ** 0.5
        return to_device(both, self.children).flatten(0, 1)


def maximise(
    log_likelihood: Callable[..., Tensor], curvatures: list[Tensor], events: int
) -> list[Tensor]:
    """The posterior mode of arguments with standard normal priors.

    `curvatures` give their shapes, and guesses of the likelihood's, by which they are scaled.
    """
    scaled = [torch.zeros_like(each).requires_grad_() for each in curvatures]

    def arguments() -> list[Tensor]:
        return [u * (1 + each).rsqrt() for u, each in zip(scaled, curvatures, strict=True)]

    def loss() -> Tensor:
        values = arguments()
        return (sum(v.square().sum() for v in values) / 2 - log_likelihood(*values)) / events

    minimise(loss, lbfgs(scaled, _STEPS, tolerance_change=1e-8))
    return arguments()
