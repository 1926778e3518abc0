"""Settings of the road network and the road models."""

from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from convhawkes.settings.base import Settings

_CUTOFF_SECONDS = {"drive": 180.0, "walk": 900.0}


class RoadColumns(Settings):
    kind: str | None = None
    speed: str | None = None
    oneway: str | None = None


class RoadsSettings(Settings):
    path: str | None = None
    cell_km: PositiveFloat = 0.25
    cutoff_seconds: PositiveFloat | None = None
    mode: Literal["drive", "walk"] = "drive"
    distance: Literal["road", "straight"] = "road"
    crs: str | None = None
    columns: RoadColumns = RoadColumns()
    speed_unit: Literal["kmh", "mph"] = "kmh"
    speeds: dict[str, NonNegativeFloat] | None = None
    default_kmh: PositiveFloat = 30.0
    walk_kmh: PositiveFloat = 5.0
    join_metres: NonNegativeFloat = 5.0
    join_crossings: bool | None = None
    snap_km: NonNegativeFloat = 0.5

    @property
    def cutoff(self) -> float:
        return self.cutoff_seconds or _CUTOFF_SECONDS[self.mode]


class RoadModelSettings(Settings):
    name: Literal["road", "road_neural"]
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

    @model_validator(mode="after")
    def _some_lag_weight(self) -> Self:
        if self.lag_weights is not None and not any(self.lag_weights):
            raise ValueError("lag_weights needs a weight above 0; for no excitation set lags=0")
        return self

    @property
    def kernel_name(self) -> str:
        return self.kernel or ("neural" if self.name == "road_neural" else "exponential")
