"""forecast.json: the total, its periods, the hot spots or every named unit, and warnings."""

from pathlib import Path
from typing import Any

import shapely

from convhawkes.core.files import write_json
from convhawkes.core.settings.inference import PageSettings
from convhawkes.forecasting.result.breakdown import tidied
from convhawkes.forecasting.result.forecast import Forecast

_HOT_SPOTS = 10
_DIGITS = 7
_READING = {"columns", "optional", "ignore", "cumulative", "missing", "decimal", "encoding"}
_READING |= {"crs", "hemisphere", "bounds", "where", "precision"}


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
        summary[f"{column}s"] = (
            forecast.breakdowns[0].table.sort_index().set_index(column).to_dict("index")
        )
    else:
        leading = forecast.rankings[0].table.head(_HOT_SPOTS)
        summary["hot_spots"] = tidied(leading).to_dict("records")
    if forecast.types is not None:
        summary["types"] = forecast.types.set_index("type").to_dict("index")
    if forecast.capped_paths is not None:
        summary["capped_paths"] = forecast.capped_paths
    write_json(folder / "forecast.json", _shortened(summary) | {"reading": _reading(forecast)})


def _reading(forecast: Forecast) -> dict[str, Any]:
    """How `score` is to read later events. It names no file."""
    futures, request, settings = forecast.futures, forecast.request, forecast.futures.settings
    assert settings is not None
    clock, units = futures.clock, futures.units
    data = settings.data.model_dump(mode="json", include=_READING, exclude_defaults=True)
    data |= {"time_format": clock.form, "timezone": clock.zone}
    if units.grid is not None and units.projection is not None:
        data["crs"] = units.projection.crs
    times = clock.zoned(futures.edges) if clock.zone else clock.times(futures.edges)
    cut = request.bounds is not None or request.region is not None
    return {
        "data": data,
        "edges": list(map(str, times)),
        "region": shapely.to_wkt(futures.region, 4) if cut else None,  # km
        "snap_km": settings.roads.snap_km
        if units.streets is not None and len(units.streets)
        else 0,
        "mapped": settings.data.areas is not None,
        "covariates": settings.model.model_dump().get("covariates", {}).get("columns", []),
    }


def _shortened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_shortened, value))
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
