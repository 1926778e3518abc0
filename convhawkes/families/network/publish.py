"""The files of a forecast by a network."""

from pathlib import Path
from typing import Any

from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.families.network.forecaster import NetworkForecaster
from convhawkes.forecasting import requests
from convhawkes.forecasting.outputs.tables import publish


def write_forecast(
    fit: NetworkForecaster, settings: ForecastSettings, folder: Path
) -> dict[str, Any]:
    requests.refuse_area(settings, "network", "nodes")
    polygons = requests.named_areas(settings.areas, settings.area_name)
    outlook = fit.outlook(settings, fit.process.now(settings.start), placed=polygons is not None)
    nodes = outlook.table.set_index("node").to_dict("index")
    return publish(outlook, polygons, settings, folder) | {"nodes": nodes}
