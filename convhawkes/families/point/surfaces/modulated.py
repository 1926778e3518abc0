"""A surface times fixed factors that have pixels and dates of their own.

integral = sum over cells of (the factors' mean) * (the integral without them). That is exact where
the rest is constant on a cell, as a background is. Under a kernel the cells are the factors'
pixels or, on a large grid, blocks of them that are far narrower than the kernel.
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
from convhawkes.families.point.surfaces.basis import PixelBasis, merge_edges, on_any_cells
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.families.point.surfaces.tiling import kernel_quantiles
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.base import SpatialKernel
from convhawkes.kernels.tensors import to_device

_LARGE_SIDE = 1024  # pixels; on a longer side they may be merged into blocks
_FEWEST_BLOCKS = 200  # along that side
_BLOCKS_A_WIDTH = 6  # at least, within a kernel's standard deviation
_ONE_DEVIATION = np.array([0.1587, 0.8413])  # the normal cdf at -1 and 1


@dataclass(frozen=True, kw_only=True)
class ModulatedSurface(Surface):
    fixed: tuple[Surface, ...]  # on pixels that nest
    held: Ints  # (factors, L): each factor's image during each image of this surface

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
        """The fixed factors are averaged under the kernel, as parents often lie on their peaks."""
        around = self._plain.at(parents)[:, to_device(groups, self.values)]
        images = self.schedule.at(parents.t)
        region = self._plain.fixed_factor(0)
        for image in np.unique(images):
            rows = np.flatnonzero(images == image)
            fixed = self.fixed_factor(image)
            for b, (kernel, group) in enumerate(zip(kernels, groups, strict=True)):
                under = kernel, parents[rows], 0, group
                mean = fixed.mean_under(*under) / region.mean_under(*under).clamp(min=1e-300)
                around[to_device(rows, around), b] *= mean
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

    def fixed_factor(self, image: int) -> Surface:
        still = [
            Surface(factor.values[held : held + 1], factor.basis)
            for factor, held in zip(self.fixed, self.held[:, image], strict=True)
        ]
        return self.of(super().fixed_factor(image), still)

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
                narrow = widths / pixels.pitch / _BLOCKS_A_WIDTH
                most = min(max(pixels.shape) / _FEWEST_BLOCKS, *narrow)
                block = 2 ** math.floor(math.log2(max(most, 1)))
        x, y = map(merge_edges, self.basis.edges, (fine[::block] for fine in pixels.cell_edges))
        return x, y

    def _scaled(self, counts: Tensor, images: Ints, group: int, cells: Edges) -> Tensor:
        distinct, image = np.unique(images, return_inverse=True)
        means = torch.cat([self._mean(each, group, cells) for each in distinct])
        return counts * (means if len(means) == 1 else means[to_device(image, means)])

    def _mean(self, image: int, group: int, cells: Edges) -> Tensor:
        """The mean of the fixed factors' product on each cell, (1, rows, columns)."""

        def integrate(pixels: Edges) -> Tensor:
            total = to_device(_areas(pixels), self.values)
            for factor, held in zip(self.fixed, self.held[:, image], strict=True):
                total *= cast(PixelBasis, factor.basis).on_cells(factor.values[held, group], pixels)
            return total[None]

        totals = on_any_cells(integrate, cells, self._finest.cell_edges)
        return totals / to_device(_areas(cells), totals)


def _areas(cells: Edges) -> Floats:
    return np.outer(np.diff(cells[1]), np.diff(cells[0]))
