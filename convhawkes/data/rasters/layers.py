"""One raster file on the grid, before scaling."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader
from rasterio.transform import from_bounds

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import RasterSettings
from convhawkes.data.formats.example_files import PREFIX
from convhawkes.data.formats.vectors import existing_file, split_part
from convhawkes.data.rasters.band_dates import band_axes, band_months, split_date
from convhawkes.data.rasters.warping import Warp
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import LONLAT, PLANAR, Projection, checked_crs
from convhawkes.data.regions.polygons import extent

log = logging.getLogger(__name__)

_SETTING = "raster.paths"
_MAX_CLASSES = 64  # a raster with more distinct values is not taken for classes unless told
_CLASS_WORDS = re.compile(r"land.?(cover|use)|lulc|class|worldcover|nlcd|corine", re.IGNORECASE)
_AUXILIARY = re.compile(r"(bounds|bnds|_count)$")


@dataclass(frozen=True)
class RasterFile:
    """An open raster. Its bands are channels, or else a run of channels for each date or month."""

    path: str
    raster: DatasetReader
    warp: Warp
    bands: list[int]
    days: Floats | None
    months: Ints | None
    kinds: list[str]  # the channels of one date or month; none where every band is its own

    def band_names(self) -> list[str]:
        colours = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)
        kinds = self.raster.colorinterp
        descriptions = self.raster.descriptions
        return [
            descriptions[band - 1]
            or (kinds[band - 1].name if kinds[band - 1] in colours else f"band {band}")
            for band in self.bands
        ]

    def class_names(self) -> dict[float, str]:
        tags = self.raster.tags() | self.raster.tags(1)
        pairs = re.findall(r"(-?\d+)\s*=\s*([^;]+)", tags.get("classes", ""))
        codes = re.findall(r"-?\d+", tags.get("flag_values", ""))
        pairs += zip(codes, tags.get("flag_meanings", "").split(), strict=False)
        return {float(code): name.strip() for code, name in pairs}

    def holds_classes(self, settings: RasterSettings) -> bool:
        raster = self.raster
        if names_file(settings.classes, self.path) or names_file(settings.continuous, self.path):
            return names_file(settings.classes, self.path)
        declared = (
            raster.colorinterp[0] == ColorInterp.palette
            or raster.tags(1).get("LAYER_TYPE") == "thematic"
            or bool(self.class_names())
        )
        named = bool(_CLASS_WORDS.search(Path(self.path).name))
        plain = len(self.bands) == 1 and "int" in raster.dtypes[0] and raster.scales[0] == 1
        if not (declared or named or plain):
            return False
        codes = self.warp.codes(self.bands[0])
        kinds = len(np.unique(codes))
        if kinds > _MAX_CLASSES or (codes % 1).any():
            return False
        return declared or named or 3 <= kinds <= min(20, len(codes) / 50)

    def classes(self, bands: list[int]) -> set[float]:
        found = {code for band in bands for code in np.unique(self.warp.codes(band)).tolist()}
        if len(found) > 4 * _MAX_CLASSES:
            raise InputError(
                f"{self.path} has {len(found):,} different values in the region, too many for "
                "classes. Take it out of raster.classes."
            )
        return found


def names_file(entries: list[str], path: str) -> bool:
    """Whether a list of paths, file names or patterns names this file."""
    return any(
        entry == path or Path(file).match(entry)
        for entry in entries
        for file in (path, split_part(path)[0])
        if entry
    )


@contextmanager
def open_raster(
    path: str, settings: RasterSettings, projection: Projection, grid: Grid
) -> Iterator[RasterFile]:
    file, variable = split_part(path)
    file = existing_file(file, _SETTING).resolve()
    try:
        with (
            warnings.catch_warnings(
                action="ignore", category=rasterio.errors.NotGeoreferencedWarning
            ),
            rasterio.Env(GDAL_CACHEMAX=128 << 20),
            rasterio.open(_variable(file, variable)) as raster,
        ):
            transform, crs = _georeference(raster, file.name, settings, projection)
            warp = Warp(raster, transform, Projection(crs, projection.plane_crs), grid)
            if not warp.pieces:
                raise misses_region(file.name, projection, grid)
            kinds = zip(raster.indexes, raster.colorinterp, strict=True)
            bands = [band for band, kind in kinds if kind != ColorInterp.alpha]
            days, labels = band_axes(raster, file.name)
            if len(bands) < raster.count:  # a picture with an alpha band
                days, labels = None, [""] * len(bands)
            channels = list(dict.fromkeys(labels))
            if days is not None:
                bands, days = _by_date(days, labels, file.name)
                if len(days) == 1 and len(channels) < len(bands):
                    channels = [f"band {band}" for band in bands]
            months = band_months(raster, days)
            if months is None and len(bands) == 12 and names_file(settings.monthly, path):
                months = np.arange(1, 13)
            if days is None and months is None:
                channels = labels if len(channels) == len(bands) > 1 else []
                _announce_channels(file.name, raster, len(bands), labels)
            elif days is None:
                channels = [""]
            elif len(channels) > 1:
                log.info("%s has a channel for each of: %s.", file.name, ", ".join(channels))
            yield RasterFile(
                path, raster, warp, bands, days if months is None else None, months, channels
            )
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{_SETTING}: {path} cannot be read as a raster. Give a whole GeoTIFF, NetCDF, or "
            f"picture with a world file. ({error.__cause__ or error})"
        ) from error


def _by_date(days: Floats, labels: list[str], name: str) -> tuple[list[int], Floats]:
    """The bands in the order of their dates and then their channels, and the distinct dates."""
    band_of = {pair: band for band, pair in enumerate(zip(days.tolist(), labels, strict=True), 1)}
    dates = np.unique(days)
    wanted = list(product(dates.tolist(), dict.fromkeys(labels)))
    if len(dates) == 1:
        return list(range(1, len(days) + 1)), dates
    if not len(band_of) == len(days) == len(wanted):
        raise InputError(
            f"{name} has {len(days)} bands for {len(dates)} dates, but not the same ones for each. "
            "Give a file with one band for each date, variable and level."
        )
    return [band_of[pair] for pair in wanted], dates


def _announce_channels(name: str, raster: DatasetReader, count: int, labels: list[str]) -> None:
    if count > 1 and (any(labels) or (count > 4 and not all(raster.descriptions))):
        log.warning(
            "%s has no dates, so its %d bands%s become channels. If they follow one another in "
            "time, date the bands or the axis, or for twelve months set raster.monthly.",
            *(name, count, f" ({labels[0]}, ...)" if any(labels) else ""),
        )


def layer_name(path: str) -> tuple[str, float | None]:
    """A file's name without its date, and that date."""
    file, part = split_part(path)
    name, day = split_date(file.stem.removeprefix(PREFIX))
    return " ".join(filter(None, (name or file.resolve().parent.name, part))), day


def _variable(file: Path, variable: str | None) -> str | Path:
    """The dataset to open: the file, or one of the variables in it."""
    with rasterio.open(file) as raster:
        # Quoted, so that GDAL takes a colon in the path for no separator.
        prefix = f'{raster.driver.upper()}:"{file}":'
        names = [name.rpartition(":")[2] for name in raster.subdatasets if not raster.count]
        names = names or ([raster.tags(1).get("NETCDF_VARNAME")] if raster.count else [])
        single = bool(raster.count)
    main = [name for name in names if name and not _AUXILIARY.search(name)]
    if single and variable in (None, *names):
        return file
    if variable in names or (variable is None and len(main) == 1):
        return prefix + (variable or main[0])
    if not main:
        raise InputError(f"{file.name} holds no named variables. Give a raster's path alone.")
    raise InputError(
        f"{file.name} holds the variables {', '.join(main)}. Which one? "
        f"Choose it after a colon, as in {_SETTING}=[{file.name}:{main[0]}]."
    )


def _georeference(
    raster: DatasetReader, name: str, settings: RasterSettings, projection: Projection
) -> tuple[rasterio.Affine, str]:
    transform = raster.transform
    if transform.is_identity and settings.bounds:
        transform = from_bounds(*settings.bounds, raster.width, raster.height)
    elif transform.is_identity or transform.is_degenerate:
        raise InputError(
            f"{name} does not say where it lies. Add a world file, or set "
            "raster.bounds=[west,south,east,north] and raster.crs."
        )
    if projection.plane_crs is None:
        if raster.crs:
            log.warning("The events are planar, so %s's coordinates are taken as km too.", name)
        return transform, PLANAR
    if raster.crs and (raster.crs.is_geographic or raster.crs.is_projected):
        return transform, raster.crs.to_wkt()
    if any(re.fullmatch(r"degrees?_?(east|E)", value) for value in raster.tags().values()):
        return transform, LONLAT
    if settings.crs is None:
        raise lacks_crs(name)
    return transform, checked_crs(settings.crs, "raster.crs")


def footprint(projection: Projection, grid: Grid) -> tuple[float, float, float, float]:
    """The bounding box of the grid, in the coordinates of `projection.crs`."""
    lattice = np.meshgrid(
        np.linspace(grid.west, grid.east, 33), np.linspace(grid.south, grid.north, 33)
    )
    x, y = projection.from_km(*lattice)
    finite = np.isfinite(x)
    return extent(x[finite], y[finite], projection.crs) if finite.any() else (0, 0, 1e-9, 1e-9)


def lacks_crs(name: str) -> InputError:
    return InputError(f"{name} has no CRS. Give it with raster.crs, as in raster.crs=EPSG:4326.")


def misses_region(name: str, projection: Projection, grid: Grid) -> InputError:
    box = ",".join(f"{edge:.6g}" for edge in footprint(projection, grid))
    return InputError(
        f"{_SETTING}: {name} does not overlap the region [{box}]. Give a file that covers it, or "
        "check data.crs and that the events' x and y are not swapped."
    )
