"""`convhawkes train`."""

import logging
from typing import Any

import yaml

from convhawkes.data.records import SPLITS
from convhawkes.files import write_text
from convhawkes.folders import claim_folder
from convhawkes.forecasters.registry import untrained
from convhawkes.settings.train import TrainSettings

log = logging.getLogger(__name__)


def run(settings: TrainSettings) -> None:
    folder = claim_folder(settings.out, "train")
    forecaster = untrained(settings)
    write_text(folder / "config.yaml", yaml.safe_dump(settings.model_dump(mode="json")))
    # Lightning takes seconds to import; a mistake in the data is reported before that.
    from convhawkes.training.run import train_into

    metrics = train_into(forecaster, folder)
    if metrics is not None:
        log.info(describe_scores(metrics))


def describe_scores(metrics: dict[str, Any]) -> str:
    lines = []
    for split in SPLITS:
        scores = metrics[split].items()
        shown = "  ".join(
            f"{name} {value:.4f}" for name, value in scores if isinstance(value, float)
        )
        lines.append(f"  {split:<5} {metrics['events'][split]:>9,} events  {shown}")
    return "\n".join(lines)
