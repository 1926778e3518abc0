"""From a raster's pixels to the grid's.

Each grid pixel is probed at a few points. Their places in the raster give a sparse matrix, which
then serves every band, whatever the raster's projection, rotation or range of longitudes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from rasterio import Affine
from rasterio.enums import Resampling
from rasterio.io import DatasetReader
from rasterio.windows import Window
from scipy import sparse

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.grid import Grid
from convhawkes.data.projection import Projection, is_geographic

_MAX_PROBES = 2_000_000
_MAX_AVERAGED = 1_000_000_000  # source pixels; past this, and without overviews, they are sampled
_UNDECLARED_NODATA = (-9999, -32768, -99999)


@dataclass(frozen=True)
class _Piece:
    """A window of the raster, read at `shape`, and its weight on each grid pixel."""

    window: Window
    shape: tuple[int, int]
    nearest: sparse.csr_array  # (H * W, pixels read)
    bilinear: sparse.csr_array


class Warp:
    def __init__(
        self, raster: DatasetReader, transform: Affine, crs: str, projection: Projection, grid: Grid
    ) -> None:
        self._raster = raster
        self._shape = grid.shape
        source = Projection(crs, projection.plane_crs)
        corners = [transform * (c, r) for c in (0, raster.width) for r in (0, raster.height)]
        west = min(x for x, _ in corners)

        def locate(rows: int, columns: int) -> tuple[Floats, Floats, Floats]:
            """Row and column in the raster, and turns round the globe, of a lattice of probes."""
            x = grid.west + (np.arange(columns) + 0.5) / columns * (grid.east - grid.west)
            y = grid.south + (np.arange(rows) + 0.5) / rows * (grid.north - grid.south)
            x, y = np.nan_to_num(source.from_km(*np.meshgrid(x, y)), posinf=1e30, neginf=1e30)
            turns = (x - west) // 360 if is_geographic(crs) else np.zeros_like(x)
            column, row = ~transform * (x - 360 * turns, y)
            return row, column, turns

        # How many of the raster's rows and columns one grid pixel spans.
        spacing = [pixels / 9 for pixels in grid.shape]
        spans = [np.median(np.hypot(*np.gradient(place, *spacing))) for place in locate(9, 9)[:2]]
        most = min(8, max(1, math.isqrt(_MAX_PROBES // grid.mask.size)))
        probes = int(np.clip(np.ceil(2 * max(spans) - 1.1), 1, most))
        row, column, turns = locate(probes * grid.shape[0], probes * grid.shape[1])
        pixel = np.arange(grid.mask.size).reshape(grid.shape).repeat(probes, 0).repeat(probes, 1)
        inside = (row >= 0) & (row < raster.height) & (column >= 0) & (column < raster.width)
        steps = [max(1.0, span / probes) for span in spans]
        self._pieces = [
            self._piece(row[part], column[part], pixel[part], steps)
            for part in (inside & (turns == turn) for turn in np.unique(turns[inside]))
        ]

    @property
    def overlaps(self) -> bool:
        return bool(self._pieces)

    def values(self, band: int) -> Floats:
        """(H, W): averaged where the raster is finer, else interpolated. NaN without data."""
        total, weight, seen = np.zeros((3, math.prod(self._shape)))
        for piece, data, valid in self._read(band, Resampling.average):
            total += piece.bilinear @ np.where(valid, data, 0)
            weight += piece.bilinear @ valid
            seen += piece.nearest @ valid
        mean = np.divide(total, weight, out=np.full_like(total, np.nan), where=seen > 0)
        scale = self._raster.scales[band - 1]
        offset = self._raster.offsets[band - 1]
        return (mean * scale + offset).reshape(self._shape).astype(np.float32)

    def codes(self, band: int) -> Floats:
        """The values that the raster holds under the grid, with repeats."""
        pieces = self._read(band, Resampling.nearest)
        return np.concatenate([data[valid & (p.nearest.sum(0) > 0)] for p, data, valid in pieces])

    def shares(self, band: int, classes: tuple[float, ...]) -> Floats:
        """(classes, H, W): the share of each pixel that each class covers. NaN without data."""
        counts = np.zeros((len(classes), math.prod(self._shape)), np.float32)
        seen = np.zeros(counts.shape[1], np.float32)
        for piece, data, valid in self._read(band, Resampling.nearest):
            seen += piece.nearest @ valid
            for count, code in zip(counts, classes, strict=True):
                count += piece.nearest @ (valid & (data == code))
        return (counts / np.where(seen > 0, seen, np.nan)).reshape(-1, *self._shape)

    def _read(self, band: int, how: Resampling) -> Iterator[tuple[_Piece, Floats, Bools]]:
        raster = self._raster
        for piece in self._pieces:
            area = piece.window.width * piece.window.height
            sampled = area > _MAX_AVERAGED and not raster.overviews(band)
            # GDAL would average in the gaps that a file does not declare.
            if not sampled and raster.nodata is None and "uint" not in raster.dtypes[band - 1]:
                sampled = not self._pixels(piece, band, Resampling.nearest)[1].all()
            yield piece, *self._pixels(piece, band, Resampling.nearest if sampled else how)

    def _pixels(self, piece: _Piece, band: int, how: Resampling) -> tuple[Floats, Bools]:
        data = self._raster.read(
            band,
            window=piece.window,
            out_shape=piece.shape,
            out_dtype="float64",
            resampling=how,
            masked=True,
        ).ravel()
        valid = ~np.ma.getmaskarray(data) & (np.abs(data.data) < 1e30)
        lowest = data.data[valid].min(initial=0)
        if self._raster.nodata is None and lowest in _UNDECLARED_NODATA:
            valid &= data.data != lowest
        return data.data, valid

    def _piece(self, row: Floats, column: Floats, pixel: Ints, steps: list[float]) -> _Piece:
        (rows, height, row), (columns, width, column) = (
            _cut(place, size, step)
            for place, size, step in zip((row, column), self._raster.shape, steps, strict=True)
        )

        def matrix(weights: Floats, r: Floats, c: Floats) -> sparse.csr_array:
            r = r.clip(0, height - 1)
            c = c.clip(0, width - 1)
            entries = (weights.astype(np.float32), (pixel, (r * width + c).astype(np.int64)))
            return sparse.csr_array(entries, shape=(math.prod(self._shape), height * width))

        top, down = np.divmod(row - 0.5, 1)
        left, across = np.divmod(column - 0.5, 1)
        bilinear = sum(
            matrix(vertical * horizontal, top + i, left + j)
            for i, vertical in enumerate((1 - down, down))
            for j, horizontal in enumerate((1 - across, across))
        )
        nearest = matrix(np.ones(len(row)), np.floor(row), np.floor(column))
        return _Piece(Window.from_slices(rows, columns), (height, width), nearest, bilinear)


def _cut(place: Floats, size: int, step: float) -> tuple[tuple[int, int], int, Floats]:
    """Along one axis: the range to read, how many pixels to read it as, and places among those."""
    low, high = max(0, math.floor(place.min() - step)), min(size, math.ceil(place.max() + step))
    count = min(math.ceil((high - low) / step), 8192)
    return (low, high), count, (place - low) * count / (high - low)
