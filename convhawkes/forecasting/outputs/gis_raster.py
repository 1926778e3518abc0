"""forecast.tif for a forecast on a grid, and on request forecast_fine.tif."""

from pathlib import Path

import numpy as np

from convhawkes.core.settings.inference import PageSettings
from convhawkes.data.formats.geotiff import write_geotiff
from convhawkes.forecasting.result.forecast import Forecast


def write(forecast: Forecast, folder: Path, page: PageSettings) -> None:
    grid, projection = forecast.futures.units.grid, forecast.futures.units.projection
    if grid is None or projection is None:
        return
    bands = np.stack(list(forecast.maps.values()))
    write_geotiff(folder / "forecast.tif", bands, list(forecast.maps), grid, projection)
    if (fine := forecast.futures.fine_means) is not None:
        pixels = grid.refined(len(fine) // grid.shape[0])
        write_geotiff(folder / "forecast_fine.tif", fine[None], ["mean"], pixels, projection)
