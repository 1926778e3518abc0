"""Values on the grid, as a file that a GIS opens in the right place."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import from_bounds

from convhawkes.core.arrays import Floats
from convhawkes.core.files import replacing
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection


def write_geotiff(
    path: Path, bands: Floats, names: Sequence[str], grid: Grid, projection: Projection
) -> None:
    """Write (B, H, W) bands, row 0 southmost, in the plane's own equal-area projection.

    Nothing is resampled, so a band's sum is kept. Pixels outside the region are 0 and masked.
    """
    unit = 1 if projection.plane_crs is None else 1000
    edges = (unit * edge for edge in (grid.west, grid.south, grid.east, grid.north))
    height, width = grid.shape
    # GDAL may only log a failed write, so the file is built in memory and written by Python.
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=width,
            height=height,
            count=len(bands),
            dtype="float32",
            crs=projection.plane_crs,
            transform=from_bounds(*edges, width, height),
            compress="deflate",
        ) as raster:
            raster.write(np.where(grid.mask, bands, 0)[:, ::-1].astype(np.float32))
            raster.descriptions = tuple(names)
            if not grid.mask.all():
                raster.write_mask(grid.mask[::-1])
        with replacing(path) as draft:
            draft.write_bytes(memory.read())
