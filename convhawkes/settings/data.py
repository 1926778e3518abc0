"""Settings that say how to read events and rasters."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, NonNegativeFloat

from convhawkes.settings.base import Settings

Names = Annotated[list[str], BeforeValidator(lambda one: [one] if isinstance(one, str) else one)]
Box = tuple[float, float, float, float]  # west, south, east, north


class Columns(Settings):
    time: Names | None = None
    x: str | None = None
    y: str | None = None
    point: str | None = None
    mark: str | None = None
    node: str | None = None


class ResolutionSettings(Settings):
    days: NonNegativeFloat | None = None
    km: NonNegativeFloat | None = None


class DataSettings(Settings):
    path: str | None = None
    columns: Columns = Columns()
    crs: str | None = None
    bounds: Box | None = None
    region: str | None = None
    start: float | str | None = None
    end: float | str | None = None
    where: dict[str, list[Any]] | None = None
    train_start: float | str | None = None
    val_start: float | str | None = None
    test_start: float | str | None = None
    resolution: ResolutionSettings = ResolutionSettings()
    bin: str | None = None


class RasterSettings(Settings):
    paths: Names = []
    size: int = Field(120, ge=1)
