"""Settings of the point-process models."""

from typing import Literal

from convhawkes.settings.base import Settings


class PointSettings(Settings):
    name: Literal["hpp"]
