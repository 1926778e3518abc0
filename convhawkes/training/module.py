"""The LightningModule: one thin wrapper for every model."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from convhawkes.core.errors import InputError
from convhawkes.data.records import Split
from convhawkes.forecasting import checkpoint
from convhawkes.forecasting.forecaster import Forecaster

_REJECTED_TRIAL = 1e12


class ConvHawkesModule(LightningModule):
    """Minimises a forecaster's NLL per observation.

    Batches are precomputed pieces of the time window. Each process prepares only its own, so
    no observation is counted twice and none is padded in.
    """

    def __init__(self, forecaster: Forecaster) -> None:
        super().__init__()
        self.forecaster = forecaster
        self.model = forecaster.model
        self.optimizer_config = forecaster.optimizer_config()
        self.automatic_optimization = self.optimizer_config.name != "em"
        self.losses: dict[str, float] = {}
        self._batches: dict[Split, list[Any]] = {}
        self._description: dict[str, Any] | None = None

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: str | Path, map_location: Any = None, **_: Any
    ) -> Self:
        """As Lightning's, which however would import any function that the file names."""
        return cls(checkpoint.load(checkpoint_path, device=map_location or "cpu"))

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        self._description = self._description or checkpoint.describe(self.forecaster)
        content[checkpoint.KEY] = self._description

    def configure_optimizers(self) -> torch.optim.Optimizer | None:
        parameters = [weight for weight in self.parameters() if weight.requires_grad]
        if self.optimizer_config.name == "adam":
            return torch.optim.Adam(parameters, lr=self.optimizer_config.lr)
        if self.optimizer_config.name == "em":
            return torch.optim.SGD(parameters, lr=0)  # Lightning counts its steps; EM does the work
        return torch.optim.LBFGS(
            parameters,
            max_iter=self.optimizer_config.steps,
            max_eval=self.optimizer_config.steps * 3 + 10,
            history_size=20,
            line_search_fn="strong_wolfe",
        )

    def on_fit_start(self) -> None:
        world = self.trainer.world_size
        size = self.optimizer_config.batch_size
        if size is not None and self.optimizer_config.name != "adam":
            raise InputError("optimizer.batch_size needs optimizer=adam. Drop one of the two.")
        if world > 1 and self.optimizer_config.name == "em":
            raise InputError("optimizer=em runs in one process. Use optimizer=lbfgs with DDP.")
        own = 1 if size is None else math.ceil(self.forecaster.size("train") / size / world)
        splits: dict[Split, int] = {"train": own, "val": int(self.forecaster.size("val") > 0)}
        for split, count in splits.items():
            parts = range(self.global_rank, count * world, world)
            self._batches[split] = [self.forecaster.batch(split, p, count * world) for p in parts]

    def train_dataloader(self) -> "_Shuffled":
        return _Shuffled(self)

    def training_step(self, index: int) -> Tensor | None:
        self._require_finite_weights()
        batches = self._batches["train"]
        size = self.forecaster.size("train")
        if self.optimizer_config.name == "em":
            with torch.no_grad():
                for _ in range(self.optimizer_config.steps):
                    self.model.em_step(batches[index])
            self.optimizers().step()  # type: ignore[union-attr]
            return None
        # DDP averages gradients, and each step sees one batch of each process.
        share = len(batches) * self.trainer.world_size
        loss = (self.model(batches[index]) * share + self.model.neg_log_prior()) / size
        if self.optimizer_config.name != "lbfgs":
            return loss
        # The line search branches on the value, so all processes must see the same one.
        agreed = self.trainer.strategy.reduce(loss.detach().clone(), reduce_op="mean")
        if not agreed.isfinite():
            return _REJECTED_TRIAL + torch.stack([w.sum() for w in self.parameters()]).sum() * 0
        return loss + (agreed - loss.detach())

    @torch.no_grad()
    def measure(self) -> dict[str, float]:
        """Losses per observation at the current weights, not at the optimiser's trials."""
        self._require_finite_weights()
        self.model.eval()
        self.losses = {
            f"{split}/nll": self._total(batches) / self.forecaster.size(split)
            for split, batches in self._batches.items()
            if batches
        }
        prior = float(self.model.neg_log_prior()) / self.forecaster.size("train")
        self.losses["train/loss"] = self.losses["train/nll"] + prior
        if not all(map(math.isfinite, self.losses.values())):
            raise FloatingPointError
        self.model.train()
        return self.losses

    @torch.no_grad()
    def _require_finite_weights(self) -> None:
        """The compiled kernels index arrays by them."""
        if any(weight.isnan().any() for weight in self.parameters()):
            raise FloatingPointError

    def _total(self, batches: list[Any]) -> float:
        own = torch.stack([self.model(batch) for batch in batches]).sum()
        return float(self.trainer.strategy.reduce(own, reduce_op="sum"))


class _Shuffled:
    """An epoch's batch numbers. Its randomness depends on the seed and epoch alone, for resume."""

    def __init__(self, module: ConvHawkesModule) -> None:
        self.module = module

    def __len__(self) -> int:
        optimizer_config = self.module.optimizer_config
        if optimizer_config.name == "adam" and optimizer_config.batch_size is None:
            return optimizer_config.steps
        return len(self.module._batches["train"])

    def __iter__(self) -> Iterator[int]:
        module = self.module
        rng = np.random.default_rng([module.forecaster.settings.seed, module.current_epoch])
        torch.manual_seed(int(rng.integers(2**63)))
        order = rng.permutation(len(module._batches["train"])).tolist()
        yield from itertools.islice(itertools.cycle(order), len(self))
