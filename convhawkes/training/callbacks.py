"""The callbacks that end an epoch: keep the best, stop early, show progress."""

import math
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from tqdm.auto import tqdm


class BestEpoch(Callback):
    """Keeps the best weights so far and the epochs without a gain, in every checkpoint.

    So last.ckpt alone resumes exactly, in any folder. Lightning's ModelCheckpoint forgets its best
    score in a new one, and its EarlyStopping compares in float32, which blurs the tolerances here.
    """

    def __init__(self) -> None:
        self.path: Path | None = None  # where to save each new best, if anywhere
        self._reset(0.0)

    def _reset(self, seconds: float) -> None:
        self.best_loss = math.inf
        self.best_weights: dict[str, torch.Tensor] = {}
        self.best_epoch = 0  # from 1; it stays 0 on resuming a checkpoint that does not name it
        self.idle_epochs = 0
        self.seconds = seconds

    @property
    def state_key(self) -> str:
        return "Keeper"  # as released run folders have it

    def state_dict(self) -> dict[str, Any]:
        names = ("best_loss", "best_weights", "best_epoch", "idle_epochs", "seconds")
        return {name: getattr(self, name) for name in names}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self.state_dict() if name in state})

    def setup(self, trainer: Trainer, module: Any, stage: str) -> None:
        if stage == "fit":
            self._reset(module.forecaster.setup_seconds)

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        self.began = time.perf_counter() - self.seconds

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self.seconds = time.perf_counter() - self.began
        losses = module.losses()
        validated = module.optimizer_config.monitor == "val" and "val/nll" in losses
        loss = losses["val/nll" if validated else "train/loss"]
        gained = loss < self.best_loss - module.optimizer_config.tolerance
        self.idle_epochs = 0 if gained else self.idle_epochs + 1
        if loss < self.best_loss:
            self.best_loss = loss
            self.best_epoch = trainer.current_epoch + 1
            self.best_weights = {k: v.cpu().clone() for k, v in module.model.state_dict().items()}
            if self.path is not None:
                trainer.save_checkpoint(self.path, weights_only=False)


def convergence(trainer: Trainer, module: Any) -> str | None:
    """Why the fit counts as having converged, as a clause; None until it does."""
    config = module.optimizer_config
    if module.best.idle_epochs >= config.patience:
        validated = config.monitor == "val" and module.forecaster.size("val")
        epochs = "the last epoch" if config.patience == 1 else f"the last {config.patience} epochs"
        loss = "validation NLL" if validated else "training loss"
        return f"{epochs} did not lower the {loss} by {config.tolerance:g}"
    if any(callback.stopped_epoch for callback in trainer.early_stopping_callbacks):
        return "the early_stopping callback asked for it"
    return None


class Patience(Callback):
    """Stop once BestEpoch has counted enough epochs without a gain."""

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        trainer.should_stop |= convergence(trainer, module) is not None

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.on_train_epoch_end(trainer, module)  # a resumed run may have stopped already


class EpochBar(Callback):
    """One bar over epochs, with the steps in each. Lightning's counts batches: mostly one."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.steps = 0
        self.losses: dict[str, str] = {}

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.bar = tqdm(
            desc=self.title,
            total=trainer.max_epochs,
            initial=trainer.current_epoch,
            unit="epoch",
            disable=not trainer.is_global_zero,
            miniters=0,
            mininterval=0.5,
        )

    def on_before_backward(self, trainer: Trainer, module: Any, loss: torch.Tensor) -> None:
        self.steps += 1
        self.bar.set_postfix({"step": self.steps} | self.losses, refresh=False)
        self.bar.update(0)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self.steps = 0
        self.losses = {name: f"{nll:.4f}" for name, nll in module.losses().items() if "nll" in name}
        self.bar.set_postfix(self.losses, refresh=False)
        self.bar.update()

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.bar.total = self.bar.n
        self.bar.close()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        if hasattr(self, "bar"):
            self.bar.close()
