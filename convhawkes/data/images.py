"""Raster channels on the model's grid, and when each image holds."""

from dataclasses import dataclass

import numpy as np

from convhawkes.arrays import Floats, Ints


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
class Images:
    """L images of C channels.

    Image `order[k]` holds from `breaks[k - 1]` to `breaks[k]`; the first also holds before and
    the last after. A climatology names its twelve images again and again in `order`.
    """

    values: Floats  # (L, C, H, W) float32, scaled, 0 where there is no data; row 0 southmost
    channels: tuple[str, ...]
    breaks: Floats  # (K - 1,) days, increasing
    order: Ints  # (K,)
    scalings: tuple[Scaling, ...] = ()  # one for each channel, if read from files

    @classmethod
    def still(cls, values: Floats, channels: tuple[str, ...]) -> "Images":
        """One image, (C, H, W), for all time."""
        return cls(values[None].astype(np.float32), channels, np.empty(0), np.zeros(1, np.int64))

    def at(self, t: Floats) -> Ints:
        """The image that holds at each time."""
        return self.order[np.searchsorted(self.breaks, t, side="right")]

    def periods(self, start: float, end: float) -> list[tuple[float, float, int]]:
        """Cut [start, end) into (start, end, image) pieces."""
        edges = np.r_[start, self.breaks[(self.breaks > start) & (self.breaks < end)], end]
        images = self.at(edges[:-1]).tolist()
        return list(zip(edges[:-1].tolist(), edges[1:].tolist(), images, strict=True))
