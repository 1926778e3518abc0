"""Lightning's Trainer, from the settings."""

import inspect
import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer, callbacks
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.io import TorchCheckpointIO

from convhawkes.core import registry
from convhawkes.core.errors import InputError
from convhawkes.core.folders import new_folder_name
from convhawkes.core.settings.base import suggestion
from convhawkes.core.settings.train import TrainerSettings
from convhawkes.forecasting.checkpoints.storage import read_checkpoint, write_checkpoint
from convhawkes.forecasting.forecaster import Forecaster

_LIGHTNING_CALLBACKS = {
    "early_stopping": callbacks.EarlyStopping,
    "model_checkpoint": callbacks.ModelCheckpoint,
    "model_summary": callbacks.ModelSummary,
}
for _name, _kind in _LIGHTNING_CALLBACKS.items():
    registry.register("callback", _name)(_kind)

# Lightning's loggers that stay at INFO, since they speak only when a setting asks for it.
_SPEAKING = ("profilers", "callbacks.model_summary")
_DDP_VARIABLES = ("LOCAL_RANK", "NODE_RANK", "WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT")


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes a checkpoint whole or not at all, and reads one without running code from it."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        write_checkpoint(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return read_checkpoint(path)


def chosen_callbacks(forecaster: Forecaster, folder: Path | None) -> list[Callback]:
    logged = ["train/nll", "train/loss", *["val/nll"] * bool(forecaster.size("val"))]
    built = []
    for name, options in forecaster.settings.callbacks.items():
        if name in _LIGHTNING_CALLBACKS and options.get("monitor") not in (None, *logged):
            raise InputError(
                f"callbacks.{name}.monitor={options['monitor']} is not logged in this run. "
                f"Choose from: {', '.join(logged)}."
            )
        if name == "model_checkpoint" and folder is not None:
            options = {"dirpath": folder / "epochs", **options}
        built.append(registry.build("callback", name, **options))
    return built


class _LastCheckpoint(callbacks.ModelCheckpoint):
    """Saves every epoch. Lightning refuses two checkpoints of one class with the same monitor."""

    def __init__(self, path: Path) -> None:
        options: dict[str, Any] = {"save_on_train_epoch_end": True, "enable_version_counter": False}
        super().__init__(path.parent, path.stem, save_top_k=-1, **options)

    def state_dict(self) -> dict[str, Any]:
        return {}  # only paths, which a run that was moved must not follow


def build_trainer(
    settings: TrainerSettings, last: Path | None, used: list[Callback], loggers: Sequence[Logger]
) -> Trainer:
    """A Trainer that saves to `last`, if that is given, after each epoch."""
    used = used if last is None else [*used, _LastCheckpoint(last)]
    given = settings.model_dump(exclude={"progress_bar"})
    known = list(inspect.signature(Trainer.__init__).parameters)
    for name in sorted(given.keys() - set(known)):
        raise InputError(
            f"There is no setting trainer.{name}, nor such an argument of Lightning's Trainer."
            f"{suggestion(name, known)}"
        )
    if settings.accelerator == "auto" and not torch.cuda.is_available():
        given["accelerator"] = "cpu"  # Lightning would take Apple's MPS
    usual: dict[str, Any] = {
        "enable_model_summary": False,
        "enable_progress_bar": any(isinstance(c, callbacks.ProgressBar) for c in used),
        "log_every_n_steps": 1,
        "num_sanity_val_steps": 0,
    }
    try:
        return Trainer(
            **usual | given,
            logger=list(loggers) or False,
            callbacks=used,
            plugins=[AtomicCheckpointIO()],
            enable_checkpointing=any(isinstance(c, callbacks.Checkpoint) for c in used),
            # Under Slurm, Lightning resumes from any hpc_ckpt_*.ckpt that it finds here.
            default_root_dir=(last.parent if last else Path(new_folder_name("train")))
            / "lightning",
        )
    except Exception as error:  # Lightning raises many kinds on a bad argument
        usual_settings = TrainerSettings().model_dump()
        changed = [f"trainer.{k}={v}" for k, v in given.items() if v != usual_settings.get(k)]
        remedy = " Use trainer=cpu." if settings.accelerator != "cpu" else ""
        raise InputError(
            f"Lightning cannot run with {' '.join(changed)}: {str(error).strip()}{remedy}"
        ) from error


@contextmanager
def contained_lightning() -> Iterator[None]:
    """Silence a Trainer's banner and advice, and restore the global state that it changes."""
    thresholds = dict.fromkeys(("lightning.pytorch", "lightning.fabric"), logging.WARNING)
    thresholds |= {f"lightning.pytorch.{name}": logging.INFO for name in _SPEAKING}
    before = {name: logging.getLogger(name).level for name in thresholds}
    deterministic = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    for name, threshold in thresholds.items():
        logging.getLogger(name).setLevel(threshold)
    try:
        with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
            warnings.filterwarnings("ignore", module=r"lightning\..*")
            yield
    finally:
        if torch.are_deterministic_algorithms_enabled() != deterministic:
            torch.use_deterministic_algorithms(deterministic, warn_only=warn_only)
        for name, threshold in before.items():
            logging.getLogger(name).setLevel(threshold)


@contextmanager
def own_process_group() -> Iterator[None]:
    """Close the group of processes that Lightning starts, and leaves open.

    Its threads can abort the interpreter as it exits, and a sweep's next job would wait on it.
    """
    distributed = torch.distributed
    if not distributed.is_available() or distributed.is_initialized():
        yield
        return
    unset = [name for name in _DDP_VARIABLES if name not in os.environ]
    try:
        yield
    finally:
        if distributed.is_initialized():
            distributed.destroy_process_group()
        for name in unset:
            os.environ.pop(name, None)
