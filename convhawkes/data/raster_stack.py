"""Raster channels on the model's grid, and when each image holds."""

from dataclasses import dataclass

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.schedule import Schedule


@dataclass(frozen=True)
class Scaling:
    """How one channel's values were scaled, so that later images can be scaled alike."""

    layer: str  # the file, or sequence of files, that the channel came from
    knee: float = 0.0  # if positive, values well above it were put on a log scale
    centre: float = 0.0
    spread: float = 1.0
    classes: tuple[float, ...] = ()  # the layer's class codes, if it holds classes

    def apply(self, values: Floats) -> Floats:
        values = np.arcsinh(values / self.knee) if self.knee else values
        return np.nan_to_num((values - self.centre) / self.spread)


@dataclass(frozen=True)
class RasterStack:
    """L images of C channels.

    `breaks` and `order` are those of `Schedule`. A climatology names its twelve images again and
    again in `order`.
    """

    values: Floats  # (L, C, H, W) float32, scaled, 0 where there is no data; row 0 southmost
    channels: tuple[str, ...]
    breaks: Floats  # (K - 1,) days, increasing
    order: Ints  # (K,)
    scalings: tuple[Scaling, ...] = ()  # one for each channel, if read from files

    @classmethod
    def still(cls, values: Floats, channels: tuple[str, ...]) -> "RasterStack":
        """One image, (C, H, W), for all time."""
        return cls(values[None].astype(np.float32), channels, np.empty(0), np.zeros(1, np.int64))

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.breaks, self.order)
