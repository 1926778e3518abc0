"""The files of a forecast by a road model."""

from pathlib import Path
from typing import Any

import numpy as np

from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.data.formats.geotiff import write_geotiff
from convhawkes.families.road.forecaster import RoadForecaster
from convhawkes.forecasting import requests
from convhawkes.forecasting.count_forecaster import labelled_periods
from convhawkes.forecasting.outputs.tables import publish


def write_forecast(fit: RoadForecaster, settings: ForecastSettings, folder: Path) -> dict[str, Any]:
    polygons = requests.named_areas(settings.areas, settings.area_name)
    first, last = fit.span(settings.start, settings.horizon)
    outlook = fit.outlook(settings, first, last, fit.area_of(settings.bounds, settings.region))
    summary = publish(outlook, polygons, settings, folder)
    maps = outlook.forecast.maps
    bands = np.nan_to_num(np.stack(list(maps.values())))
    write_geotiff(folder / "forecast.tif", bands, list(maps), fit.domain.cells.grid, fit.projection)
    return summary | {"periods": labelled_periods(outlook.forecast.periods, fit.counts.bins, first)}
