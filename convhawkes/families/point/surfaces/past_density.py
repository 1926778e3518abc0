"""Kernel density estimates of past places, as a background that follows the events."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.surfaces.basis import PixelBasis

_PERIODS = 8  # into which training is cut; the densities are updated after each
_WIDTHS = (1.0, 3.0, 9.0)  # in its own pixels


@dataclass(frozen=True)
class Density:
    """Each period's uses only the events before it, or the training fit would be too good."""

    values: Floats  # (periods, widths, h, w), relative to a uniform density
    breaks: Floats
    block: int  # pixels of the grid on the side of one of its own

    @classmethod
    def of(
        cls,
        events: Events,
        training: Events,
        end: float,
        grid: Grid,
        side: int = 128,
        filled: bool = False,
    ) -> Self:
        """In periods with equal shares of the `training` events, on at most `side` pixels.

        If `filled`, the first period, which has no past, takes the events after it. That is for
        a model with no slow kernel to stand for hot spots there.
        """
        block = math.ceil(max(grid.shape) / side)
        basis = PixelBasis.blocks(grid, block)
        breaks = np.r_[training.t[np.unique(np.arange(_PERIODS) * len(training) // _PERIODS)], end]
        cell, cells = basis.locate(events.x, events.y), math.prod(basis.shape)
        values, seen_by = [], np.r_[0, np.searchsorted(events.t, breaks)]
        for period, seen in enumerate(seen_by):
            used = cell[seen_by[2] :] if filled and period < 2 else cell[:seen]
            counts = np.bincount(used, minlength=cells).reshape(basis.shape) + 1 / cells
            smooth = np.stack([gaussian_filter(counts, width) for width in _WIDTHS])
            values.append(smooth / smooth.mean((1, 2), keepdims=True))
        return cls(np.stack(values).astype(np.float32), breaks, block)

    def flattened(self, grid: Grid) -> "Density":
        """For export, since undoing the blur would give every event's pixel."""
        means = self.values[-1:].mean((2, 3), np.float64, keepdims=True).astype(np.float32)
        return Density(means, self.breaks[:0], max(grid.shape))
