"""Settings of the point-process models."""

from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from convhawkes.core.settings.base import ModelSettings, PartSettings, Settings

Part = Annotated[
    PartSettings, BeforeValidator(lambda part: {"name": part} if isinstance(part, str) else part)
]
_CNN = PartSettings.model_validate({"name": "cnn", "layers": 3, "units": 3, "filter_size": 3})


class PointSettings(ModelSettings):
    forecast: Literal["horizon", "branching"] = "branching"


class HawkesSettings(PointSettings):
    temporal: Part = PartSettings(name="exponential")
    spatial: Part = PartSettings(name="gaussian")
    compiled: bool = True


class LearnedRasterSettings(PointSettings):
    """Settings of a model that learns from rasters by response curves and by an encoder."""

    encoder: Part = _CNN
    response: bool = True
    gate: bool | None = None

    @property
    def gated(self) -> bool:
        """Whether the encoder must gain on held-out events to be kept. By default only `cnn`."""
        return self.encoder.name == _CNN.name if self.gate is None else self.gate


class ConvHawkesSettings(HawkesSettings, LearnedRasterSettings):
    weight_decay: NonNegativeFloat = 1.0
    basis: Literal["pixel", "gaussian"] = "pixel"
    basis_width: float = Field(0.7, ge=0.6, le=10)

    @model_validator(mode="after")
    def _closed_form(self) -> Self:
        if self.basis == "gaussian" and self.spatial.name != "gaussian":
            raise ValueError("basis=gaussian needs spatial=gaussian. Use model.basis=pixel")
        return self


class DmppSettings(PointSettings):
    encoder: Part = _CNN
    weight_decay: NonNegativeFloat = 1.0
    time_points: PositiveInt = 20
    rank: PositiveInt = 4


class RmtppSettings(PointSettings):
    hidden: PositiveInt = 32


class MultiscaleSettings(LearnedRasterSettings):
    weight_decay: NonNegativeFloat = 8.0
    smoothness: NonNegativeFloat = 1.0
    rate_ratio: float = Field(4.0, ge=1.2)
    width_ratio: float = Field(2.2, ge=1.2)
    mark_levels: PositiveInt = 4
    crowding_levels: PositiveInt = 5
    density: bool = True
    calendar: bool = True
    forecast: Literal["horizon", "branching"] = "horizon"
    table_size: PositiveInt = 150_000_000
    compiled: bool = True


class NeuralSettings(MultiscaleSettings):
    history: Part = PartSettings(name="mlp")
    units: PositiveInt = 128
    noise: NonNegativeFloat = 0.8
    shrinkage: NonNegativeFloat = 100.0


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


class EtasSettings(PointSettings):
    mark_step: NonNegativeFloat = 0.0
    mark_origin: float | None = None
    whole_plane: bool = False
    start: EtasParameters | None = None
    compiled: bool = True
