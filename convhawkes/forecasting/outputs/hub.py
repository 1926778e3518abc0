"""hub.csv: quantiles by period and place, in the hubverse's long format for model output."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from convhawkes.core.files import write_csv
from convhawkes.core.settings.inference import PageSettings
from convhawkes.forecasting.result.forecast import Forecast

log = logging.getLogger(__name__)

LEVELS = [0.01, 0.025, *(twentieths / 20 for twentieths in range(1, 20)), 0.975, 0.99]


def write(forecast: Forecast, folder: Path, page: PageSettings) -> None:
    """A period's `target_end_date` is its last day, and `reference_date` the day before the first.

    So with weekly periods, the end date is the reference date plus `horizon` weeks.
    """
    if not page.hub:
        return
    futures, request = forecast.futures, replace(forecast.request, quantiles=LEVELS)
    dates = futures.clock.times(futures.edges)
    if futures.clock.dated and np.diff(futures.edges).min() > 0.99:
        dates = (pd.DatetimeIndex(dates).round("D") - pd.Timedelta(days=1)).date
    else:
        log.warning("hub.csv gives times, not dates. A hub needs dated periods of whole days.")
    tables = []
    for target, own in {page.noun: futures, **futures.by_type}.items():
        for period in range(len(dates) - 1):
            quantiles = _by_location(Forecast.of(own.of_period(period), request))
            task = {"reference_date": dates[0], "target": target, "horizon": period + 1}
            rows = {
                "target_end_date": dates[period + 1],
                "location": quantiles.index.repeat(len(LEVELS)),
                "output_type": "quantile",
                "output_type_id": np.tile(LEVELS, len(quantiles)),
                "value": quantiles.to_numpy(np.int64).ravel(),
            }
            tables.append(pd.DataFrame(task | rows))
    write_csv(folder / "hub.csv", pd.concat(tables))


def _by_location(forecast: Forecast) -> pd.DataFrame:
    """The quantiles of the total, then of each area if any were given, or of each named unit."""
    places = [pd.DataFrame([forecast.total], ["total"])]
    if forecast.areas is not None:
        places.append(forecast.areas.set_index("name").dropna(subset="mean"))
    elif forecast.futures.units.grid is None:
        places.append(forecast.by_unit.set_index(forecast.futures.units.column))
    return pd.concat(places).filter(regex=r"^q\d")
