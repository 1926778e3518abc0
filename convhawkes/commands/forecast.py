"""`convhawkes forecast`."""

import logging
from typing import Any

from convhawkes.core.errors import InputError
from convhawkes.core.files import write_json
from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.forecasting.checkpoints.storage import load_for_verb
from convhawkes.training.run_folder import output_folder

log = logging.getLogger(__name__)

_FILES = ("forecast*", "areas.*", "periods.png", "catalogs.csv")
_DIGITS = 7


def run(settings: ForecastSettings) -> None:
    forecaster = load_for_verb(settings.checkpoint, settings)
    if settings.csep and forecaster.model.family != "point":
        raise InputError("csep=true needs a point-process model, such as multiscale or etas.")
    if settings.fine and forecaster.model.family != "point":
        raise InputError("fine=true needs a point-process model, such as multiscale.")
    with output_folder(settings.out, "forecast") as folder:
        summary = forecaster.write_forecast(settings, folder)
    write_json(folder / "forecast.json", _shortened(summary))
    total = summary["total"]
    files = sorted(path for kind in _FILES for path in folder.glob(kind))
    log.info(
        "Expected events: %s (90%% interval %.0f to %.0f)\nFiles: %s\nOpen %s",
        format(total["mean"], ".1f" if total["mean"] >= 1 else ".2g"),
        total["q05"],
        total["q95"],
        ", ".join(map(str, files)),
        folder / "forecast.html",
    )


def _shortened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_shortened, value))
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
