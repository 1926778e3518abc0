"""What training asks of every model."""

from typing import Any

import torch
from torch import Tensor, nn

from convhawkes.core.errors import InputError


class Model(nn.Module):
    def forward(self, batch: Any) -> Tensor:
        """The negative log-likelihood of a batch, summed over its observations."""
        raise NotImplementedError

    def neg_log_prior(self) -> Tensor:
        """Minus the log prior, in nats for the whole training set."""
        return torch.zeros((), dtype=torch.float64, device=self.device)

    def summary(self) -> dict[str, Any]:
        """Parameters in natural units: numbers, or lists of them."""
        raise NotImplementedError

    def em_step(self, batch: Any) -> Tensor:
        """Update the parameters in place; return the batch's NLL before the update."""
        raise InputError("optimizer=em is for model=network only. Use optimizer=lbfgs or adam.")

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device
