"""`convhawkes export`: save a checkpoint for sharing, with or without its events."""

import logging

from convhawkes.core.folders import claim_folder
from convhawkes.core.settings.inference import ExportSettings
from convhawkes.forecasting.checkpoints.storage import load, save

log = logging.getLogger(__name__)


def run(settings: ExportSettings) -> None:
    forecaster = load(settings.checkpoint)
    path = claim_folder(settings.out, "export") / "model.ckpt"
    save(forecaster, path, events=settings.keep_events)
    log.info("Wrote %s, %s its events.", path, "with" if settings.keep_events else "without")
