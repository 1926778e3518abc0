"""Whether an encoder finds anything that the response curves have left."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.families.point.models.base import EventBatch, PointModel
from convhawkes.families.point.rasters.cases import BLOCKS, LEAST_GAIN, Cases
from convhawkes.families.point.rasters.pilot import minimise
from convhawkes.kernels.tensors import to_device

_STEPS = 20
_STANDARD_ERRORS = 3.0
_FEWEST_EVENTS = 200


def encoder_helps(untrained: Callable[[], PointModel], cases: Cases, training: EventBatch) -> bool:
    """Fit an encoder to half the region and score it on the rest, both ways; then so in time."""

    def wins(block: Ints) -> bool:
        gains = np.zeros(len(block))
        for held_out in (block < BLOCKS // 2, block >= BLOCKS // 2):
            gains[held_out] = _gains(untrained(), cases, training, ~held_out)[held_out]
            if gains[held_out].sum() <= 0:
                return False
        return cases.is_gain(gains, block, _STANDARD_ERRORS, LEAST_GAIN)

    return cases.events >= _FEWEST_EVENTS and wins(cases.districts) and wins(cases.periods)


def _gains(model: PointModel, cases: Cases, training: EventBatch, used: Bools) -> Floats:
    """By row, over a constant factor on each part."""
    points = replace(cases.points, t=cases.operational)
    levels = torch.zeros(cases.parts, dtype=torch.float64, requires_grad=True)
    events = np.flatnonzero(used[: cases.events])
    controls = np.flatnonzero(used[cases.events :])
    intensity = to_device(cases.intensity[events], levels)
    masses = to_device(np.eye(cases.parts)[cases.part] * cases.weights[:, None], levels)[controls]

    def encoded(rows: Bools | slice) -> Tensor:
        surfaces = model.encoded_factors(training.start, training.end)
        own = points[rows]
        return torch.cat([surface.at(own) for surface in surfaces], 1)

    def loss(factors: Tensor, prior: Tensor | float) -> Tensor:
        factors = factors * levels.exp()
        logs = (intensity * factors[: len(events)]).sum(1).log().sum()
        return ((masses * factors[len(events) :]).sum() - logs + prior) / len(events)

    ones = torch.ones(int(used.sum()), 1)
    minimise(lambda: loss(ones, 0), [levels], _STEPS)
    constant = cases.log_likelihoods(np.tile(levels.detach().numpy(), (len(used), 1)))
    weights = [weight for name, weight in model.named_parameters() if "encoder" in name]
    minimise(lambda: loss(encoded(used), model.neg_log_prior()), [levels, *weights], _STEPS)
    with torch.no_grad():
        return cases.log_likelihoods((encoded(slice(None)).log() + levels).numpy()) - constant
