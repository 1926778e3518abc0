"""One layer on the grid, or on a finer one: its channels, their scale and their dates."""

import logging
import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import RasterSettings
from convhawkes.data.rasters.layers import open_raster
from convhawkes.data.rasters.sequences import LayerFiles
from convhawkes.data.rasters.shapes import is_vector, rasterise, with_distances
from convhawkes.data.rasters.stacking import fit_scaling, splice
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection
from convhawkes.data.records.raster_stack import RasterStack, Scaling
from convhawkes.data.text.dates import calendar_months, month_starts

log = logging.getLogger(__name__)

_DAYS_AHEAD = 3653  # how far past the events a sequence is kept, for forecasts
_SHARP_SIDE = 1024  # pixels, for shapes and for edges, which have no resolution of their own
_MOST_VALUES = 2**26  # in a layer that is finer than the grid
_MOST_DATED_PIXELS = 2**23  # over all its dates
_COARSER = 1.15  # a pixel may be this much larger than wanted, which spares a doubling
_OVERSAMPLING = 4  # pixels along the side of one of the file's, for thin features
_THIN_SKEW = 2.0  # thin features are rare, so the values are at least this skewed,
_THIN_CORRELATION = 0.7  # and narrow, so neighbouring pixels correlate less than this
_TOTAL = "total"


@dataclass(frozen=True)
class _Frames:
    values: Floats  # (F, C, H, W), unscaled, NaN without data
    labels: list[str]  # what tells the channels apart
    classes: tuple[float, ...] = ()
    days: Floats | None = None
    months: Ints | None = None


@dataclass(frozen=True)
class LayerReader:
    """Reads layers. With `fine`, pixels are halved down to the file's or the events' resolution."""

    settings: RasterSettings
    catalogue: Catalogue
    projection: Projection
    grid: Grid
    limits: Limits
    fine: bool
    raw: bool = False  # true while it reads `amounts`

    def images(self, layer: LayerFiles, old: RasterStack | None) -> RasterStack:
        """Read and scale a layer. With `old`, update that layer, keeping its channels and scale."""
        if old is None:
            frames = self._frames(layer, None, None)
        else:
            frames = self._frames(layer, old.scalings[0].classes, old.split(self.grid))
        mask = self.grid.refined(self._split_of(frames)).mask
        known = ~np.isnan(frames.values[..., mask])
        if not known.any():
            raise InputError(
                f"raster.paths: {Path(layer.paths[0]).name} has no data in the region; every pixel "
                "there is nodata. Give a raster that covers the events."
            )
        totalled = old.channels[-1].endswith(f": {_TOTAL}") if old else _is_sparse(frames)
        if self.fine and totalled and frames.labels[-1] != _TOTAL and not is_vector(layer.paths[0]):
            values = np.concatenate([frames.values, frames.values.sum(1, keepdims=True)], 1)
            frames = replace(frames, values=values, labels=[*frames.labels, _TOTAL])
        if old is None:
            channels = tuple(
                f"{layer.name}: {label}" if len(frames.labels) > 1 else layer.name
                for label in frames.labels
            )
            scalings = tuple(
                Scaling(layer.name, classes=frames.classes)
                if frames.classes
                else fit_scaling(layer.name, channel[:, mask])
                for channel in frames.values.swapaxes(0, 1)
            )
        elif len(frames.labels) == len(old.channels):
            channels = old.channels
            scalings = old.scalings
        else:
            raise InputError(
                f"{layer.paths[0]} has {len(frames.labels)} channels, but the model's {layer.name} "
                f"has {len(old.channels)}. Give a file with the same bands."
            )
        for index, scaling in enumerate(scalings):
            frames.values[:, index] = scaling.apply(frames.values[:, index])
        km = max(self.grid.pixel_km) / self._split_of(frames)
        _report(layer.name, frames, scalings, float(known.mean()), km)
        new = RasterStack(frames.values, channels, *self._schedule(frames), scalings)
        return splice(old, new, frames.days.min()) if old and frames.days is not None else new

    def amounts(self, layer: LayerFiles) -> RasterStack:
        """A layer's values, neither scaled nor interpolated, and 0 where there is no data."""
        frames = replace(self, raw=True)._frames(layer, (), None)
        values = np.nan_to_num(frames.values)
        return RasterStack(values, tuple(frames.labels), *self._schedule(frames))

    def _frames(
        self, layer: LayerFiles, classes: tuple[float, ...] | None, split: int | None
    ) -> _Frames:
        """Read a layer. `classes` and `split` are None until they are known."""
        paths = layer.paths
        days = None
        if layer.days is not None and (len(paths) > 1 or self.catalogue.clock.dated):
            needed = self._needed(np.array(layer.days))
            paths = [paths[index] for index in needed]
            days = np.array(layer.days)[needed]
        if len(paths) > 1 and classes is None and not is_vector(paths[0]):
            classes = self._classes(paths)
        files: list[_Frames] = []
        for path in paths:
            files.append(self._file(path, classes, split, len(paths)))
            split = self._split_of(files[0])
        if any(len(file.labels) != len(files[0].labels) for file in files):
            raise InputError(f"The files of {layer.name} differ in their bands. Make them alike.")
        values = np.concatenate([file.values for file in files])
        band_days = [file.days for file in files if file.days is not None]
        # A band's own date is used where there are several, or the file's name has none.
        if len(band_days) == len(files) and (len(values) > len(files) or days is None):
            days = np.concatenate(band_days)
        months = np.array(layer.months) if layer.months else files[0].months
        if len(files) > 1 and len(values) != len(days if days is not None else files):
            raise InputError(f"The bands of {layer.name} lack dates. Give each date its own file.")
        return replace(
            files[0], values=values, days=days if months is None else None, months=months
        )

    def _classes(self, paths: list[str]) -> tuple[float, ...]:
        found: set[float] = set()
        for path in paths:
            with open_raster(path, self.settings, self.projection, self.grid) as file:
                if not found and not file.holds_classes(self.settings):
                    return ()
                found |= file.classes(file.bands)
        return tuple(sorted(found))

    def _file(
        self, path: str, classes: tuple[float, ...] | None, split: int | None, files: int
    ) -> _Frames:
        sharp = 2 ** math.floor(math.log2(_SHARP_SIDE / max(self.grid.shape)))
        if is_vector(path):
            grid = self.grid.refined(split or self._split(sharp, files, 3))
            channels = rasterise(path, self.settings, self.projection, grid)
            if self.fine and not self.raw:
                channels = with_distances(channels, grid)
            return _Frames(np.stack(list(channels.values()))[None], list(channels))
        with open_raster(path, self.settings, self.projection, self.grid) as file:
            bands = file.bands
            days = file.days
            labels = file.kinds or file.band_names()
            if days is not None:
                needed = self._needed(days)
                bands = np.reshape(bands, (len(days), -1))[needed].ravel().tolist()
                days = days[needed]
            if classes is None:
                held = file.holds_classes(self.settings)
                classes = tuple(sorted(file.classes(bands))) if held else ()
            size = len(bands) * max(1, len(classes)) * self.grid.mask.size
            self.limits.check("table_values", size, "Lower raster.size")
            wanted = max(*file.warp.spans, sharp * self.raw)
            dates = files * len(bands) // len(labels)
            depth = len(labels) * max(1, len(classes))

            @cache
            def resampled(split: int, by_area: bool) -> Floats:
                warp = file.warp.refined(split, by_area)
                if classes:
                    return np.stack([warp.shares(band, classes) for band in bands])
                return np.stack([warp.values(band, interpolate=not self.raw) for band in bands])

            usual = self._split(wanted, dates, depth)
            finest = split or self._split(_OVERSAMPLING * wanted, dates, depth)
            thin = finest > usual and not self.raw and _is_thin(resampled(usual, False))
            values = resampled(finest if thin else split or usual, thin)
            labels = [""] if len(labels) == 1 else labels
            if classes:
                names = file.class_names()
                class_labels = [names.get(code, f"class {code:g}") for code in classes]
                labels = [f"{label} {name}".strip() for label in labels for name in class_labels]
            values = values.reshape(-1, len(labels), *values.shape[-2:])
            return _Frames(values, labels, classes, days, file.months)

    def _split(self, wanted: float, dates: int, channels: int) -> int:
        """The refinement factor: the power of two that about reaches `wanted`, within limits."""
        if not self.fine:
            return 1
        grid = self.grid
        if (km := self.catalogue.resolution.km) and not self.raw:
            wanted = min(wanted, max(grid.pixel_km) / km)
        pixels = min(self.limits.grid_pixels, _MOST_VALUES / (dates * channels))
        if dates > 1:
            pixels = min(pixels, _MOST_DATED_PIXELS / dates)
        most = math.sqrt(pixels / grid.mask.size)
        if self.settings.fine_size is not None:
            most = min(most, self.settings.fine_size / max(grid.shape))
        split = 1
        while split * _COARSER < wanted and 2 * split <= most:
            split *= 2
        return split

    def _split_of(self, frames: _Frames) -> int:
        return frames.values.shape[2] // self.grid.shape[0]

    def _needed(self, days: Floats) -> Ints:
        """Indices, by date, of the images that apply during the events or ten years after."""
        order = np.argsort(days, kind="stable")
        timeline = self.catalogue.timeline
        first, last = np.searchsorted(
            days[order], [timeline.start, timeline.end + _DAYS_AHEAD], "right"
        )
        return order[max(first - 1, 0) : max(last, 1)]

    def _schedule(self, frames: _Frames) -> tuple[Floats, Ints]:
        if not self.catalogue.clock.dated and len(frames.values) > 1:
            raise InputError(
                "raster.paths holds a sequence of dates, but the events' times are plain numbers. "
                "Give the events dates, or use one image."
            )
        if frames.months is not None:
            timeline = self.catalogue.timeline
            first, last = calendar_months(np.array([timeline.start, timeline.end + _DAYS_AHEAD]))
            months = np.arange(first, last + 1)
            return month_starts(months[1:]), np.argsort(frames.months)[months % 12]
        if frames.days is None:
            return np.empty(0), np.zeros(1, np.int64)
        days, order = np.unique(frames.days, return_index=True)
        return days[1:], order


def _is_sparse(frames: _Frames) -> bool:
    """Whether the bands are kinds of one thing that most pixels lack, such as classes of street."""
    if frames.classes or len(frames.labels) == 1 or np.nanmin(frames.values) < 0:
        return False
    return bool(((frames.values > 0).mean((0, 2, 3)) < 0.5).all())


def _is_thin(values: Floats) -> bool:
    """Whether a band has features about one pixel wide, such as tracks, which resampling smears.

    `values`: (bands, H, W); or (bands, classes, H, W), of which the commonest class is judged.
    """
    if values.ndim == 4:
        values = values[:, np.nansum(values, (0, 2, 3)).argmax()]
    for band in values:
        known = band[~np.isnan(band)].astype(np.float64)
        if len(known) and (variance := known.var()) > 0:
            skew = np.mean((known - known.mean()) ** 3) / variance**1.5
            steps = sum(np.nansum(np.diff(band, axis=axis) ** 2) for axis in (0, 1))
            correlation = 1 - steps / (4 * len(known) * variance)
            if abs(skew) > _THIN_SKEW and correlation < _THIN_CORRELATION:
                return True
    return False


def _report(
    name: str, frames: _Frames, scalings: tuple[Scaling, ...], covered: float, km: float
) -> None:
    notes = [f"{len(scalings)} channel{'s' if len(scalings) > 1 else ''}"]
    if frames.classes:
        notes = [f"{len(frames.classes)} classes (if they are amounts, set raster.continuous)"]
    if any(scaling.knee for scaling in scalings):
        notes.append("on a log scale")
    if len(frames.values) > 1:
        notes.append(f"{len(frames.values)} {'dates' if frames.months is None else 'months'}")
    notes.append(f"pixels of {km:.3g} km")
    if covered < 0.995:
        notes.append(f"no data in {1 - covered:.0%} of the region")
    log.log(logging.WARNING if covered < 0.5 else logging.INFO, "%s: %s.", name, ", ".join(notes))
