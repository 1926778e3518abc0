"""forecast.csv; and on request periods.csv, areas.csv and catalogs.csv."""

from pathlib import Path

from convhawkes.core.files import write_csv
from convhawkes.core.settings.inference import PageSettings
from convhawkes.forecasting.result.breakdown import tidied
from convhawkes.forecasting.result.forecast import Forecast


def write(forecast: Forecast, folder: Path, page: PageSettings) -> None:
    futures = forecast.futures
    rows = forecast.breakdowns[0].table
    if futures.units.grid is None:
        rows = forecast.table if futures.long_table else rows.sort_index()
    write_csv(folder / "forecast.csv", tidied(rows))
    if forecast.request.step is not None:
        write_csv(folder / "periods.csv", tidied(forecast.periods))
    if forecast.areas is not None:
        write_csv(folder / "areas.csv", tidied(forecast.areas))
    if futures.catalogues is not None:
        write_csv(folder / "catalogs.csv", futures.catalogues)
