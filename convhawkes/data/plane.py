"""The local equal-area plane, in km, where the models work."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import Transformer

from convhawkes.arrays import Floats

PLANAR = "planar"


@dataclass(frozen=True)
class Plane:
    crs: str  # of the user's file, or PLANAR
    projection: str | None  # PROJ string of the plane, in metres; None when planar

    @cached_property
    def _transformer(self) -> Transformer:
        return Transformer.from_crs(self.crs, self.projection, always_xy=True)

    def to_km(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
        if self.projection is None:
            return x, y
        east, north = self._transformer.transform(x, y)
        return np.asarray(east) / 1000, np.asarray(north) / 1000

    def from_km(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
        if self.projection is None:
            return x, y
        east, north = self._transformer.transform(x * 1000, y * 1000, direction="INVERSE")
        return np.asarray(east), np.asarray(north)
