"""Rasters and vector files, stacked and scaled as the model's images."""

import logging
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import RasterSettings
from convhawkes.data.grid import Grid
from convhawkes.data.imagery.band_dates import calendar_months, split_month
from convhawkes.data.imagery.layers import layer_name, names_file, open_raster, rasterise
from convhawkes.data.imagery.stacking import fit_scaling, splice, stack, unstack
from convhawkes.data.projection import Projection
from convhawkes.data.raster_stack import RasterStack, Scaling
from convhawkes.data.records import Catalogue
from convhawkes.data.vectors import VECTOR_SUFFIXES, matching_files, split_part

log = logging.getLogger(__name__)

_DAYS_AHEAD = 3653  # how far past the events a sequence is kept, for forecasts


@dataclass(frozen=True)
class _Layer:
    """The files that give one set of channels: one file, or one for each date or month."""

    name: str
    paths: list[str]
    days: list[float] | None = None
    months: list[int] | None = None


@dataclass(frozen=True)
class _Frames:
    values: Floats  # (F, C, H, W), unscaled, NaN without data
    parts: list[str]  # what tells the channels apart
    classes: tuple[float, ...] = ()
    days: Floats | None = None
    months: Ints | None = None


def read_rasters(
    raster: RasterSettings, catalogue: Catalogue, *, limits: Limits, like: RasterStack | None = None
) -> RasterStack | None:
    """The files of `raster.paths` on the catalogue's grid; None without any.

    With `like`, they update those images: a file replaces the layer of its name, from its date on
    if it has one, on the same channels and scale.
    """
    if not raster.paths:
        return None
    if catalogue.projection is None or catalogue.grid is None:
        raise InputError("raster.paths needs events with coordinates. Set data.columns.x and .y.")
    paths = [path for pattern in raster.paths for path in matching_files(pattern, "raster.paths")]
    for setting in ("classes", "continuous", "monthly"):
        for entry in getattr(raster, setting):
            if like is None and not any(names_file([entry], path) for path in paths):
                raise InputError(f"raster.{setting}: {entry} is not among raster.paths. Add it.")
    reader = _Reader(raster, catalogue, catalogue.projection, catalogue.grid, limits)
    if like is None:
        return stack([reader.images(layer, None) for layer in _layers(paths)], limits)
    known = unstack(like)
    layers = _layers(paths)
    names = [layer.name for layer in layers]
    if not set(names) <= set(known):
        if len(names) != len(known):
            raise InputError(
                f"The model's layers are {', '.join(known)}, but the new images are "
                f"{', '.join(names)}. Name the files as in training, or give one for each layer."
            )
        spare = iter(name for name in known if name not in names)
        names = [name if name in known else next(spare) for name in names]
    for name, layer in zip(names, layers, strict=True):
        known[name] = reader.images(replace(layer, name=name), known[name])
    return stack(list(known.values()), limits)


@dataclass(frozen=True)
class _Reader:
    settings: RasterSettings
    catalogue: Catalogue
    projection: Projection
    grid: Grid
    limits: Limits

    def images(self, layer: _Layer, old: RasterStack | None) -> RasterStack:
        frames = self._frames(layer, old.scalings[0].classes if old else None)
        known = ~np.isnan(frames.values[..., self.grid.mask])
        if not known.any():
            raise InputError(
                f"raster.paths: {Path(layer.paths[0]).name} has no data in the region; every pixel "
                "there is nodata. Give a raster that covers the events."
            )
        if old is None:
            channels = tuple(
                f"{layer.name}: {part}" if len(frames.parts) > 1 else layer.name
                for part in frames.parts
            )
            scalings = tuple(
                Scaling(layer.name, classes=frames.classes)
                if frames.classes
                else fit_scaling(layer.name, channel[:, self.grid.mask])
                for channel in frames.values.swapaxes(0, 1)
            )
        elif len(frames.parts) == len(old.channels):
            channels = old.channels
            scalings = old.scalings
        else:
            raise InputError(
                f"{layer.paths[0]} has {len(frames.parts)} channels, but the model's {layer.name} "
                f"has {len(old.channels)}. Give a file with the same bands."
            )
        for index, scaling in enumerate(scalings):
            frames.values[:, index] = scaling.apply(frames.values[:, index])
        _report(layer.name, frames, scalings, float(known.mean()))
        new = RasterStack(frames.values, channels, *self._schedule(frames), scalings)
        return splice(old, new, frames.days.min()) if old and frames.days is not None else new

    def _frames(self, layer: _Layer, classes: tuple[float, ...] | None) -> _Frames:
        """Read a layer. `classes` is None until it is known which, if any, it has."""
        paths = layer.paths
        days = None
        if layer.days is not None and (len(paths) > 1 or self.catalogue.clock.dated):
            needed = self._needed(np.array(layer.days))
            paths = [paths[index] for index in needed]
            days = np.array(layer.days)[needed]
        if len(paths) > 1 and classes is None and not _is_vector(paths[0]):
            classes = self._classes(paths)
        files = [self._file(path, classes) for path in paths]
        if any(len(file.parts) != len(files[0].parts) for file in files):
            raise InputError(f"The files of {layer.name} differ in their bands. Make them alike.")
        values = np.concatenate([file.values for file in files])
        own_days = [file.days for file in files if file.days is not None]
        # A band's own date is used where there are several, or the file's name has none.
        if len(own_days) == len(files) and (len(values) > len(files) or days is None):
            days = np.concatenate(own_days)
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

    def _file(self, path: str, classes: tuple[float, ...] | None) -> _Frames:
        if _is_vector(path):
            channels = rasterise(path, self.settings, self.projection, self.grid)
            return _Frames(np.stack(list(channels.values()))[None], list(channels))
        with open_raster(path, self.settings, self.projection, self.grid) as file:
            bands = file.bands
            days = file.days
            parts = file.kinds or file.band_names()
            if days is not None:
                needed = self._needed(days)
                bands = np.reshape(bands, (len(days), -1))[needed].ravel().tolist()
                days = days[needed]
            if classes is None:
                held = file.holds_classes(self.settings)
                classes = tuple(sorted(file.classes(bands))) if held else ()
            size = len(bands) * max(1, len(classes)) * self.grid.mask.size
            self.limits.check("table_values", size, "Lower raster.size")
            parts = [""] if len(parts) == 1 else parts
            if classes:
                names = file.class_names()
                labels = [names.get(code, f"class {code:g}") for code in classes]
                parts = [f"{part} {label}".strip() for part in parts for label in labels]
                values = np.stack([file.warp.shares(band, classes) for band in bands])
            else:
                values = np.stack([file.warp.values(band) for band in bands])
            values = values.reshape(-1, len(parts), *self.grid.shape)
            return _Frames(values, parts, classes, days, file.months)

    def _needed(self, days: Floats) -> Ints:
        """In order, the dates whose images hold during the events or the years after them."""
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
            starts = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)
            return starts[1:], np.argsort(frames.months)[months % 12]
        if frames.days is None:
            return np.empty(0), np.zeros(1, np.int64)
        days, order = np.unique(frames.days, return_index=True)
        return days[1:], order


def _is_vector(path: str) -> bool:
    return split_part(path)[0].suffix.lower() in (*VECTOR_SUFFIXES, ".zip")


def _layers(paths: list[str]) -> list[_Layer]:
    """Group the files whose names differ only in a date, or in the twelve months."""
    dated = defaultdict(list)
    monthly = defaultdict(list)
    for path in paths:
        name, day = layer_name(path)
        dated[name].append(day)
        monthly[split_month(name)[0]].append(split_month(name)[1] or 0)
    layers: dict[str, _Layer] = {}
    for path in paths:
        name, day = layer_name(path)
        base, month = split_month(name)
        days = dated[name]
        if month and sorted(monthly[base]) == list(range(1, 13)):
            base = base or "monthly"
            old = layers.get(base, _Layer(base, []))
            layers[base] = _Layer(base, [*old.paths, path], months=[*(old.months or []), month])
        elif day is not None and None not in days and len(set(days)) == len(days):
            old = layers.get(name, _Layer(name, []))
            layers[name] = _Layer(name, [*old.paths, path], days=[*(old.days or []), day])
        else:
            name = f"{name} ({len(layers) + 1})" if name in layers else name
            layers[name] = _Layer(name, [path])
    return list(layers.values())


def _report(name: str, frames: _Frames, scalings: tuple[Scaling, ...], covered: float) -> None:
    notes = [f"{len(scalings)} channel{'s' if len(scalings) > 1 else ''}"]
    if frames.classes:
        notes = [f"{len(frames.classes)} classes (if they are amounts, set raster.continuous)"]
    if any(scaling.knee for scaling in scalings):
        notes.append("on a log scale")
    if len(frames.values) > 1:
        notes.append(f"{len(frames.values)} {'dates' if frames.months is None else 'months'}")
    if covered < 0.995:
        notes.append(f"no data in {1 - covered:.0%} of the region")
    log.log(logging.WARNING if covered < 0.5 else logging.INFO, "%s: %s.", name, ", ".join(notes))
