"""Run Lightning's Trainer on a forecaster."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from tqdm.auto import tqdm

from convhawkes.core.errors import InputError
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.training.callbacks import AtomicCheckpointIO, EarlyStoppingCheckpoint
from convhawkes.training.module import ConvHawkesModule

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FitResult:
    seconds: float
    epochs: int
    is_main_process: bool
    board: TensorBoardLogger | None


def train(forecaster: Forecaster, folder: Path | None = None) -> FitResult:
    """Fit in place, leaving the best weights in the model.

    With a folder, write checkpoints and TensorBoard events there, and continue from its
    last.ckpt if it has one.
    """
    settings = forecaster.settings.trainer
    forecaster.warm_up()
    forecaster.model.train()
    stopping = EarlyStoppingCheckpoint(folder, forecaster.setup_seconds)
    board = None if folder is None else TensorBoardLogger(folder, "", "", default_hp_metric=False)
    last = None if folder is None or not (folder / "last.ckpt").exists() else folder / "last.ckpt"
    with _quiet_lightning(), _stopping_on_interrupt(stopping), torch.random.fork_rng(devices=[]):
        try:
            trainer = Trainer(
                **settings.model_dump(exclude={"progress_bar"}),
                logger=board or False,
                callbacks=[stopping, _Progress(settings.progress_bar and folder is not None)],
                plugins=[AtomicCheckpointIO()],
                enable_checkpointing=False,
                enable_model_summary=False,
                enable_progress_bar=False,
                use_distributed_sampler=False,
            )
        except MisconfigurationException as error:
            raise InputError(
                f"trainer.accelerator={settings.accelerator} with trainer.devices="
                f"{settings.devices} cannot run on this machine: {str(error).strip()} "
                "Use trainer=cpu."
            ) from error
        try:
            trainer.fit(ConvHawkesModule(forecaster), ckpt_path=last)
        except FloatingPointError as error:
            raise stopping.diverged(trainer) from error
        if stopping.interrupted:
            raise KeyboardInterrupt
        if not trainer.should_stop and settings.max_epochs:
            log.warning(
                "Stopped at trainer.max_epochs=%d, perhaps before converging.", settings.max_epochs
            )
        if stopping.best_weights:
            forecaster.model.load_state_dict(stopping.best_weights)
        forecaster.model.eval()
        forecaster.finish()
        trainer.lightning_module._description = None  # type: ignore[assignment]
        stopping.save(trainer, "best.ckpt")
    return FitResult(stopping.seconds, trainer.current_epoch, trainer.is_global_zero, board)


class _Progress(Callback):
    """One bar over epochs; Lightning's counts batches, of which there is mostly one."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.bar = tqdm(
            desc="Fitting",
            total=trainer.max_epochs,
            initial=trainer.current_epoch,
            unit="epoch",
            disable=not (self.shown and trainer.is_global_zero),
        )

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        shown = {name: f"{loss:.4f}" for name, loss in module.losses.items() if "nll" in name}
        self.bar.set_postfix(shown, refresh=False)
        self.bar.update()

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.bar.total = self.bar.n
        self.bar.close()


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide the hardware banner, and advice about data loaders that does not apply here."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\..*")
        yield


@contextmanager
def _stopping_on_interrupt(stopping: EarlyStoppingCheckpoint) -> Iterator[None]:
    """Let Ctrl-C finish and save the epoch, as weights in a line search cannot be resumed."""
    if stopping.folder is None or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ask_to_stop(*_: Any) -> None:
        stopping.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        print("\nSaving after this epoch. Press Ctrl-C again to stop at once.", file=sys.stderr)

    previous = signal.signal(signal.SIGINT, ask_to_stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
