"""Fit, check and forecast events that cluster in space and time.

The names in `__all__` are the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from convhawkes import families  # noqa: F401 (announces the built-in models)
from convhawkes.core.errors import InputError
from convhawkes.core.registry import register

if TYPE_CHECKING:
    from convhawkes.api import fit
    from convhawkes.core.settings.base import ModelSettings
    from convhawkes.families.point.model.point_model import PointModel
    from convhawkes.families.road.travel_kernels import TravelKernel
    from convhawkes.forecasting.checkpoints.storage import load, save
    from convhawkes.forecasting.result.forecast import Forecast
    from convhawkes.kernels.base import SpatialKernel, TemporalKernel
    from convhawkes.training.data_module import EventDataModule
    from convhawkes.training.module import ConvHawkesModule

__all__ = [
    "ConvHawkesModule",
    "EventDataModule",
    "Forecast",
    "InputError",
    "ModelSettings",
    "PointModel",
    "SpatialKernel",
    "TemporalKernel",
    "TravelKernel",
    "fit",
    "load",
    "register",
    "save",
]

# Imported on first use: torch and Lightning each take seconds.
_HOMES = {
    "ConvHawkesModule": "training.module",
    "EventDataModule": "training.data_module",
    "Forecast": "forecasting.result.forecast",
    "ModelSettings": "core.settings.base",
    "PointModel": "families.point.model.point_model",
    "SpatialKernel": "kernels.base",
    "TemporalKernel": "kernels.base",
    "TravelKernel": "families.road.travel_kernels",
    "fit": "api",
    "load": "forecasting.checkpoints.storage",
    "save": "forecasting.checkpoints.storage",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'convhawkes' has no attribute {name!r}")
    return getattr(import_module(f"convhawkes.{_HOMES[name]}"), name)
