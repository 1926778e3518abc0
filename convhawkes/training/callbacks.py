"""The callback that ends an epoch: log, keep the best, save, and stop early."""

import math
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from convhawkes.core.errors import InputError
from convhawkes.forecasting.checkpoint import read_checkpoint, write_checkpoint
from convhawkes.training.module import ConvHawkesModule

_LOGGED_ELEMENTS = 8


class AtomicCheckpointIO(TorchCheckpointIO):
    """Whole files or none, read without running code."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        write_checkpoint(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return read_checkpoint(path)


class EarlyStoppingCheckpoint(Callback):
    """Early stopping and both checkpoints, as one state.

    last.ckpt carries the best weights and the patience used, so it alone is enough to resume
    exactly, wherever the run was killed. Lightning's own callbacks save these at different times.
    """

    def __init__(self, folder: Path | None, seconds: float) -> None:
        self.folder = folder
        self.best_loss = math.inf
        self.best_weights: dict[str, torch.Tensor] = {}
        self.idle_epochs = 0
        self.seconds = seconds
        self.interrupted = False
        self.began = time.perf_counter()

    @property
    def state_key(self) -> str:
        return "Keeper"  # as released run folders have it

    def state_dict(self) -> dict[str, Any]:
        names = ("best_loss", "best_weights", "idle_epochs", "seconds")
        return {name: getattr(self, name) for name in names}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name in self.state_dict():
            setattr(self, name, state[name])

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.began = time.perf_counter() - self.seconds

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, ConvHawkesModule)
        trainer.should_stop = self.idle_epochs >= module.optimizer_config.patience

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, ConvHawkesModule)
        self.seconds = time.perf_counter() - self.began
        losses = module.measure()
        optimizer_config = module.optimizer_config
        self._log(trainer, module)
        validated = optimizer_config.monitor == "val" and "val/nll" in losses
        loss = losses["val/nll" if validated else "train/loss"]
        self.idle_epochs = (
            0 if loss < self.best_loss - optimizer_config.tolerance else self.idle_epochs + 1
        )
        if loss < self.best_loss:
            self.best_loss = loss
            self.best_weights = {k: v.cpu().clone() for k, v in module.model.state_dict().items()}
            self.save(trainer, "best.ckpt")
        self.save(trainer, "last.ckpt")
        self.interrupted = trainer.strategy.reduce_boolean_decision(self.interrupted, all=False)
        trainer.should_stop = self.interrupted or self.idle_epochs >= optimizer_config.patience

    def save(self, trainer: Trainer, name: str) -> None:
        if self.folder is not None:
            trainer.save_checkpoint(self.folder / name, weights_only=False)

    def _log(self, trainer: Trainer, module: ConvHawkesModule) -> None:
        trainer.progress_bar_metrics.update(module.losses)
        if trainer.logger is None:
            return
        values = dict(module.losses)
        for name, value in module.forecaster.summary().items():
            if isinstance(value, int | float):
                values[f"parameters/{name}"] = value
            elif isinstance(value, list) and len(value) <= _LOGGED_ELEMENTS:
                numbers = {i: item for i, item in enumerate(value) if isinstance(item, float)}
                values |= {f"parameters/{name}_{i}": item for i, item in numbers.items()}
        trainer.logger.log_metrics(values, step=trainer.current_epoch)

    def diverged(self, trainer: Trainer) -> InputError:
        kept = self.folder is not None and bool(self.best_weights)
        return InputError(
            f"The loss is not finite in epoch {trainer.current_epoch + 1}. Likely causes: "
            "optimizer.lr is too high, or many events share a place or time and "
            "data.resolution is 0."
            + (f" The best fit so far is kept in {self.folder}/best.ckpt." if kept else "")
        )
