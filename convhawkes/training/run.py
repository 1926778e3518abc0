"""A whole training run: fit, then fill the run's folder."""

import logging
from pathlib import Path
from typing import Any

import yaml

from convhawkes.core.files import write_json
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.plots.style import save_figure
from convhawkes.training.fit import train

log = logging.getLogger(__name__)


def train_into(forecaster: Forecaster, folder: Path) -> tuple[dict[str, Any], list[Path]] | None:
    """Return the metrics and the pictures' paths; None in every process but the main one."""
    result = train(forecaster, folder)
    if not result.is_main_process:
        return None
    settings = forecaster.settings
    metrics = {
        "model": settings.model.name,
        **forecaster.metrics(),
        "epochs": result.epochs,
        "seconds": {"fit": result.seconds},
    }
    write_json(folder / "metrics.json", metrics)

    assert result.board is not None
    writer = result.board.experiment
    values = settings.model_dump(mode="json")
    writer.add_text("settings", f"```yaml\n{yaml.safe_dump(values, sort_keys=False)}```")
    scores = {f"test/{name}": score for name, score in metrics["test"].items()}
    result.board.log_hyperparams(values, {k: v for k, v in scores.items() if isinstance(v, float)})
    figures = forecaster.report.figures(forecaster)
    for name, figure in figures.items():
        save_figure(figure, folder / f"{name}.png")
        writer.add_figure(name, figure, result.epochs, close=False)
    result.board.finalize("success")
    return metrics, [folder / f"{name}.png" for name in figures]
