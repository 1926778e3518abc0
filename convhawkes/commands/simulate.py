"""`convhawkes simulate`."""

import logging

from convhawkes.checkpoint import load
from convhawkes.files import write_csv
from convhawkes.folders import claim_folder
from convhawkes.settings.inference import SimulateSettings

log = logging.getLogger(__name__)


def run(settings: SimulateSettings) -> None:
    forecaster = load(settings.checkpoint, settings.events, settings.device, settings.images)
    forecaster.settings = forecaster.settings.model_copy(update={"limits": settings.limits})
    folder = claim_folder(settings.out, "simulate")
    table = forecaster.simulated_table(settings)
    write_csv(folder / "events.csv", table)
    log.info("Wrote %s simulated rows to %s", f"{len(table):,}", folder / "events.csv")
