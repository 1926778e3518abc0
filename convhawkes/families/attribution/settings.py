"""Settings of `convhawkes attribute`."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from convhawkes.core.settings.base import RunSettings, Settings
from convhawkes.core.settings.data import DataSettings

Score = Literal["ratio", "lambda", "probability", "forward_backward", "ssb"]
Treatment = Literal["excluded", "included", "equal", "oracle"]
Method = Literal["posterior", Score, Treatment]


class CandidateSettings(Settings):
    column: str | None = None
    separator: str = Field(";", min_length=1)
    sides: str | None = Field(None, min_length=1)


class PosteriorSettings(Settings):
    sweeps: int = Field(400, ge=2)
    warmup: NonNegativeInt = 100
    location: bool = True


class ScoreSettings(Settings):
    iterations: PositiveInt = 100
    tolerance: PositiveFloat = 1e-3


class AttributeSettings(RunSettings):
    data: DataSettings = DataSettings()
    method: Method = "posterior"
    hide: float | None = Field(None, gt=0, lt=1)
    top: PositiveInt | None = None
    candidates: CandidateSettings = CandidateSettings()
    posterior: PosteriorSettings = PosteriorSettings()
    score: ScoreSettings = ScoreSettings()

    @property
    def uses_places(self) -> bool:
        return self.method == "posterior" and self.posterior.location

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.data.path is None:
            if self.data != DataSettings() or self.candidates.column is not None:
                raise ValueError("data and candidates settings need a file. Add data.path=FILE")
        elif self.method == "oracle" and self.hide is None:
            raise ValueError("method=oracle uses labels that were hidden. Add hide=0.1")
        return self
