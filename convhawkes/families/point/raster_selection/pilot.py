"""Pilot fits: a few steps of L-BFGS outside the Trainer, for raster selection and ablation."""

from torch import Tensor

from convhawkes.families.point.model.point_model import EventBatch, PointModel
from convhawkes.forecasting.lbfgs import lbfgs, minimise


def fit_pilot(model: PointModel, training: EventBatch, steps: int) -> float:
    """Fit in place, and return the loss per event."""
    batch = model.prepare(training)
    events = len(training.events)

    def loss() -> Tensor:
        return (model(batch) + model.neg_log_prior()) / events

    minimise(loss, lbfgs(model.parameters(), steps))
    return loss().item()
