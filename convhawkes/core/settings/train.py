"""Settings of `train`."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from convhawkes.core.settings.base import RunSettings, Settings
from convhawkes.core.settings.data import DataSettings, RasterSettings
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.families.district.settings import DistrictSettings
from convhawkes.families.network.settings import NetworkSettings
from convhawkes.families.point.settings import PointSettings
from convhawkes.families.road.settings import RoadModelSettings

ModelSettings = PointSettings | RoadModelSettings | NetworkSettings | DistrictSettings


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
    model: Annotated[ModelSettings, Field(discriminator="name")]
    data: DataSettings = DataSettings()
    raster: RasterSettings = RasterSettings()
    roads: RoadsSettings = RoadsSettings()
    optimizer: OptimizerSettings = OptimizerSettings()
    trainer: TrainerSettings = TrainerSettings()
    resume: str | None = None
