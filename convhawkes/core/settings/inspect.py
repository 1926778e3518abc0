"""Settings of `inspect`."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import ConfigDict

from convhawkes.core.settings.base import ModelSettings
from convhawkes.core.settings.train import TrainSettings


class _UncheckedModel(ModelSettings):
    model_config = ConfigDict(extra="allow")


class InspectSettings(TrainSettings):
    """The settings of `train`, with the model's left unchecked because that needs torch."""

    model: _UncheckedModel

    @classmethod
    def parse(cls, values: Mapping[str, Any], within: str = "") -> Self:
        return super(TrainSettings, cls).parse(values, within)
