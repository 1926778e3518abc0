"""Settings of `train`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    ConfigDict,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SerializeAsAny,
    field_validator,
    model_validator,
)

from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup
from convhawkes.core.settings.base import ModelSettings, RunSettings, Settings
from convhawkes.core.settings.data import DataSettings, RasterSettings
from convhawkes.core.settings.roads import RoadsSettings

NO_FLOAT64 = "Apple's MPS has no float64, which times and likelihoods need"

# Arguments of the Trainer that have a setting of their own, or that no setting can express.
_SET_ELSEWHERE = {
    "logger": "choose loggers with logger=NAME",
    "callbacks": "choose callbacks with callbacks=NAME",
    "default_root_dir": "choose the folder with out=DIR",
    "enable_checkpointing": "a run always saves, so that it can be resumed",
    "plugins": "give plugins to a Trainer of your own, in Python",
}

Options = dict[str, dict[str, Any]]  # by registered name, the arguments of its constructor


class OptimizerSettings(Settings):
    """Whatever is left unset takes the model's own choice."""

    name: Literal["auto", "lbfgs", "adam", "em"] = "auto"
    lr: PositiveFloat | None = None
    batch_size: PositiveInt | None = None
    steps: PositiveInt | None = None
    patience: PositiveInt | None = None
    tolerance: NonNegativeFloat | None = None


class TrainerSettings(Settings):
    """Every key but `progress_bar`, listed here or not, is passed to Lightning's Trainer."""

    model_config = ConfigDict(extra="allow")

    max_epochs: NonNegativeInt = 200
    accelerator: Literal["cpu", "gpu", "cuda", "auto"] = "cpu"
    devices: PositiveInt | Literal["auto", -1] | list[NonNegativeInt] = 1
    num_nodes: PositiveInt = 1
    strategy: str = "auto"
    progress_bar: bool = True

    @field_validator("accelerator", mode="before")
    @classmethod
    def _has_float64(cls, accelerator: Any) -> Any:
        if accelerator == "mps":
            raise ValueError(f"{NO_FLOAT64}; use trainer=cpu")
        return accelerator

    @model_validator(mode="after")
    def _none_set_elsewhere(self) -> Self:
        for name in _SET_ELSEWHERE.keys() & (self.model_extra or {}).keys():
            raise ValueError(f"drop trainer.{name}; {_SET_ELSEWHERE[name]}")
        return self

    @property
    def distributed(self) -> bool:
        """Whether the Trainer may start several processes."""
        if self.devices in ("auto", -1):
            return self.accelerator != "cpu" or self.num_nodes > 1
        devices = len(self.devices) if isinstance(self.devices, list) else int(self.devices)
        return devices * self.num_nodes > 1


class SourceSettings(RunSettings):
    """Where the events, rasters and roads come from."""

    data: DataSettings = DataSettings()
    raster: RasterSettings = RasterSettings()
    roads: RoadsSettings = RoadsSettings()

    @classmethod
    def from_arguments(cls, events: Any, arguments: Mapping[str, Any]) -> Self:
        """Parse a Python call, in which `events` may be a path and `model` a name."""
        values = _with_text_paths(dict(arguments))
        if isinstance(values.get("model"), str):
            values["model"] = {"name": values["model"]}
        if isinstance(events, str | Path | list):
            values["data"] = {**values.get("data", {}), "path": _with_text_paths(events)}
        return cls.with_plugins(values)


class TrainSettings(SourceSettings):
    model: SerializeAsAny[ModelSettings]
    optimizer: OptimizerSettings = OptimizerSettings()
    trainer: TrainerSettings = TrainerSettings()
    logger: Options = {"tensorboard": {}}
    callbacks: Options = {}
    resume: str | None = None
    init_from: str | None = None
    refit: bool = True

    @field_validator("logger", "callbacks", mode="before")
    @classmethod
    def _names_alone(cls, given: Any) -> Any:
        if not given:
            return {}
        names = [given] if isinstance(given, str) else given
        return {name: {} for name in names} if isinstance(names, list) else given

    @field_validator("logger", "callbacks")
    @classmethod
    def _names_no_code(cls, given: Options) -> Options:
        if any("_target_" in options for options in given.values()):
            raise ValueError("_target_ is not followed; register your class, and give its name")
        return given

    @classmethod
    def parse(cls, values: Mapping[str, Any], within: str = "") -> Self:
        """Validate the shared settings first and the model's last, since only those need torch."""
        given = values.get("model")
        if not isinstance(given, Mapping):
            return super().parse(values, within)
        shared = super().parse({**values, "model": {"name": given.get("name")}}, within)
        kind = lookup("model", shared.model.name)
        if not hasattr(kind, "family"):
            raise InputError(f"model={shared.model.name} must subclass convhawkes.PointModel.")
        return shared.model_copy(update={"model": kind.Settings.parse(given, "model")})


def _with_text_paths(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_text_paths(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_text_paths(item) for item in value]
    return str(value) if isinstance(value, Path) else value
