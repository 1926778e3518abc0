"""A whole training run: fit, fill the run's folder, and refit."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from lightning.pytorch.loggers import Logger, TensorBoardLogger
from matplotlib.image import imread

from convhawkes.core.errors import InputError
from convhawkes.core.files import write_json
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.report import report_of
from convhawkes.plots.style import save_figure
from convhawkes.training.fitting import refit, train
from convhawkes.training.loggers import log_image, open_loggers
from convhawkes.training.outcome import FitResult, describe_outcome
from convhawkes.training.trainer import own_process_group

log = logging.getLogger(__name__)


def train_into(forecaster: Forecaster, folder: Path) -> tuple[dict[str, Any], list[Path]] | None:
    """Return the metrics and the pictures' paths; None in every process but the main one."""
    settings = forecaster.settings
    with own_process_group(), open_loggers(settings.logger, folder) as loggers:
        result = train(forecaster, folder, loggers)
        written = _write(forecaster, result, folder, loggers) if result.is_main_process else None
        if settings.refit:
            try:
                seconds = refit(forecaster, result, folder, loggers).seconds
            except InputError as error:
                raise InputError(
                    f"The refit on every event failed; best.ckpt and metrics.json are whole, and "
                    f"refit=false does without it. {error}"
                ) from error
            if written is not None:
                written[0]["seconds"]["refit"] = seconds
                write_json(folder / "metrics.json", written[0])
    return written


def _write(
    forecaster: Forecaster, result: FitResult, folder: Path, loggers: Sequence[Logger]
) -> tuple[dict[str, Any], list[Path]]:
    settings = forecaster.settings
    metrics = {
        "model": settings.model.name,
        **forecaster.metrics(),
        "networks": forecaster.networks(),
        "epochs": result.epochs,
        "kept_epoch": result.kept_epoch,
        "stopped": result.stopped,
        "seconds": {"fit": result.seconds},
    }
    write_json(folder / "metrics.json", metrics)
    log.info("%s", "\n".join(describe_outcome(metrics)))

    # TensorBoard's table of runs opens with the first scores in the alphabet.
    scores = {f"best/val_{name}": score for name, score in metrics["val"].items()}
    scores |= {f"test/{name}": score for name, score in metrics["test"].items()}
    scores = {name: score for name, score in scores.items() if isinstance(score, float)}
    text = yaml.safe_dump(settings.model_dump(mode="json", exclude={"logger"}), sort_keys=False)
    for logger in loggers:
        logger.log_metrics(scores, result.iterations)
        if isinstance(logger, TensorBoardLogger):
            logger.experiment.add_text("settings", f"```yaml\n{text}```")
    pictures = []
    for name, figure in report_of(forecaster).figures().items():
        pictures.append(folder / f"{name}.png")
        save_figure(figure, pictures[-1])
        pixels = (255 * imread(pictures[-1])[..., :3]).round().astype(np.uint8)
        log_image(loggers, name, pixels, result.iterations)
    return metrics, pictures
