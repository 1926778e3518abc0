"""The closed list of model names."""

from importlib import import_module
from typing import TYPE_CHECKING

import torch

from convhawkes.core.settings.train import TrainSettings
from convhawkes.forecasting.forecaster import Forecaster

if TYPE_CHECKING:
    import pandas as pd

_FORECASTERS = {
    "hpp": ("point", "PointForecaster"),
    "hawkes": ("point", "PointForecaster"),
    "convhawkes": ("point", "PointForecaster"),
    "dmpp": ("point", "PointForecaster"),
    "multiscale": ("point", "PointForecaster"),
    "etas": ("point", "PointForecaster"),
    "rmtpp": ("point", "PointForecaster"),
    "road": ("road", "RoadForecaster"),
    "road_neural": ("road", "RoadForecaster"),
    "network": ("network", "NetworkForecaster"),
    "district": ("district", "DistrictForecaster"),
}
MODEL_NAMES = tuple(_FORECASTERS)


def forecaster_class(model: str) -> type[Forecaster]:
    module, name = _FORECASTERS[model]
    return getattr(import_module(f"convhawkes.families.{module}.forecast"), name)


def untrained(settings: TrainSettings, events: "pd.DataFrame | None" = None) -> Forecaster:
    """Read the data and draw the model's starting weights from the seed."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        return forecaster_class(settings.model.name).from_data(settings, events)
