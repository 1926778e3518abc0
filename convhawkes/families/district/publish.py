"""The files of a forecast by the district model."""

from pathlib import Path
from typing import Any

from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.families.district.forecaster import DistrictForecaster
from convhawkes.families.district.report import periods_figure
from convhawkes.families.district.tables import district_outlook
from convhawkes.forecasting import requests
from convhawkes.forecasting.count_forecaster import labelled_periods
from convhawkes.forecasting.outputs.tables import publish
from convhawkes.plots.style import add_warnings, save_figure


def write_forecast(
    fit: DistrictForecaster, settings: ForecastSettings, folder: Path
) -> dict[str, Any]:
    requests.refuse_area(settings, "district", "districts")
    polygons = requests.named_areas(settings.areas, settings.area_name)
    history = fit.history
    first, predictive, rng = fit.ahead(
        settings.horizon, settings.start, settings.paths, settings.seed
    )
    outlook = district_outlook(history, first, predictive, rng, settings.quantiles)
    forecast = outlook.forecast
    summary = publish(outlook, polygons, settings, folder, forecast.table)
    if len(forecast.periods) > 1:
        figure = periods_figure(history, first, {"forecast": predictive}, rng)
        save_figure(add_warnings(figure, forecast.warnings), folder / "periods.png")
    return summary | {
        "periods": labelled_periods(forecast.periods, history.counts.bins, first),
        "districts": forecast.districts.set_index("district").to_dict("index"),
    }
