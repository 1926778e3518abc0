"""`convhawkes forecast`."""

import logging

from convhawkes.core.settings.inference import CheckpointSettings, ForecastSettings, PageSettings
from convhawkes.forecasting.checkpoints.storage import load_for_verb
from convhawkes.training.run_folder import output_folder

log = logging.getLogger(__name__)


def run(settings: ForecastSettings) -> None:
    forecaster = load_for_verb(settings.checkpoint, settings)
    page = settings.model_dump(include=set(PageSettings.model_fields))
    elsewhere = {*CheckpointSettings.model_fields, *page} - {"seed"}
    request = {name: value for name, value in settings if name not in elsewhere}
    with output_folder(settings.out, "forecast") as folder:
        forecast = forecaster.forecast(**request)
    total = forecast.total
    mean = format(total["mean"], ".1f" if total["mean"] >= 1 else ".2g")
    log.info("Expected events: %s (90%% interval %.0f to %.0f)", mean, total["q05"], total["q95"])
    others = set(folder.iterdir())
    forecast.write(folder, **page)
    files = sorted(set(folder.iterdir()) - others)
    log.info("Files: %s\nOpen %s", ", ".join(map(str, files)), folder / "forecast.html")
