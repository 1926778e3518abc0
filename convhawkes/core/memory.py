"""Turns running out of memory into one message that names the setting to lower."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from convhawkes.core.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# Torch, GDAL and GEOS do not raise MemoryError.
_EXHAUSTED = re.compile(r"(?i)(can't|cannot|unable to) allocate|out of memory|bad_alloc")
# Keys are patterns for `FILE:FUNCTION`. The first that matches a frame of the traceback is used.
_REMEDIES = {
    r"data/formats|events/rows|network/network\.py": "Give a smaller data.path or network",
    r"data/rasters|point/raster_selection": "Lower raster.size or raster.fine_size",
    r"records/grid|regions/polygons|point/example|kernels/encoders": "Lower raster.size",
    r"read_catalogue.py:read": "Give fewer events, as with data.start, data.bounds or data.where",
    r":(forecast|simulate|sample)$": "Lower paths or horizon, or train with a lower raster.size",
    r"data/roads|families/road": "Raise roads.cell_km or data.bin, or lower roads.cutoff_seconds",
    r"families/district": "Choose a longer data.bin, or a coarser data.columns.node",
    r"families/(network|attribution)": "Choose a coarser data.columns.node, or a later data.start",
    r"model/neural": "Lower model.units, or give fewer events with data.start",
    r"multiscale": "Lower raster.size or model.table_size",
    r"": "Lower raster.size or optimizer.batch_size, or give fewer events with data.start",
}


@contextmanager
def plain_memory_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if not (isinstance(error, MemoryError) or _EXHAUSTED.search(str(error))):
            raise
        files = (
            (Path(f.f_code.co_filename), f.f_code.co_name)
            for f, _ in traceback.walk_tb(error.__traceback__)
        )
        places = [
            f"{file.relative_to(_PACKAGE).as_posix()}:{function}"
            for file, function in files
            if file.is_relative_to(_PACKAGE)
        ]
        remedy = next(
            r for code, r in _REMEDIES.items() if any(re.search(code, p) for p in [*places, ""])
        )
        raise InputError(f"There is not enough memory. {remedy}.") from error
