"""`convhawkes simulate`."""

import logging

from convhawkes.checkpoint import load
from convhawkes.files import write_csv
from convhawkes.runs import output_folder
from convhawkes.settings.inference import SimulateSettings

log = logging.getLogger(__name__)


def run(settings: SimulateSettings) -> None:
    forecaster = load(settings.checkpoint, settings.events, settings.device, settings.images)
    forecaster.settings = forecaster.settings.model_copy(update={"limits": settings.limits})
    with output_folder(settings.out, "simulate") as folder:
        table = forecaster.simulated_table(settings)
    write_csv(folder / "events.csv", table)
    log.info("Wrote %s simulated rows to %s", f"{len(table):,}", folder / "events.csv")
