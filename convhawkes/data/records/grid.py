"""The pixels that cover the region."""

from dataclasses import dataclass, replace

import numpy as np

from convhawkes.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Grid:
    """A box in km, cut into pixels. Row 0 is southmost. The region is the pixels in `mask`."""

    west: float
    south: float
    east: float
    north: float
    mask: Bools  # (H, W)

    @property
    def shape(self) -> tuple[int, int]:
        return self.mask.shape[0], self.mask.shape[1]

    @property
    def x_edges(self) -> Floats:
        return np.linspace(self.west, self.east, self.shape[1] + 1)

    @property
    def y_edges(self) -> Floats:
        return np.linspace(self.south, self.north, self.shape[0] + 1)

    @property
    def pixel_km(self) -> tuple[float, float]:
        """A pixel's width and height."""
        return (self.east - self.west) / self.shape[1], (self.north - self.south) / self.shape[0]

    @property
    def pixel_area(self) -> float:
        return self.pixel_km[0] * self.pixel_km[1]

    @property
    def area(self) -> float:
        return self.pixel_area * int(self.mask.sum())

    def refined(self, split: int) -> "Grid":
        """The same region, with each pixel cut into `split` by `split`."""
        return replace(self, mask=self.mask.repeat(split, 0).repeat(split, 1))

    def centres(self) -> tuple[Floats, Floats]:
        """x and y of every pixel's centre, each (H, W)."""
        width, height = self.pixel_km
        x, y = np.meshgrid(self.x_edges[:-1] + width / 2, self.y_edges[:-1] + height / 2)
        return x, y

    def pixel(self, x: Floats, y: Floats) -> Ints:
        """The flat index, row * W + column, of the pixel under each point, or the nearest one."""
        rows, columns = self.shape
        width, height = self.pixel_km
        row = np.clip((y - self.south) / height, 0, rows - 1).astype(np.int64)
        return row * columns + np.clip((x - self.west) / width, 0, columns - 1).astype(np.int64)

    def contains(self, x: Floats, y: Floats) -> Bools:
        boxed = (x >= self.west) & (x <= self.east) & (y >= self.south) & (y <= self.north)
        return boxed & self.mask.ravel()[self.pixel(x, y)]
