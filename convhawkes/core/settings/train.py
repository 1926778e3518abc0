"""Settings of `train`."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import (
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SerializeAsAny,
)

from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup
from convhawkes.core.settings.base import ModelSettings, RunSettings, Settings
from convhawkes.core.settings.data import DataSettings, RasterSettings
from convhawkes.core.settings.roads import RoadsSettings


class OptimizerSettings(Settings):
    """Whatever is left unset takes the model's own choice."""

    name: Literal["auto", "lbfgs", "adam", "em"] = "auto"
    lr: PositiveFloat | None = None
    batch_size: PositiveInt | None = None
    steps: PositiveInt | None = None
    patience: PositiveInt | None = None
    tolerance: NonNegativeFloat | None = None


class TrainerSettings(Settings):
    max_epochs: NonNegativeInt = 200
    accelerator: Literal["cpu", "gpu", "cuda", "auto"] = "cpu"
    devices: PositiveInt = 1
    num_nodes: PositiveInt = 1
    strategy: Literal["auto", "ddp"] = "auto"
    progress_bar: bool = True


class TrainSettings(RunSettings):
    model: SerializeAsAny[ModelSettings]
    data: DataSettings = DataSettings()
    raster: RasterSettings = RasterSettings()
    roads: RoadsSettings = RoadsSettings()
    optimizer: OptimizerSettings = OptimizerSettings()
    trainer: TrainerSettings = TrainerSettings()
    resume: str | None = None

    @classmethod
    def parse(cls, values: Mapping[str, Any], within: str = "") -> Self:
        """The model's own settings come last, since only they need torch."""
        given = values.get("model")
        if not isinstance(given, Mapping):
            return super().parse(values, within)
        shared = super().parse({**values, "model": {"name": given.get("name")}}, within)
        kind = lookup("model", shared.model.name)
        if not hasattr(kind, "family"):
            raise InputError(f"model={shared.model.name} must subclass convhawkes.PointModel.")
        return shared.model_copy(update={"model": kind.Settings.parse(given, "model")})
