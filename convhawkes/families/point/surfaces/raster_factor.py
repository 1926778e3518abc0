"""The fixed factor that rasters put on each of the P components of the intensity.

factor_p(t, s) = exposure(t, s) * exp(intercept_p + sum over curves of curve_p(feature at t and s))
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import nn

from convhawkes.core.arrays import Floats
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.data.records.schedule import Schedule
from convhawkes.families.point.surfaces.basis import PixelBasis
from convhawkes.families.point.surfaces.modulated import ModulatedSurface
from convhawkes.families.point.surfaces.surface import Surface

BACKGROUND = slice(0, 1)  # of the components
TRIGGERING = slice(1, None)
_VALUES_A_BLOCK = 2**14
_LOG_BOUNDS = (-30.0, 7.0)  # a rare mix of values must not make one pixel outweigh the region


@dataclass(frozen=True)
class Feature:
    """A channel of a layer, or its mean around each pixel."""

    layer: int
    channel: int
    blur: float  # a Gaussian's width, in the layer's pixels

    def of(self, layers: tuple[RasterStack, ...]) -> Floats:
        """The feature's values in each image of its layer, (L, H, W)."""
        values = layers[self.layer].values[:, self.channel]
        return gaussian_filter(values, self.blur, axes=(1, 2), truncate=3) if self.blur else values


@dataclass(frozen=True)
class Curve:
    """A linear spline for the log factor on each of P components; flat beyond its knots."""

    feature: Feature
    knots: Floats  # (K,) scaled values
    heights: Floats  # (P, K)

    def at(self, values: Floats) -> Floats:
        """The log factors at the feature's `values`, (P, ...)."""
        flat = values.ravel()
        logs = np.empty((len(self.heights), flat.size))
        slopes = np.diff(self.heights) / np.diff(self.knots)
        low = self.knots[:-1, None]
        for first in range(0, flat.size, _VALUES_A_BLOCK):
            block = slice(first, first + _VALUES_A_BLOCK)
            ramps = flat[block].clip(low, self.knots[1:, None]) - low
            logs[:, block] = self.heights[:, :1] + slopes @ ramps
        return logs.reshape(-1, *values.shape)


@dataclass(frozen=True)
class Covariates:
    layers: tuple[RasterStack, ...]
    exposure: RasterStack | None  # masks included
    curves: tuple[Curve, ...] = ()
    intercepts: tuple[float, ...] = ()  # (P,) logs that bring each factor to a mean of about 1
    encoded: bool = True  # whether the model's encoder is used too

    @property
    def has_factor(self) -> bool:
        return bool(self.curves) or self.exposure is not None

    @property
    def used(self) -> set[int]:
        """The layers that have a curve."""
        return {curve.feature.layer for curve in self.curves}

    def split(self, grid: Grid) -> int:
        """How many pixels of the finest layer lie along the side of one of the grid's."""
        return max(each.split(grid) for each in (*self.layers, self.exposure) if each is not None)

    def without(self, layer: int) -> "Covariates":
        return replace(self, curves=tuple(c for c in self.curves if c.feature.layer != layer))

    @cached_property
    def maps(self) -> list[tuple[Floats, Schedule]]:
        """Maps (L, P, H, W) whose product is the factor: one undated, then each sequence's."""
        logs: dict[int, Floats] = defaultdict(int)  # type: ignore[arg-type]
        for curve in self.curves:
            logs[curve.feature.layer] += curve.at(curve.feature.of(self.layers)).swapaxes(0, 1)
        still = np.reshape(self.intercepts, (1, -1, 1, 1))
        dated = []
        for index, values in logs.items():
            if len(values) == 1:
                still = np.add(*_on_finer(still, values))
            else:
                dated.append((np.exp(values.clip(*_LOG_BOUNDS)), self.layers[index].schedule))
        still = np.exp(still.clip(*_LOG_BOUNDS))
        if (exposure := self.exposure) is not None and len(exposure.values) == 1:
            still = np.multiply(*_on_finer(still, exposure.values))
        elif exposure is not None:
            values = exposure.values.astype(np.float64).repeat(len(self.intercepts), 1)
            dated.append((values, exposure.schedule))
        return [(still, Schedule()), *dated]


def _on_finer(*maps: Floats) -> list[Floats]:
    """Maps whose pixels nest, on the smallest of them. A constant is left to broadcast."""
    rows = max(values.shape[2] for values in maps)
    splits = [1 if values.shape[2:] == (1, 1) else rows // values.shape[2] for values in maps]
    return [
        values.repeat(split, 2).repeat(split, 3) if split > 1 else values
        for values, split in zip(maps, splits, strict=True)
    ]


class RasterFactor(nn.Module):
    """The covariates' factor, on the model's device. It has no parameters."""

    def __init__(self, covariates: Covariates | None, grid: Grid) -> None:
        super().__init__()
        maps = covariates.maps if covariates is not None and covariates.has_factor else []
        self.layouts: list[tuple[PixelBasis, Schedule]] = []
        for index, (values, schedule) in enumerate(maps):
            self.register_buffer(f"term_{index}", torch.from_numpy(values), persistent=False)
            rows, columns = values.shape[2:]
            pitch = (grid.east - grid.west) / columns, (grid.north - grid.south) / rows
            self.layouts.append((PixelBasis(grid, pitch), schedule))

    def forward(
        self,
        surface: Surface,
        components: slice,
        window: tuple[float, float],
        clock: Callable[[Floats], Floats] = np.asarray,
    ) -> Surface:
        """`surface` times the factor on `components`. `clock` maps days to the surface's time."""
        terms = []
        for values, (basis, schedule) in zip(self.buffers(), self.layouts, strict=True):
            within, used = schedule.within(*window)
            changed = Schedule(clock(within.breaks), used[within.order])
            terms.append(Surface(values[:, components], basis, changed))
        return ModulatedSurface.of(surface, terms) if terms else surface
