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
    from convhawkes.families.point.models.base import PointModel
    from convhawkes.families.road.kernels import TravelKernel
    from convhawkes.forecasting.checkpoint import load, save
    from convhawkes.kernels.base import SpatialKernel, TemporalKernel
    from convhawkes.training.data import EventDataModule
    from convhawkes.training.module import ConvHawkesModule

__all__ = [
    "ConvHawkesModule",
    "EventDataModule",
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
    "EventDataModule": "training.data",
    "ModelSettings": "core.settings.base",
    "PointModel": "families.point.models.base",
    "SpatialKernel": "kernels.base",
    "TemporalKernel": "kernels.base",
    "TravelKernel": "families.road.kernels",
    "fit": "api",
    "load": "forecasting.checkpoint",
    "save": "forecasting.checkpoint",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'convhawkes' has no attribute {name!r}")
    return getattr(import_module(f"convhawkes.{_HOMES[name]}"), name)
