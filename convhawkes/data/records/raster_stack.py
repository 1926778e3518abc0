"""Raster channels on the model's grid or a finer one, and when each image holds."""

from dataclasses import dataclass, replace

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.schedule import Schedule


@dataclass(frozen=True)
class Scaling:
    """A channel's scaling, (asinh(x / knee) - centre) / spread, kept for later images."""

    layer: str  # the file, or sequence of files, that the channel came from
    knee: float = 0.0  # values well above it are on a log scale; if 0, x replaces asinh(x / knee)
    centre: float = 0.0
    spread: float = 1.0
    classes: tuple[float, ...] = ()  # the layer's class codes, if it holds classes

    def apply(self, values: Floats) -> Floats:
        values = np.arcsinh(values / self.knee) if self.knee else values
        return np.nan_to_num((values - self.centre) / self.spread)

    def undo(self, scaled: Floats) -> Floats:
        values = scaled * self.spread + self.centre
        return np.sinh(values) * self.knee if self.knee else values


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

    @property
    def name(self) -> str:
        """The name of the first layer."""
        return self.scalings[0].layer if self.scalings else self.channels[0]

    def split(self, grid: Grid) -> int:
        """The refinement factor: how many of its pixels span one side of a pixel of `grid`."""
        return self.values.shape[2] // grid.shape[0]

    def locate(self, grid: Grid, points: Events) -> Ints:
        """Each point's flat index into one channel's (L, H, W) values, by its time and place."""
        fine = replace(grid, mask=np.broadcast_to(True, self.values.shape[2:]))
        return self.schedule.at(points.t) * fine.mask.size + fine.pixel(points.x, points.y)

    def averaged(self, grid: Grid) -> "RasterStack":
        """The stack averaged over blocks of pixels, down to the resolution of `grid`."""
        rows, columns = grid.shape
        split = self.split(grid)
        blocks = self.values.reshape(*self.values.shape[:2], rows, split, columns, split)
        return replace(self, values=blocks.mean(3).mean(4)) if split > 1 else self
