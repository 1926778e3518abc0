"""The files of a forecast by a point process."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from convhawkes.core.files import write_csv
from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.data.formats.geotiff import write_geotiff
from convhawkes.families.point.forecaster import PointForecaster
from convhawkes.families.point.sampling import csep
from convhawkes.families.point.sampling.area import Area
from convhawkes.families.point.sampling.catalogues import CatalogueForecast
from convhawkes.forecasting import requests
from convhawkes.forecasting.outputs.tables import publish


def write_forecast(
    fit: PointForecaster, settings: ForecastSettings, folder: Path
) -> dict[str, Any]:
    polygons = requests.named_areas(settings.areas, settings.area_name)
    start = fit.origin(settings.start)
    area = fit.area_of(settings.bounds, settings.region)
    if settings.csep:
        csep.check(fit.catalogue)
    forecast, seen = fit.gridded_forecast(settings, start, area)
    summary = publish(fit.outlook(forecast, seen, area), polygons, settings, folder)
    bands = np.stack(list(forecast.maps.values()))
    names = list(forecast.maps)
    write_geotiff(folder / "forecast.tif", bands, names, fit.grid, fit.projection)
    if settings.csep:
        table = csep.catalogues(fit.catalogue, fit.model.domain.marks, seen.events, settings)
        write_csv(folder / "catalogs.csv", table)
    if settings.fine:
        _write_fine(folder / "forecast_fine.tif", fit, seen.futures, area)
    return summary | {"capped_paths": forecast.capped_paths}


@torch.no_grad()
def _write_fine(path: Path, fit: PointForecaster, futures: CatalogueForecast, area: Area) -> None:
    """Expected events on the pixels of the finest layer."""
    split = 1 if fit.covariates is None else fit.covariates.split(fit.grid)
    fine = Area.of(fit.grid.refined(split), area.shape)
    mean = fine.on_pixels(futures.mean_counts(fine.edges))
    write_geotiff(path, mean[None], ["mean"], fine.grid, fit.projection)
