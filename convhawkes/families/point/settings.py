"""Settings of the point-process models."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from convhawkes.core.settings.base import Settings


class PartSettings(Settings):
    """A registered part's name. Every other key is an option of its constructor."""

    model_config = ConfigDict(extra="allow")
    name: str

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


Part = Annotated[
    PartSettings, BeforeValidator(lambda part: {"name": part} if isinstance(part, str) else part)
]
_CNN = PartSettings.model_validate({"name": "cnn", "layers": 3, "units": 3, "filter_size": 3})


class HppSettings(Settings):
    name: Literal["hpp"]


class KernelSettings(Settings):
    temporal: Part = PartSettings(name="exponential")
    spatial: Part = PartSettings(name="gaussian")
    compiled: bool = True


class HawkesSettings(KernelSettings):
    name: Literal["hawkes"]


class ConvHawkesSettings(KernelSettings):
    name: Literal["convhawkes"]
    encoder: Part = _CNN
    weight_decay: NonNegativeFloat = 1.0
    basis: Literal["pixel", "gaussian"] = "pixel"
    basis_width: float = Field(0.7, ge=0.6, le=10)

    @model_validator(mode="after")
    def _closed_form(self) -> Self:
        if self.basis == "gaussian" and self.spatial.name != "gaussian":
            raise ValueError("basis=gaussian needs spatial=gaussian. Use model.basis=pixel")
        return self


class DmppSettings(Settings):
    name: Literal["dmpp"]
    encoder: Part = _CNN
    weight_decay: NonNegativeFloat = 1.0
    time_points: PositiveInt = 20
    rank: PositiveInt = 4


class RmtppSettings(Settings):
    name: Literal["rmtpp"]
    hidden: PositiveInt = 32


class MultiscaleSettings(Settings):
    name: Literal["multiscale"]
    encoder: Part = _CNN
    weight_decay: NonNegativeFloat = 8.0
    smoothness: NonNegativeFloat = 1.0
    rate_ratio: float = Field(4.0, ge=1.2)
    width_ratio: float = Field(2.2, ge=1.2)
    mark_levels: PositiveInt = 4
    crowding_levels: PositiveInt = 5
    density: bool = True
    calendar: bool = True
    table_size: PositiveInt = 150_000_000
    compiled: bool = True


class EtasParameters(Settings):
    log10_mu: float
    log10_k0: float
    log10_c: float
    log10_tau: float
    log10_d: float
    a: float
    omega: float = Field(gt=-1)
    gamma: float
    rho: PositiveFloat


class EtasSettings(Settings):
    name: Literal["etas"]
    mark_step: NonNegativeFloat = 0.0
    mark_origin: float | None = None
    whole_plane: bool = False
    start: EtasParameters | None = None
    compiled: bool = True


PointSettings = (
    HppSettings
    | HawkesSettings
    | ConvHawkesSettings
    | DmppSettings
    | RmtppSettings
    | MultiscaleSettings
    | EtasSettings
)
