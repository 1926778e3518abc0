"""`convhawkes forecast`."""

import logging

from convhawkes.checkpoint import load
from convhawkes.files import write_json
from convhawkes.folders import claim_folder
from convhawkes.settings.inference import ForecastSettings

log = logging.getLogger(__name__)


def run(settings: ForecastSettings) -> None:
    forecaster = load(settings.checkpoint, settings.events, settings.device, settings.images)
    forecaster.settings = forecaster.settings.model_copy(update={"limits": settings.limits})
    folder = claim_folder(settings.out, "forecast")
    summary = forecaster.write_forecast(settings, folder)
    write_json(folder / "forecast.json", summary)
    total = summary["total"]
    log.info(
        "Expected events: %.1f (90%% interval %.0f to %.0f)\nFiles: %s",
        total["mean"],
        total["q05"],
        total["q95"],
        ", ".join(str(path) for path in sorted(folder.glob("forecast.*"))),
    )
