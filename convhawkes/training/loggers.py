"""The loggers that settings can name, and one way to send images to any of them."""

import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from lightning.pytorch.loggers import (
    CSVLogger,
    Logger,
    MLFlowLogger,
    TensorBoardLogger,
    WandbLogger,
)
from lightning.pytorch.utilities import rank_zero_only
from numpy.typing import NDArray
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb

from convhawkes.core import registry
from convhawkes.core.errors import import_extra
from convhawkes.core.settings.train import Options


def _prefixed(logger: TensorBoardLogger | MLFlowLogger, name: str) -> str:
    return logger.LOGGER_JOIN_CHAR.join([logger._prefix, name]) if logger._prefix else name


class _Board(TensorBoardLogger):
    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        """Write all values as one event. Lightning writes one for each, which slows a fit."""
        values = [Summary.Value(tag=_prefixed(self, k), simple_value=v) for k, v in metrics.items()]
        self._writer.add_summary(Summary(value=values), step)

    @rank_zero_only
    def log_hyperparams(self, params: Any, *_: Any, **__: Any) -> None:
        """Write only the values. Lightning would fix a sweep's columns at its first run's.

        Left to itself, TensorBoard takes those of all runs, and puts the ones that vary first.
        """
        self.hparams.update(params)
        self._writer.add_summary(hparams_pb(dict(params), trial_id=self.log_dir))

    @property
    def _writer(self) -> Any:
        return self.experiment._get_file_writer()  # reopens it, as the end of a fit closes it


class _BatchedMLflow(MLFlowLogger):
    """Sends an epoch's values together; a transaction for each iteration would slow the fit."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._waiting: list[Any] = []

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        for name, value in metrics.items():
            allowed = re.sub(r"[^\w/. -]", "_", _prefixed(self, name))
            self._waiting.append(Metric(allowed, float(value), now, step or 0))

    def save(self) -> None:
        if self._waiting:
            self.experiment.log_batch(self.run_id, self._waiting)
            self._waiting = []

    def finalize(self, status: str = "success") -> None:
        self.save()
        super().finalize(status)


class Prefixed(Logger):
    """Passes a second fit's metrics to an open logger, under names of their own."""

    name = version = ""

    def __init__(self, logger: Logger, prefix: str) -> None:
        self.logger = logger
        self.prefix = prefix

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.logger.log_metrics({self.prefix + k: value for k, value in metrics.items()}, step)

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """They are those of the first fit."""

    def save(self) -> None:
        self.logger.save()


@registry.register("logger", "tensorboard")
def _tensorboard(folder: Path, **options: Any) -> Logger:
    options = {"save_dir": folder, "name": "", "version": "", "default_hp_metric": False, **options}
    return _Board(**options)


@registry.register("logger", "csv")
def _csv(folder: Path, **options: Any) -> Logger:
    options = {"save_dir": folder, "name": "csv", **options}
    return CSVLogger(**options)


@registry.register("logger", "mlflow")
def _mlflow(folder: Path, tracking_uri: str | None = None, **options: Any) -> Logger:
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    import_extra("mlflow", "loggers")
    uri = tracking_uri or os.environ.get("MLFLOW_TRACKING_URI")
    if not uri:  # beside the run, so that those of a sweep or a project share it
        store = folder.resolve().parent
        uri = f"sqlite:///{store / 'mlflow.db'}"
        options.setdefault("artifact_location", str(store / "mlflow-artifacts"))
    usual = {"experiment_name": "convhawkes", "run_name": folder.name}
    return _BatchedMLflow(tracking_uri=uri, **usual | options)


@registry.register("logger", "wandb")
def _wandb(folder: Path, offline: bool = True, **options: Any) -> Logger:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import_extra("wandb", "loggers")
    options = {"save_dir": folder, "project": "convhawkes", "name": folder.name, **options}
    if offline:  # Lightning's own `offline` would change the environment for every later run
        options["mode"] = "offline"
    return WandbLogger(**options)


@contextmanager
def open_loggers(chosen: Options, folder: Path) -> Iterator[list[Logger]]:
    """Build a run's loggers, and close them however it ends."""
    loggers = [registry.build("logger", name, folder, **args) for name, args in chosen.items()]
    status = "failed"
    try:
        yield loggers
        status = "success"
    finally:
        for logger in loggers:
            logger.finalize(status)
            if isinstance(logger, WandbLogger):  # or the next job of a sweep would join this run
                import_extra("wandb", "loggers").finish(int(status != "success"))


def log_image(loggers: Iterable[Logger], name: str, pixels: NDArray[np.uint8], step: int) -> None:
    """Send (H, W, 3) pixels to the loggers that take images."""
    for logger in loggers:
        if isinstance(logger, TensorBoardLogger):
            logger.experiment.add_image(name, pixels, step, dataformats="HWC")
        elif isinstance(logger, WandbLogger):
            logger.log_image(name, [pixels], step)
        elif isinstance(logger, MLFlowLogger):
            logger.experiment.log_image(logger.run_id, pixels, f"{name}/{step:06d}.png")
