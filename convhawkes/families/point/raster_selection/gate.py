"""Whether an encoder finds anything that the response curves have left."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Bools, Floats
from convhawkes.families.point.model.point_model import EventBatch, PointModel
from convhawkes.families.point.raster_selection.case_control import (
    BLOCKS,
    LEAST_GAIN,
    CaseControlSample,
)
from convhawkes.families.point.raster_selection.pilot import minimise
from convhawkes.kernels.tensors import to_device

_STEPS = 30
_PRIOR = 0.1  # of its strength: the whole would hold a network at 0 before it found anything
_STANDARD_ERRORS = 3.0
_FEWEST_EVENTS = 200


def proven_encoder(
    untrained: Callable[[], PointModel], cases: CaseControlSample, training: EventBatch
) -> dict[str, Tensor]:
    """Weights to start the encoder from, or none if it does not help.

    It is fitted to half the region and scored on the rest, both ways; then likewise in time.
    """
    if cases.events < _FEWEST_EVENTS:
        return {}
    for block in (cases.districts, cases.periods):
        gains = np.zeros(len(block))
        for held_out in (block < BLOCKS // 2, block >= BLOCKS // 2):
            model = untrained()
            gains[held_out] = _gains(model, cases, training, ~held_out)[held_out]
            if gains[held_out].sum() <= 0:
                return {}
        if not cases.is_gain(gains, block, _STANDARD_ERRORS, LEAST_GAIN):
            return {}
    return {name: weight for name, weight in model.state_dict().items() if model.in_encoder(name)}


def _gains(
    model: PointModel, cases: CaseControlSample, training: EventBatch, used: Bools
) -> Floats:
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
    weights = [weight for name, weight in model.named_parameters() if model.in_encoder(name)]
    minimise(
        lambda: loss(encoded(used), _PRIOR * model.neg_log_prior()), [levels, *weights], _STEPS
    )
    with torch.no_grad():
        return cases.log_likelihoods((encoded(slice(None)).log() + levels).numpy()) - constant
