"""Settings of the verbs that start from a checkpoint."""

import re
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveInt, field_validator

from convhawkes.core.settings.base import RunSettings, Settings
from convhawkes.core.settings.data import Box, DataSettings, Names
from convhawkes.core.settings.lengths import Length


class CheckpointSettings(RunSettings):
    checkpoint: str
    events: str | None = None
    images: Names | None = None
    device: str = "cpu"


class EvaluateSettings(RunSettings):
    checkpoint: Names = Field(min_length=1)
    events: str | None = None
    device: str = "cpu"
    horizon: Length | None = None
    origins: int = Field(40, ge=3)
    paths: PositiveInt = 200


class ScoreSettings(RunSettings):
    forecast: Names = Field(min_length=1)
    events: Names = Field(min_length=1)
    data: DataSettings = DataSettings()


class Tiles(Settings):
    """The street map that a reader of forecast.html may turn on."""

    url: str | None = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
    credit: str = "© OpenStreetMap contributors"

    @field_validator("url")
    @classmethod
    def _addresses_tiles(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://[\w.:-]+/\S*\{z\}\S*", url):
            raise ValueError("give an address like https://HOST/{z}/{x}/{y}.png, or null")
        return url


class PageSettings(Settings):
    """What a forecast's files show."""

    title: str | None = None
    noun: str = "events"
    hub: bool = False
    show_events: bool = True
    tiles: Tiles = Tiles()


class ForecastSettings(CheckpointSettings, PageSettings):
    horizon: Length
    step: Length | None = None
    start: float | str | None = None
    paths: PositiveInt = 1000
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = [0.05, 0.5, 0.95]
    bounds: Box | None = None
    region: str | None = None
    areas: str | None = None
    area_name: str | None = None
    csep: bool = False
    fine: bool = False


class Noise(Settings):
    """Observation noise for simulated counts."""

    detection: float = Field(1.0, ge=0, le=1)
    false_positives: NonNegativeFloat = 0.0


class SimulateSettings(CheckpointSettings):
    horizon: Length
    start: float | str | None = None
    noise: Noise = Noise()


class ExportSettings(RunSettings):
    checkpoint: str
    keep_events: bool = False
