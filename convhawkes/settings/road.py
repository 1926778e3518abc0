"""Settings of the road models."""

from typing import Literal

from convhawkes.settings.base import Settings


class RoadsSettings(Settings):
    path: str | None = None


class RoadModelSettings(Settings):
    name: Literal["road", "road_neural"]
