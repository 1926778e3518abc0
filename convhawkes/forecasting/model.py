"""What training asks of every model."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import torch
from torch import Tensor, nn

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import ModelSettings


@dataclass(frozen=True)
class OptimizerConfig:
    """How to optimise. A model offers its own; the `optimizer` settings override it."""

    name: str = "lbfgs"
    lr: float = 0.002  # Adam only
    batch_size: int | None = None  # observations in a batch; None for all. Adam only
    steps: int = 20  # full-batch iterations in an epoch
    patience: int = 3  # epochs without a gain of `tolerance` nats per observation
    tolerance: float = 1e-5
    monitor: Literal["train", "val"] = "val"  # which loss picks the best epoch


class Model(nn.Module):
    """Parameters, a likelihood and a prior."""

    family: ClassVar[str]  # whose Forecaster joins the model to its data
    Settings: ClassVar[type[ModelSettings]] = ModelSettings
    optimizer_defaults: ClassVar[dict[str, Any]] = {}  # fields of OptimizerConfig
    takes_exposure: ClassVar[bool] = False  # whether raster.exposure, .mask and .exclude apply
    takes_kinds: ClassVar[bool] = False  # whether data.columns.type and .features apply
    encoder_name: ClassVar[str] = "encoder"  # the attribute that holds its image encoder, if any
    discloses: ClassVar[str] = ""  # what its fit shows of the events, which no export can drop
    refits_afresh: ClassVar[bool] = False  # from new weights, and not from the fit's best

    def default_optimizer(self) -> dict[str, Any]:
        """`optimizer_defaults`. Override this where the defaults depend on the instance."""
        return self.optimizer_defaults

    def refit_epochs(self, useful_epochs: int) -> int:
        """How long to refit this model, if it is one that validation had to stop."""
        return useful_epochs

    def forward(self, batch: Any) -> Tensor:
        """The negative log-likelihood of a batch, summed over its observations."""
        return -self.log_likelihood(batch)

    def log_likelihood(self, batch: Any) -> Tensor:
        raise NotImplementedError

    def neg_log_prior(self) -> Tensor:
        """Minus the log prior of the parameters, in nats for the whole training set."""
        return torch.zeros((), dtype=torch.float64, device=self.device)

    def summary(self) -> dict[str, Any]:
        """Parameters in natural units, as numbers or lists of them, for metrics.json."""
        return {name: w.tolist() for name, w in self.named_parameters(recurse=False)}

    def em_step(self, batch: Any) -> Tensor:
        """Update the parameters in place; return the batch's NLL before the update."""
        raise InputError("optimizer=em is for model=network only. Use optimizer=lbfgs or adam.")

    def in_encoder(self, name: str) -> bool:
        """Whether a key of `state_dict` belongs to the image encoder."""
        return name.startswith(f"{self.encoder_name}.")

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device
