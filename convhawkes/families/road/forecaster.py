"""The road family runs on square cells along streets, or on districts. This chooses which."""

import logging
from typing import Any

import pandas as pd

from convhawkes.core.registry import register
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.columns.column_names import may_matter
from convhawkes.data.columns.coordinates import has_places
from convhawkes.data.formats.tables import read_table
from convhawkes.families.road.graph_forecaster import GraphForecaster
from convhawkes.families.road.on_cells import RoadsOnCells
from convhawkes.families.road.on_districts import RoadsOnDistricts

log = logging.getLogger(__name__)


@register("family", "road")
class RoadFamily:
    @staticmethod
    def from_data(settings: TrainSettings, events: pd.DataFrame | None = None) -> GraphForecaster:
        kind = RoadsOnDistricts if _by_district(settings, events) else RoadsOnCells
        fit = kind.from_data(settings, events)
        if fit.options.season and not fit.features.harmonics:
            log.info(
                "model.season is not used: it needs a year of training bins, and several in it."
            )
        return fit

    @staticmethod
    def from_dict(settings: TrainSettings, stored: dict[str, Any]) -> GraphForecaster:
        kind = RoadsOnDistricts if "districts" in stored else RoadsOnCells
        return kind.from_dict(settings, stored)


def _by_district(settings: TrainSettings, events: pd.DataFrame | None) -> bool:
    """Given a matrix or polygons; or, given no streets, rows that have districts or no places."""
    data, roads = settings.data, settings.roads
    source = data.path if events is None else events
    if roads.matrix or data.areas:
        return True
    if source is None or roads.path or roads.distance == "straight":
        return False
    table = read_table(source, "data.path", data, may_matter, settings.limits)
    return bool(data.columns.node) or not has_places(table, data)
