"""Settings of the road models."""

from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from convhawkes.core.settings.base import ModelSettings
from convhawkes.core.settings.data import Text


class RoadModelSettings(ModelSettings):
    kernel: str | None = None
    kernel_options: dict[str, Any] | None = None
    monotone: bool = True
    likelihood: Literal["poisson", "negbin"] = "negbin"
    lags: int = Field(default=14, ge=0, le=2000)
    lag_decay: NonNegativeFloat = 0.3
    lag_weights: list[NonNegativeFloat] | None = None
    learn_lags: bool = True
    shrinkage: PositiveFloat | None = None
    smooth: bool = True
    weekday: bool = True
    season: NonNegativeInt = 2
    epidemic: bool | None = None
    population: Text | None = None
    detection: Text | None = None

    @model_validator(mode="after")
    def _some_lag_weight(self) -> Self:
        if self.lag_weights is not None and not any(self.lag_weights):
            raise ValueError("lag_weights needs a weight above 0; for no excitation set lags=0")
        return self

    @property
    def kernel_name(self) -> str:
        return self.kernel or ("neural" if self.name == "road_neural" else "exponential")
