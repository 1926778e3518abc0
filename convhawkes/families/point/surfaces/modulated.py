"""A surface times fixed factors that have pixels and dates of their own.

Its integral is the sum over cells of the factors' mean times the integral without them. That is
exact wherever the rest is constant on a cell, as a background is. A kernel meets the factors on
their own pixels; on a large grid, a wide one meets them on blocks far narrower than itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.schedule import Schedule
from convhawkes.families.point.surfaces.basis import PixelBasis, merge_edges
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.families.point.surfaces.tiling import kernel_quantiles, on_any_cells
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.base import SpatialKernel
from convhawkes.kernels.tensors import to_device

_LARGE_SIDE = 1024  # pixels
_FEWEST_BLOCKS = 200  # along that side
_BLOCKS_A_WIDTH = 6  # at least, within a kernel's standard deviation
_ONE_DEVIATION = np.array([0.1587, 0.8413])


@dataclass(frozen=True, kw_only=True)
class ModulatedSurface(Surface):
    fixed: tuple[Surface, ...]  # on pixels that nest
    held: Ints  # (factors, L): the image of each in each of this surface's

    @classmethod
    def of(cls, surface: Surface, fixed: Sequence[Surface]) -> "ModulatedSurface":
        schedule, held = Schedule.joint([each.schedule for each in (surface, *fixed)])
        values = surface.values.index_select(0, to_device(held[0], surface.values))
        return cls(values, surface.basis, schedule, fixed=tuple(fixed), held=held[1:])

    @property
    def factors(self) -> tuple[Surface, ...]:
        return self._plain, *self.fixed

    @cached_property
    def coarse(self) -> Surface:
        pixels = PixelBasis.blocks(self.basis.grid)
        cells = pixels.cell_edges
        images = np.arange(len(self.values))
        means = [
            self._scaled(self.basis.integrate(values, cells), images, group, cells)
            for group, values in enumerate(self.values.unbind(1))
        ]
        return Surface(torch.stack(means, 1) / pixels.grid.pixel_area, pixels, self.schedule)

    def at(self, points: Events) -> Tensor:
        return math.prod((factor.at(points) for factor in self.fixed), start=super().at(points))

    def around(self, parents: Events, kernels: Sequence[SpatialKernel], groups: Ints) -> Tensor:
        """The fixed factors are averaged under the kernel: a parent stands where they peak."""
        around = self._plain.at(parents)[:, to_device(groups, self.values)]
        images = self.schedule.at(parents.t)
        region = self._plain.fixed_part(0)
        for image in np.unique(images):
            own = np.flatnonzero(images == image)
            fixed = self.fixed_part(image)
            for b, (kernel, group) in enumerate(zip(kernels, groups, strict=True)):
                total, inside = (
                    s.mean_under(kernel, parents[own], 0, group) for s in (fixed, region)
                )
                around[to_device(own, around), b] *= total / inside.clamp(min=1e-300)
        return around

    def scatter(self, start: float, end: float, copies: int, rng: np.random.Generator) -> Events:
        assert isinstance(self.basis, PixelBasis)
        x, y = map(merge_edges, self._finest.cell_edges, self.basis.edges)
        times, _ = self.schedule.cut(np.array([start, end]))
        pieces = []
        for period in np.c_[times[:-1], times[1:]]:
            cumulative = self.integral(period, (x, y)).cpu().numpy().cumsum()
            chosen = rng.random(rng.poisson(cumulative[-1] * copies)) * cumulative[-1]
            row, column = np.divmod(np.searchsorted(cumulative, chosen, side="right"), len(x) - 1)
            east = rng.uniform(x[column], x[column + 1])
            north = rng.uniform(y[row], y[row + 1])
            pieces.append((rng.uniform(period[0], period[1], len(row)), east, north))
        return Events.of(*np.concatenate(pieces, axis=1))

    def fixed_part(self, image: int) -> Surface:
        still = [
            Surface(factor.values[own : own + 1], factor.basis)
            for factor, own in zip(self.fixed, self.held[:, image], strict=True)
        ]
        return self.of(super().fixed_part(image), still)

    @property
    def _plain(self) -> Surface:
        return Surface(self.values, self.basis, self.schedule)

    @property
    def _finest(self) -> PixelBasis:
        return cast(PixelBasis, min((factor.basis for factor in self.fixed), key=lambda b: b.pitch))

    def _edges(self, kernel: SpatialKernel | None) -> Edges:
        pixels = self._finest
        block = 1
        if isinstance(self.basis, PixelBasis):
            if kernel is None:
                return self.basis.edges
            if max(pixels.shape) > _LARGE_SIDE:
                widths = np.diff(kernel_quantiles(kernel, _ONE_DEVIATION, self.values))[:, 0] / 2
                most = min(
                    max(pixels.shape) / _FEWEST_BLOCKS, *widths / pixels.pitch / _BLOCKS_A_WIDTH
                )
                block = 2 ** math.floor(math.log2(max(most, 1)))
        x, y = (
            merge_edges(own, fine[::block])
            for own, fine in zip(self.basis.edges, pixels.cell_edges, strict=True)
        )
        return x, y

    def _scaled(self, counts: Tensor, images: Ints, group: int, cells: Edges) -> Tensor:
        distinct, image = np.unique(images, return_inverse=True)
        means = torch.cat([self._mean(own, group, cells) for own in distinct])
        return counts * (means if len(means) == 1 else means[to_device(image, means)])

    def _mean(self, image: int, group: int, cells: Edges) -> Tensor:
        """Of the fixed factors' product, (1, rows, columns)."""

        def integrate(pixels: Edges) -> Tensor:
            total = to_device(_areas(pixels), self.values)
            for factor, own in zip(self.fixed, self.held[:, image], strict=True):
                total *= cast(PixelBasis, factor.basis).on_cells(factor.values[own, group], pixels)
            return total[None]

        totals = on_any_cells(integrate, cells, self._finest.cell_edges)
        return totals / to_device(_areas(cells), totals)


def _areas(cells: Edges) -> Floats:
    return np.outer(np.diff(cells[1]), np.diff(cells[0]))
