"""What the loggers are told of a fit: each iteration, the parameters, the weights and the maps."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from numpy.typing import NDArray

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.train import SourceSettings
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.kernels.tensors import evaluating
from convhawkes.training.loggers import log_image

_LOGGED_ELEMENTS = 8  # lists up to this long are logged by item; larger weights get histograms
_PICTURE_SHARE = 0.02  # of the time so far, above which an epoch draws no maps or histograms
_BINS = 30  # of a histogram
_LEAST_PIXELS = 240  # on a map's longer side
_DECADES = 4  # at most, on a map's colour scale


class Monitor(Callback):
    """Logs against the optimiser's iterations, of which an epoch of L-BFGS or EM holds many."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.pending: dict[int, dict[str, float]] = {}
        self.began = time.perf_counter() - module.best.seconds
        self.drawing_seconds = 0.0
        if trainer.loggers and not module.iteration:  # every process takes part in the losses
            losses = module.losses()
            for logger in trainer.loggers if _logs(trainer) else ():
                logger.log_metrics(losses | _as_best(module), 0)

    def on_before_optimizer_step(self, trainer: Trainer, module: Any, optimizer: Any) -> None:
        """Called at every trial of a line search. The lowest loss is logged for the iteration."""
        if not _logs(trainer):
            return
        values = {}
        if module.automatic_optimization:
            weights = optimizer.param_groups[0]["params"]
            gradient = torch.cat([w.grad.flatten() for w in weights if w.grad is not None])
            values["optimizer/grad_norm"] = float(gradient.norm())
        if isinstance(optimizer, torch.optim.Adam):
            values["optimizer/lr"] = optimizer.param_groups[0]["lr"]
        first = module.iteration
        self._send(trainer, before=first)
        for iteration, loss in enumerate(map(float, module.step_losses), first):
            if loss < self.pending.get(iteration, {}).get("train/step_loss", math.inf):
                self.pending[iteration] = {"train/step_loss": loss, **values}

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if not _logs(trainer):
            return
        step = module.iteration
        self._send(trainer, before=step)
        with evaluating(module.model):
            values = dict(_parameters(module.forecaster.summary()))
            if module.best.best_epoch == trainer.current_epoch + 1:
                values |= _as_best(module)
            if (length := _step_length(trainer.optimizers[0])) is not None:
                values["optimizer/lr"] = length
            for logger in trainer.loggers:
                logger.log_metrics(values, step)
            now = time.perf_counter()
            if self.drawing_seconds <= _PICTURE_SHARE * (now - self.began):
                self._draw(trainer, module.forecaster, step)
                self.drawing_seconds += time.perf_counter() - now

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self._send(trainer, before=math.inf)

    def _send(self, trainer: Trainer, before: float) -> None:
        for iteration in [iteration for iteration in self.pending if iteration < before]:
            values = self.pending.pop(iteration)
            if iteration % trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
                for logger in trainer.loggers:
                    logger.log_metrics(values, iteration)

    def _draw(self, trainer: Trainer, forecaster: Forecaster, step: int) -> None:
        for name, values in forecaster.maps().items():
            log_image(trainer.loggers, f"maps/{name}", _coloured(values), step)
        for logger in trainer.loggers:
            if isinstance(logger, TensorBoardLogger):
                for name, weight in forecaster.model.named_parameters():
                    if weight.requires_grad and weight.numel() > _LOGGED_ELEMENTS:
                        logger.experiment.add_histogram(f"weights/{name}", weight, step, _BINS)


def hyperparameters(forecaster: Forecaster) -> dict[str, Any]:
    """Under dotted names: the model, the optimiser as it runs, and whatever else was set."""
    settings = forecaster.settings
    values = settings.model_dump(mode="json", include={"model", "seed"})
    values["optimizer"] = asdict(forecaster.optimizer_config())
    if values["optimizer"]["name"] != "adam":
        del values["optimizer"]["lr"]
    values["raster"] = {"size": settings.raster.size}
    usual = dict(_dotted(SourceSettings().model_dump(mode="json")))
    groups = {"data", "raster", "roads", "trainer", "init_from"}
    others = settings.model_dump(mode="json", include=groups)
    usual |= _dotted({"trainer": type(settings.trainer)().model_dump()})
    changed = {name: value for name, value in _dotted(others) if value != usual.get(name)}
    return dict(_dotted(values)) | changed


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", str(value) if isinstance(value, list) else value


def _logs(trainer: Trainer) -> bool:
    wanted = trainer.log_every_n_steps > 0  # type: ignore[attr-defined]
    return wanted and bool(trainer.loggers) and trainer.is_global_zero


def _as_best(module: Any) -> dict[str, float]:
    """The curve that TensorBoard opens on. Runs are ranked by it, so their NLLs must compare."""
    comparable = module.forecaster.size("val") and getattr(module.model, "scores_places", True)
    return {"best/val_nll": module.nll("val")} if comparable else {}


def _parameters(summary: dict[str, Any]) -> Iterator[tuple[str, float]]:
    for name, value in summary.items():
        if isinstance(value, int | float):
            yield f"parameters/{name}", value
        elif isinstance(value, list) and len(value) <= _LOGGED_ELEMENTS:
            for index, item in enumerate(value):
                if isinstance(item, float):
                    yield f"parameters/{name}_{index}", item


def _step_length(optimizer: torch.optim.Optimizer) -> float | None:
    """What L-BFGS has for a learning rate: the length that its last line search chose."""
    return next((float(state["t"]) for state in optimizer.state.values() if "t" in state), None)


def _coloured(values: Floats) -> NDArray[np.uint8]:
    """A map as (H, W, 3) pixels, north up, on a log scale over its own range."""
    from matplotlib import colormaps

    top = np.nanmax(values, initial=1e-300)
    logs = np.log(np.maximum(values[::-1], top / 10**_DECADES))
    lowest = np.nanmin(logs)
    scaled = (logs - lowest) / max(np.log(top) - lowest, 1e-6)
    pixels = colormaps["magma"].with_extremes(bad="white")(scaled, bytes=True)[..., :3]
    zoom = math.ceil(_LEAST_PIXELS / max(values.shape))
    return pixels.repeat(zoom, 0).repeat(zoom, 1)
