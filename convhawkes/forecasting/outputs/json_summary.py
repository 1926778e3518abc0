"""forecast.json: the total, its periods, the leading pixels or every named unit, and warnings."""

from pathlib import Path
from typing import Any

from convhawkes.core.files import write_json
from convhawkes.core.settings.inference import PageSettings
from convhawkes.forecasting.result.breakdown import tidied
from convhawkes.forecasting.result.forecast import Forecast

_HOT_SPOTS = 10
_DIGITS = 7


def write(forecast: Forecast, folder: Path, page: PageSettings) -> None:
    futures = forecast.futures
    labels = list(map(futures.clock.label, futures.edges))
    summary = {
        "total": forecast.total,
        "start": labels[0],
        "end": labels[-1],
        "paths": futures.draws.paths,
        **futures.recent_total(),
        "warnings": forecast.warnings,
        "periods": forecast.periods.assign(start=labels[:-1], end=labels[1:]).to_dict("records"),
    }
    if futures.units.grid is None:
        column = futures.units.column
        summary[f"{column}s"] = forecast.by_unit.set_index(column).to_dict("index")
    else:
        leading = forecast.breakdowns[0].table.head(_HOT_SPOTS)
        summary["hot_spots"] = tidied(leading).to_dict("records")
    if forecast.types is not None:
        summary["types"] = forecast.types.set_index("type").to_dict("index")
    if forecast.capped_paths is not None:
        summary["capped_paths"] = forecast.capped_paths
    write_json(folder / "forecast.json", _shortened(summary))


def _shortened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_shortened, value))
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
