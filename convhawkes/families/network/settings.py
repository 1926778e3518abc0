"""Settings of the network model."""

from typing import Literal

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat

from convhawkes.core.settings.base import ModelSettings


class NetworkSettings(ModelSettings):
    kernel: Literal["gaussian", "two_width", "power_law", "none"] = "gaussian"
    bandwidth_km: PositiveFloat | None = None
    declustering: NonNegativeInt = 0
    l1: NonNegativeFloat = 0.0
    links: str = "all"
