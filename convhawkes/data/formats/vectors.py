"""Vector files: GeoJSON, GeoPackage, shapefile and whatever else GDAL reads."""

import glob
import logging
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely
from numpy.typing import NDArray

from convhawkes.core.errors import InputError
from convhawkes.data.formats.example_files import PREFIX, fetch_example
from convhawkes.data.text.encoding import find_encoding

log = logging.getLogger(__name__)

VECTOR_SUFFIXES = (".geojson", ".json", ".geojsonl", ".gpkg", ".shp", ".fgb", ".kml", ".gml")
Shapes = NDArray[np.object_]


@dataclass(frozen=True)
class Features:
    shapes: Shapes  # None where a feature has no geometry
    fields: pa.Table
    crs: str | None


def existing_file(path: str | Path, setting: str) -> Path:
    if str(path).startswith(PREFIX):
        return fetch_example(str(path).removeprefix(PREFIX))
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{setting}={path} is a folder. Name a file in it.")
    if not file.is_file():
        raise InputError(f"{setting}={path}: there is no such file. Check the path.")
    return file


def matching_files(pattern: str, setting: str) -> list[str]:
    """The files that a pattern such as rain_*.tif matches. An existing name is taken literally."""
    if split_part(pattern)[0].exists() or not any(mark in pattern for mark in "*?["):
        return [pattern]
    found = sorted(glob.glob(str(Path(pattern).expanduser())))  # noqa: PTH207 (may be absolute)
    if not found:
        raise InputError(f"{setting}: no file matches {pattern}. Check the pattern.")
    return found


def read_features(path: str | Path, setting: str) -> Features:
    """Read a vector file. `FILE:LAYER` chooses among several layers."""
    import pyogrio  # slow to import, and most runs need none

    file, layer = split_part(path)
    file = existing_file(file, setting).resolve()
    is_geojson = file.suffix.lower() in (".geojson", ".json")
    try:
        source = _for_gdal(file) if is_geojson else file
        layers = [name for name, geometry in pyogrio.list_layers(source) if geometry]
        if layer not in layers and (layer or len(layers) > 1):
            raise InputError(
                f"{file.name} holds the layers {', '.join(layers)}. "
                f"Choose one, as in {setting}={file.name}:{layers[0]}."
            )
        only = None if is_geojson else next(iter(layers), None)
        meta, table = pyogrio.read_arrow(source, layer=layer or only)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(
            f"{setting}={path} cannot be read as a vector file: {str(error).split(';')[0]} "
            "Give a GeoJSON, GeoPackage or shapefile."
        ) from error
    if is_geojson:
        written = source if isinstance(source, bytes) else file.read_bytes()
        _warn_of_skipped(file.name, written, len(table))
    geometry = meta["geometry_name"] or "wkb_geometry"
    if geometry not in table.column_names:
        return Features(np.full(len(table), None), table, None)
    shapes = shapely.from_wkb(table[geometry].to_numpy(), on_invalid="fix")
    return Features(shapes, table.drop_columns(geometry), meta["crs"])


def _for_gdal(file: Path) -> Path | bytes:
    """GDAL reads GeoJSON only as UTF-8, but PowerShell writes UTF-16."""
    with suppress(ValueError):  # GDAL then says what is wrong
        if not (encoding := find_encoding(file, None)).startswith("utf-8"):
            return file.read_text(encoding).encode()
    return file


def _warn_of_skipped(name: str, geojson: bytes, read: int) -> None:
    """Warn if GDAL read fewer features than are written: it silently skips misspelt ones."""
    written = len(re.findall(rb'"geometry"\s*:\s*\{', geojson))
    if written > read:
        log.warning(
            '%s holds %d geometries, but only %d features were read. Each needs "type": "Feature".',
            *(name, written, read),
        )


def split_part(path: str | Path) -> tuple[Path, str | None]:
    """`FILE:PART` as a file and the name of a sheet, layer or variable in it."""
    file, _, part = str(path).rpartition(":")
    if file and not Path(path).expanduser().exists() and Path(file).expanduser().is_file():
        return Path(file).expanduser(), part
    return Path(path).expanduser(), None
