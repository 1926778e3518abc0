"""Settings of the district model."""

from typing import Literal

from convhawkes.settings.base import Settings


class DistrictSettings(Settings):
    name: Literal["district"]
