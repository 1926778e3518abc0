"""Resamples a raster onto the grid.

Each grid pixel is sampled at a few points ("probes"). Their positions in the raster give a sparse
matrix, which serves every band, whatever the raster's projection, rotation or longitude range.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from rasterio import Affine
from rasterio.enums import Resampling
from rasterio.io import DatasetReader
from rasterio.windows import Window
from scipy import sparse

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection, is_geographic

_MAX_PROBES = 2_000_000  # over the whole grid, though every pixel has at least one
_PROBES_A_STRIP = 2**21  # the grid is handled in strips of rows, to bound memory
_MAX_AVERAGED = 1_000_000_000  # source pixels; past this, and without overviews, they are sampled
_UNDECLARED_NODATA = (-9999, -32768, -99999)


@dataclass(frozen=True)
class _Piece:
    """A window of the raster, read at `shape`, and its weight on each grid pixel."""

    window: Window
    shape: tuple[int, int]
    pixels: slice  # of the flattened grid
    nearest: sparse.csr_array  # (pixels, pixels read)
    bilinear: sparse.csr_array


@dataclass(frozen=True)
class Warp:
    raster: DatasetReader
    transform: Affine
    source: Projection  # between the raster's coordinates and km
    grid: Grid
    by_area: bool = False  # on a finer grid, weigh pixels by their overlap, which keeps edges sharp

    @cached_property
    def spans(self) -> list[float]:
        """How many of the raster's rows and columns one grid pixel spans."""
        spacing = [pixels / 9 for pixels in self.grid.shape]
        places = self._locate(*[(np.arange(9) + 0.5) / 9] * 2)[:2]
        return [float(np.median(np.hypot(*np.gradient(at, *spacing)))) for at in places]

    @cached_property
    def pieces(self) -> list[_Piece]:
        """The windows to read; empty if the raster misses the grid."""
        most = min(8, max(1, math.isqrt(_MAX_PROBES // self.grid.mask.size)))
        probes = int(np.clip(np.ceil(2 * max(self.spans) - 1.1), 1, most))
        rows, columns = self.grid.shape
        step = max(1, _PROBES_A_STRIP // (columns * probes**2))
        return [
            piece
            for low in range(0, rows, step)
            for piece in self._strip(low, min(low + step, rows), probes)
        ]

    def refined(self, split: int, by_area: bool) -> Self:
        return self if split == 1 else replace(self, grid=self.grid.refined(split), by_area=by_area)

    def values(self, band: int, interpolate: bool = True) -> Floats:
        """(H, W): averaged where the raster is finer, else interpolated. NaN without data."""
        total, weight, seen = np.zeros((3, math.prod(self.grid.shape)))
        for piece, data, valid in self._read(band, Resampling.average):
            matrix = piece.bilinear if interpolate else piece.nearest
            total[piece.pixels] += matrix @ np.where(valid, data, 0)
            weight[piece.pixels] += matrix @ valid
            seen[piece.pixels] += piece.nearest @ valid
        mean = np.divide(total, weight, out=np.full_like(total, np.nan), where=seen > 0)
        scale = self.raster.scales[band - 1]
        offset = self.raster.offsets[band - 1]
        return (mean * scale + offset).reshape(self.grid.shape).astype(np.float32)

    def codes(self, band: int) -> Floats:
        """The values that the raster holds under the grid, with repeats."""
        pieces = self._read(band, Resampling.nearest)
        return np.concatenate([data[valid & (p.nearest.sum(0) > 0)] for p, data, valid in pieces])

    def shares(self, band: int, classes: tuple[float, ...]) -> Floats:
        """(classes, H, W): the share of each pixel that each class covers. NaN without data."""
        counts = np.zeros((len(classes), math.prod(self.grid.shape)), np.float32)
        seen = np.zeros(counts.shape[1], np.float32)
        for piece, data, valid in self._read(band, Resampling.nearest):
            seen[piece.pixels] += piece.nearest @ valid
            for count, code in zip(counts, classes, strict=True):
                count[piece.pixels] += piece.nearest @ (valid & (data == code))
        return (counts / np.where(seen > 0, seen, np.nan)).reshape(-1, *self.grid.shape)

    def _read(self, band: int, how: Resampling) -> Iterator[tuple[_Piece, Floats, Bools]]:
        raster = self.raster
        for piece in self.pieces:
            area = piece.window.width * piece.window.height
            sampled = area > _MAX_AVERAGED and not raster.overviews(band)
            # GDAL would average in the gaps that a file does not declare.
            if not sampled and raster.nodata is None and "uint" not in raster.dtypes[band - 1]:
                sampled = not self._pixels(piece, band, Resampling.nearest)[1].all()
            yield piece, *self._pixels(piece, band, Resampling.nearest if sampled else how)

    def _pixels(self, piece: _Piece, band: int, how: Resampling) -> tuple[Floats, Bools]:
        data = self.raster.read(
            band,
            window=piece.window,
            out_shape=piece.shape,
            out_dtype="float64",
            resampling=how,
            masked=True,
        ).ravel()
        valid = ~np.ma.getmaskarray(data) & (np.abs(data.data) < 1e30)
        lowest = data.data[valid].min(initial=0)
        if self.raster.nodata is None and lowest in _UNDECLARED_NODATA:
            valid &= data.data != lowest
        return data.data, valid

    def _locate(self, north: Floats, east: Floats) -> tuple[Floats, Floats, Floats]:
        """The raster's row, column and 360° turns at fractional positions (0 to 1) on the grid."""
        grid = self.grid
        raster = self.raster
        x = grid.west + east * (grid.east - grid.west)
        y = grid.south + north * (grid.north - grid.south)
        x, y = np.nan_to_num(self.source.from_km(*np.meshgrid(x, y)), posinf=1e30, neginf=1e30)
        corners = product((0, raster.width), (0, raster.height))
        west = min((self.transform * corner)[0] for corner in corners)
        turns = (x - west) // 360 if is_geographic(self.source.crs) else np.zeros_like(x)
        column, row = ~self.transform * (x - 360 * turns, y)
        return row, column, turns

    def _strip(self, low: int, high: int, probes: int) -> Iterator[_Piece]:
        """The windows of the raster that lie under rows `low` to `high - 1` of the grid."""
        rows, columns = self.grid.shape
        row, column, turns = self._locate(
            (np.arange(low * probes, high * probes) + 0.5) / (rows * probes),
            (np.arange(columns * probes) + 0.5) / (columns * probes),
        )
        pixels = slice(low * columns, high * columns)
        pixel = np.arange(pixels.stop - pixels.start).reshape(-1, columns)
        pixel = pixel.repeat(probes, 0).repeat(probes, 1)
        height, width = self.raster.shape
        inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
        steps = [max(1.0, span / probes) for span in self.spans]
        for turn in np.unique(turns[inside]):
            part = inside & (turns == turn)
            yield self._piece(row[part], column[part], pixel[part], pixels, steps)

    def _piece(
        self, row: Floats, column: Floats, pixel: Ints, pixels: slice, steps: list[float]
    ) -> _Piece:
        (rows, height, row), (columns, width, column) = (
            _cut(place, size, step)
            for place, size, step in zip((row, column), self.raster.shape, steps, strict=True)
        )

        def matrix(weights: Floats, r: Floats, c: Floats) -> sparse.csr_array:
            r = r.clip(0, height - 1)
            c = c.clip(0, width - 1)
            entries = (weights.astype(np.float32), (pixel, (r * width + c).astype(np.int64)))
            return sparse.csr_array(entries, shape=(pixels.stop - pixels.start, height * width))

        top, down = np.divmod(row - 0.5, 1)
        left, across = np.divmod(column - 0.5, 1)
        if self.by_area:  # only a grid pixel that straddles two of the raster's mixes them
            down = ((down - 0.5) / min(self.spans[0], 1) + 0.5).clip(0, 1)
            across = ((across - 0.5) / min(self.spans[1], 1) + 0.5).clip(0, 1)
        bilinear = sum(
            matrix(vertical * horizontal, top + i, left + j)
            for i, vertical in enumerate((1 - down, down))
            for j, horizontal in enumerate((1 - across, across))
        )
        nearest = bilinear
        if not self.by_area:
            nearest = matrix(np.ones(len(row)), np.floor(row), np.floor(column))
        return _Piece(Window.from_slices(rows, columns), (height, width), pixels, nearest, bilinear)


def _cut(place: Floats, size: int, step: float) -> tuple[tuple[int, int], int, Floats]:
    """For one axis: the range to read, the pixels to resample it to, and `place` in those."""
    low, high = max(0, math.floor(place.min() - step)), min(size, math.ceil(place.max() + step))
    count = min(math.ceil((high - low) / step), 8192)
    return (low, high), count, (place - low) * count / (high - low)
