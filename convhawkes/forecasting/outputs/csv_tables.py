"""forecast.csv; and where they apply periods.csv, areas.csv, types.csv and catalogs.csv."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from convhawkes.core.files import write_csv
from convhawkes.core.settings.inference import PageSettings
from convhawkes.forecasting.result.breakdown import tidied
from convhawkes.forecasting.result.forecast import Forecast

_BY_TYPE = ["mean", "q05", "q95"]


def write(forecast: Forecast, folder: Path, page: PageSettings) -> None:
    def with_types(name: str, rows: Any, of_type: Callable[[Forecast], Any]) -> None:
        each = forecast.by_type.items()
        columns = [tidied(of_type(own)[_BY_TYPE]).add_suffix(f"_{kind}") for kind, own in each]
        write_csv(folder / name, tidied(rows).join(columns) if columns else tidied(rows))

    futures = forecast.futures
    rows = forecast.breakdowns[0].table
    if futures.units.grid is None:
        rows = forecast.table if futures.long_table else rows.sort_index()
    else:
        rows = rows.assign(hot_spot=forecast.hot_spots[1])
    with_types("forecast.csv", rows, lambda own: own.by_unit)
    if forecast.request.step is not None:
        with_types("periods.csv", forecast.periods, lambda own: own.periods)
    if forecast.by_area is not None:
        with_types(
            "areas.csv", forecast.by_area.table, lambda own: own.by_area and own.by_area.table
        )
    if forecast.types is not None:
        write_csv(folder / "types.csv", tidied(forecast.types))
    if futures.catalogues is not None:
        write_csv(folder / "catalogs.csv", futures.catalogues)
