"""Pilot fits by L-BFGS outside the Trainer: for raster selection, ablation and a frozen base."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.forecasting.lbfgs import lbfgs, minimise
from convhawkes.forecasting.model import OptimizerConfig


def fit_pilot(model: PointModel, training: EventBatch, steps: int) -> float:
    """Fit in place, and return the loss per event."""
    loss = _loss(model, training)
    minimise(loss, lbfgs(model.parameters(), steps))
    return loss().item()


@torch.no_grad()
def fitted_weights(
    model: PointModel, training: EventBatch, validation: EventBatch
) -> dict[str, Tensor]:
    """The best weights, in the model's own epochs, up to the first epoch that gains too little."""
    config = OptimizerConfig(**model.default_optimizer())
    share = len(training.events) / (len(training.events) + len(validation.events))
    score = loss = _loss(model, training, share)
    if len(validation.events) and config.monitor == "val":
        score = _loss(model, validation, 1 - share, prior=False)
    optimizer = lbfgs(model.parameters(), config.steps, max_eval=3 * config.steps + 10)
    best, weights = math.inf, {}
    while True:
        minimise(loss, optimizer)
        if (now := score().item()) < best:
            weights = {name: weight.cpu().clone() for name, weight in model.state_dict().items()}
        if not now < best - config.tolerance:
            return weights
        best = now


def _loss(
    model: PointModel, batch: EventBatch, share: float = 1.0, prior: bool = True
) -> Callable[[], Tensor]:
    """The NLL per event, with the prior unless told otherwise, as a function of the weights."""
    prepared, events = model.prepare(batch, share), len(batch.events)
    return lambda: (model(prepared) + prior * model.neg_log_prior()) / events
