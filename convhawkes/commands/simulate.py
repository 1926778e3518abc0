"""`convhawkes simulate`: draw one possible future from a checkpoint."""

import logging

from convhawkes.core.files import write_csv
from convhawkes.core.settings.inference import SimulateSettings
from convhawkes.forecasting.checkpoints.storage import load_for_verb
from convhawkes.training.run_folder import output_folder

log = logging.getLogger(__name__)


def run(settings: SimulateSettings) -> None:
    forecaster = load_for_verb(settings.checkpoint, settings)
    with output_folder(settings.out, "simulate") as folder:
        table = forecaster.simulated_table(settings)
    write_csv(folder / "events.csv", table)
    log.info("Wrote %s simulated rows to %s", f"{len(table):,}", folder / "events.csv")
