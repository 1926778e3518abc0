"""Settings of `backtest`."""

from pydantic import Field, PositiveFloat, PositiveInt

from convhawkes.core.settings.base import Settings
from convhawkes.core.settings.train import TrainSettings


class FoldSettings(Settings):
    folds: PositiveInt = 4
    horizon: PositiveInt = 7
    step: PositiveInt | None = None
    paths: PositiveInt = 500
    hot_spot_share: float = Field(default=0.1, gt=0, le=1)
    hot_spot_km2: PositiveFloat | None = None
    quick: bool = False


class BacktestSettings(TrainSettings):
    backtest: FoldSettings = FoldSettings()
