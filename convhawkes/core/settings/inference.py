"""Settings of the verbs that start from a checkpoint."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from convhawkes.core.settings.base import RunSettings, Settings
from convhawkes.core.settings.data import Box, Names


class CheckpointSettings(RunSettings):
    checkpoint: str
    events: str | None = None
    images: Names | None = None
    device: str = "cpu"


class EvaluateSettings(RunSettings):
    checkpoint: Names = Field(min_length=1)
    events: str | None = None
    device: str = "cpu"
    paths: PositiveInt = 200


class Tiles(Settings):
    """The street map that a reader of forecast.html may turn on."""

    url: str | None = Field(
        "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
        pattern=r"^https?://[\w.:-]+/\S*\{z\}\S*$",
    )
    credit: str = "© OpenStreetMap contributors"


class ForecastSettings(CheckpointSettings):
    horizon: PositiveFloat
    start: float | str | None = None
    paths: PositiveInt = 1000
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = [0.05, 0.5, 0.95]
    bounds: Box | None = None
    region: str | None = None
    areas: str | None = None
    area_name: str | None = None
    show_events: bool = True
    tiles: Tiles = Tiles()
    csep: bool = False


class Noise(Settings):
    """Observation noise for simulated counts."""

    detection: float = Field(1.0, ge=0, le=1)
    false_positives: NonNegativeFloat = 0.0


class SimulateSettings(CheckpointSettings):
    horizon: PositiveFloat
    start: float | str | None = None
    noise: Noise = Noise()


class ExportSettings(RunSettings):
    checkpoint: str
    keep_events: bool = False
