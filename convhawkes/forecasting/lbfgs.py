"""L-BFGS as every fit uses it: under the Trainer, and for the small fits made outside it."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

REJECTED_TRIAL = 1e12  # stands in for a loss that is not finite, so that the line search steps back


def lbfgs(weights: Iterable[Tensor], steps: int, **options: Any) -> torch.optim.LBFGS:
    """An optimiser of the weights that are not frozen. Each call of it makes `steps` iterations."""
    free = [weight for weight in weights if weight.requires_grad]
    return torch.optim.LBFGS(
        free, max_iter=steps, history_size=20, line_search_fn="strong_wolfe", **options
    )


@torch.enable_grad()
def minimise(loss: Callable[[], Tensor], optimizer: torch.optim.LBFGS) -> None:
    """Take one call's iterations, without a Trainer."""

    def closure() -> Tensor:
        optimizer.zero_grad()
        if not (value := loss()).isfinite():
            return value.new_tensor(REJECTED_TRIAL)
        value.backward()
        return value.detach()

    optimizer.step(closure)
    optimizer.zero_grad()
