"""Two-fold cross-validation of an encoder: does it add anything to the response curves?"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Bools, Floats
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.raster_selection.case_control import BLOCKS, CaseControlSample
from convhawkes.forecasting.lbfgs import lbfgs, minimise
from convhawkes.kernels.tensors import on_host, to_device

_STEPS = 30  # of L-BFGS
_PRIOR = 0.1  # share of the prior that is applied: all of it would hold the network at 0
_STANDARD_ERRORS = 3.0  # by which the held-out gain must exceed 0
_FEWEST_EVENTS = 200  # with fewer, the encoder is left out untested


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
        if not cases.is_gain(gains, block, _STANDARD_ERRORS):
            return {}
    return {name: weight for name, weight in model.state_dict().items() if model.in_encoder(name)}


def _gains(
    model: PointModel, cases: CaseControlSample, training: EventBatch, used: Bools
) -> Floats:
    """Fit the encoder to the `used` rows; return each row's gain over constant factors."""
    points = replace(cases.points, t=cases.operational)
    intercepts = torch.zeros(cases.components).to(model.device, torch.float64).requires_grad_()
    events = np.flatnonzero(used[: cases.events])
    controls = np.flatnonzero(used[cases.events :])
    intensity = to_device(cases.intensity[events], intercepts)
    masses = np.eye(cases.components)[cases.component] * cases.weights[:, None]
    control_weights = to_device(masses[controls], intercepts)

    def encoded(rows: Bools | slice) -> Tensor:
        surfaces = model.encoded_factors(training.start, training.end)
        return torch.cat([surface.at(points[rows]) for surface in surfaces], 1)

    def loss(factors: Tensor, prior: Tensor | float) -> Tensor:
        factors = factors * intercepts.exp()
        logs = (intensity * factors[: len(events)]).sum(1).log().sum()
        return ((control_weights * factors[len(events) :]).sum() - logs + prior) / len(events)

    ones = intensity.new_ones(int(used.sum()), 1)
    minimise(lambda: loss(ones, 0), lbfgs([intercepts], _STEPS))
    constant = cases.log_likelihoods(np.tile(on_host(intercepts), (len(used), 1)))
    weights = [weight for name, weight in model.named_parameters() if model.in_encoder(name)]
    optimizer = lbfgs([intercepts, *weights], _STEPS)
    minimise(lambda: loss(encoded(used), _PRIOR * model.neg_log_prior()), optimizer)
    with torch.no_grad():
        return cases.log_likelihoods(on_host(encoded(slice(None)).log() + intercepts)) - constant
