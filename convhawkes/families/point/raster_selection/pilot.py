"""Pilot fits: a few steps of L-BFGS outside the Trainer, for raster selection and ablation."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor

from convhawkes.families.point.model.point_model import EventBatch, PointModel


@torch.enable_grad()
def minimise(loss: Callable[[], Tensor], weights: Iterable[Tensor], steps: int) -> None:
    free = [weight for weight in weights if weight.requires_grad]
    optimizer = torch.optim.LBFGS(
        free, max_iter=steps, history_size=20, line_search_fn="strong_wolfe"
    )

    def closure() -> Tensor:
        optimizer.zero_grad()
        value = loss()
        if not value.isfinite():  # the line search steps back
            return value.new_tensor(1e12)
        value.backward()
        return value

    optimizer.step(closure)
    optimizer.zero_grad()


def fit_pilot(model: PointModel, training: EventBatch, steps: int) -> float:
    """Fit in place, and return the loss per event."""
    batch = model.prepare(training)
    events = len(training.events)

    def loss() -> Tensor:
        return (model(batch) + model.neg_log_prior()) / events

    minimise(loss, model.parameters(), steps)
    return loss().item()
