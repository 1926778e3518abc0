"""Settings that say how to read events and rasters."""

import codecs
from datetime import date
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, NonNegativeFloat, field_validator, model_validator

from convhawkes.core.settings.base import Settings


def _as_text(value: Any) -> Any:
    """Paths and datetimes from Python, as the text that a checkpoint can hold."""
    return str(value) if isinstance(value, PurePath | date) else value


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float | PurePath) else value


Text = Annotated[str, BeforeValidator(_as_text)]
Names = Annotated[list[Text], BeforeValidator(as_list)]
Values = Annotated[list[bool | int | float | Text | None], BeforeValidator(as_list)]
Box = tuple[float, float, float, float]  # west, south, east, north

_TIME_FORMATS = (
    *("day_first", "month_first", "year_first", "days", "hours", "minutes", "seconds", "years"),
    *("unix_s", "unix_ms", "unix_us", "unix_ns", "excel", "compact"),
    *("weeks", "iso_week", "mmwr_week"),
)


class Columns(Settings):
    time: Names | None = Field(default=None, min_length=1, max_length=6)
    x: str | None = None
    y: str | None = None
    point: str | None = None
    mark: str | None = None
    node: str | None = None
    type: str | None = None
    features: Names | None = None
    count: str | None = None
    reported: str | None = None
    id: str | None = None
    until: str | None = None
    time_precision: str | None = None
    place_precision: str | None = None

    @model_validator(mode="after")
    def _one_kind_of_place(self) -> Self:
        if self.point and (self.x or self.y):
            raise ValueError("give either point, or x and y")
        if self.x and self.x == self.y:
            raise ValueError("x and y name the same column; for whole points use point")
        return self


class ResolutionSettings(Settings):
    days: NonNegativeFloat | None = None
    km: NonNegativeFloat | None = None


class PrecisionCodes(Settings):
    days: dict[str, NonNegativeFloat] | None = None
    km: dict[str, NonNegativeFloat] | None = None


class DataSettings(Settings):
    path: Text | list[Text] | None = None
    columns: Columns = Columns()
    optional: Names = []
    ignore: Names = []
    cumulative: bool | None = None
    missing: Literal["unobserved", "zero"] = "unobserved"
    time_format: str | None = None
    timezone: str | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    crs: str | None = None
    hemisphere: Literal["N", "S", "E", "W", "NE", "NW", "SE", "SW"] | None = None
    bounds: Box | None = None
    region: Text | None = None
    start: float | Text | None = None
    end: float | Text | None = None
    where: dict[str, Values] | None = None
    train_start: float | Text | None = None
    val_start: float | Text | None = None
    test_start: float | Text | None = None
    resolution: ResolutionSettings = ResolutionSettings()
    precision: PrecisionCodes = PrecisionCodes()
    bin: str | None = None
    areas: Text | None = None
    area_name: str | None = None

    @field_validator("path")
    @classmethod
    def _given_path(cls, path: str | list[str] | None) -> str | list[str] | None:
        if path in ("", []):  # a preset for the user's own file
            raise ValueError("give the file to read, as in data.path=events.csv")
        return path

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, form: str | None) -> str | None:
        if form is not None and "%" not in form and form not in _TIME_FORMATS:
            raise ValueError(
                f"give a pattern such as %d/%m/%Y, or one of {', '.join(_TIME_FORMATS)}"
            )
        return form

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        try:
            return zone and ZoneInfo(zone).key
        except (KeyError, ValueError, OSError):
            raise ValueError("give a zone's name, such as America/Chicago or UTC") from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            return encoding and codecs.lookup(encoding).name
        except LookupError:
            raise ValueError("give an encoding's name, such as cp1251 or shift_jis") from None

    @model_validator(mode="after")
    def _one_region(self) -> Self:
        if self.bounds and self.region:
            raise ValueError("give either bounds or region; set the other to null")
        return self


class RasterSettings(Settings):
    paths: Names = []
    size: int = Field(default=120, ge=1)
    crs: str | None = None
    bounds: Box | None = None
    classes: Names = []
    continuous: Names = []
    monthly: Names = []
    fine_size: int | None = Field(default=None, ge=1)
    exposure: Text | None = None
    mask: Text | None = None
    exclude: Text | None = None

    @property
    def offsets(self) -> dict[str, str]:
        """The files that fix a factor on the intensity, by setting."""
        files = {"exposure": self.exposure, "mask": self.mask, "exclude": self.exclude}
        return {name: path for name, path in files.items() if path is not None}
