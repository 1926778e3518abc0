"""`convhawkes forecast`."""

import logging

from convhawkes.core.errors import InputError
from convhawkes.core.files import write_json
from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.forecasting.checkpoint import load
from convhawkes.training.runs import output_folder

log = logging.getLogger(__name__)


def run(settings: ForecastSettings) -> None:
    forecaster = load(settings.checkpoint, settings.events, settings.device, settings.images)
    forecaster.settings = forecaster.settings.model_copy(update={"limits": settings.limits})
    if settings.csep and forecaster.model.family != "point":
        raise InputError("csep=true needs a point-process model, such as multiscale or etas.")
    if settings.fine and forecaster.model.family != "point":
        raise InputError("fine=true needs a point-process model, such as multiscale.")
    with output_folder(settings.out, "forecast") as folder:
        summary = forecaster.report.write_forecast(forecaster, settings, folder)
    write_json(folder / "forecast.json", summary)
    total = summary["total"]
    log.info(
        "Expected events: %s (90%% interval %.0f to %.0f)\nFiles: %s",
        format(total["mean"], ".1f" if total["mean"] >= 1 else ".2g"),
        total["q05"],
        total["q95"],
        ", ".join(
            str(path) for path in sorted([*folder.glob("forecast*"), *folder.glob("catalogs.csv")])
        ),
    )
