"""Settings of the network model."""

from typing import Literal

from convhawkes.settings.base import Settings


class NetworkSettings(Settings):
    name: Literal["network"]
