"""Settings of the district model."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from convhawkes.core.settings.base import ModelSettings, Settings
from convhawkes.core.settings.data import Names


class CovariateSettings(Settings):
    columns: Names = []
    path: str | None = None

    @model_validator(mode="after")
    def _names_its_columns(self) -> Self:
        if self.path is not None and not self.columns:
            raise ValueError("say which columns to use, with model.covariates.columns=[NAME,...]")
        return self


class McmcSettings(Settings):
    chains: int = Field(default=4, ge=2)
    warmup: int = Field(default=100, ge=10)
    draws: int = Field(default=250, ge=10)
    target_accept: float = Field(default=0.8, gt=0, lt=1)


class DistrictSettings(ModelSettings):
    correlation: Literal["none", "constant", "changing"] = "changing"
    pairwise: bool | None = None
    block_days: PositiveFloat = 365.25
    seasons: list[PositiveFloat] | None = None
    harmonics: PositiveInt = 6
    own_seasons: bool | None = None
    shocks: bool = True
    likelihood: Literal["poisson", "negbin"] = "poisson"
    covariates: CovariateSettings = CovariateSettings()
    moving_average: PositiveInt = 1
    priors: Literal["scaled", "paper"] = "scaled"
    two_stage: bool = False
    inference: Literal["variational", "mcmc"] = "variational"
    mcmc: McmcSettings = McmcSettings()

    @property
    def needs_pairs(self) -> bool:
        return self.inference == "mcmc" or self.two_stage or self.priors == "paper"

    @model_validator(mode="after")
    def _has_the_pairs_it_needs(self) -> Self:
        if self.pairwise is False and self.needs_pairs:
            raise ValueError("mcmc, two_stage and priors=paper need pairwise=true")
        return self
