"""A known factor on the intensity: an exposure, and masks of where events can occur."""

import logging
from dataclasses import replace

import numpy as np

from convhawkes.core.arrays import Bools
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import RasterSettings
from convhawkes.data.formats.vectors import matching_files
from convhawkes.data.rasters.read_layer import LayerReader
from convhawkes.data.rasters.sequences import group_files
from convhawkes.data.records import rounding
from convhawkes.data.records.catalogue import Catalogue, Events
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.data.records.schedule import Schedule

log = logging.getLogger(__name__)

_REASON = "where the exposure is 0 or a mask forbids events"
_ATTEMPTS = 30  # redraws of an event's place before it is left out
_FIRST_STREAM = 1000  # of random numbers; the lower ones spread the records
_ROWS_SHOWN = 5


def read_exposure(
    raster: RasterSettings, catalogue: Catalogue, limits: Limits
) -> RasterStack | None:
    """The product of `raster.exposure`, `.mask` and `.exclude`, with mean 1 over the region."""
    if not raster.offsets:
        return None
    grid = catalogue.grid
    assert grid is not None
    assert catalogue.projection is not None
    reader = LayerReader(raster, catalogue, catalogue.projection, grid, limits, fine=True)
    layers = [_read(reader, name, pattern) for name, pattern in raster.offsets.items()]
    schedule, held = Schedule.joint([layer.schedule for layer in layers])
    split = max(layer.split(grid) for layer in layers)
    mask = grid.refined(split).mask
    limits.check("table_values", held.shape[1] * mask.size, "Lower raster.fine_size")
    values = np.ones((held.shape[1], 1, *mask.shape), np.float32)
    for layer, images in zip(layers, held, strict=True):
        repeats = split // layer.split(grid)
        values *= layer.values[images].repeat(repeats, 2).repeat(repeats, 3)
    if not (mean := values[..., mask].mean(dtype=np.float64)):
        names = " and ".join(f"raster.{name}" for name in raster.offsets)
        raise InputError(f"By {names}, no event can occur anywhere in the region. Check the files.")
    return RasterStack(values / np.float32(mean), ("exposure",), schedule.breaks, schedule.order)


def confine(catalogue: Catalogue, exposure: RasterStack, seed: int) -> Catalogue:
    """Keep the events to where the exposure is positive.

    An event with a rounded place is redrawn within its square until the exposure is positive
    (rejection sampling). Those that remain where it is 0 are left out, and counted.
    """
    grid = catalogue.grid
    assert grid is not None

    def impossible(events: Events) -> Bools:
        return exposure.values.ravel()[exposure.locate(grid, events)] == 0

    events = catalogue.events
    events = replace(events, x=events.x.copy(), y=events.y.copy())
    astray = np.flatnonzero(impossible(events))
    keys = rounding.record_keys(events.t, events.x, events.y)
    km = catalogue.resolution.km
    for attempt in range(_ATTEMPTS if km else 0):
        streams = _FIRST_STREAM + 2 * attempt, _FIRST_STREAM + 2 * attempt + 1
        u, v = (rounding.uniforms(keys[astray], 0 * astray, seed, stream) for stream in streams)
        x, y = catalogue.recorded_places(events[astray])
        events.x[astray], events.y[astray] = rounding.spread_places(x, y, km, grid, u, v)
        astray = astray[impossible(events[astray])]
    if not len(astray):
        return replace(catalogue, events=events)
    found = f"{len(astray):,} of {len(events):,} events lie {_REASON}"
    if len(astray) > len(events) / 2:
        raise InputError(
            f"{found}. raster.mask is non-zero where events can occur, and raster.exclude where "
            "they cannot. Check which is meant, and that the files cover the region."
        )
    rows = ", ".join(map(str, np.unique(events.row[astray])[:_ROWS_SHOWN] + 1))
    log.warning("%s, and are left out. The first are in data rows %s.", found, rows)
    kept = np.delete(np.arange(len(events)), astray)
    dropped = catalogue.dropped | {_REASON: len(astray)}
    return replace(catalogue, events=events[kept], dropped=dropped)


def _read(reader: LayerReader, name: str, pattern: str) -> RasterStack:
    setting = f"raster.{name}"
    files = group_files(matching_files(pattern, setting))
    try:
        layer = reader.amounts(files[0])
    except InputError as error:
        raise InputError(str(error).replace("raster.paths", setting)) from error
    if len(files) > 1 or (name == "exposure" and len(layer.channels) > 1):
        raise InputError(
            f"{setting}={pattern} holds several layers or bands. Give one, or one for each date."
        )
    if name == "exposure":
        if (least := layer.values.min()) < 0:
            raise InputError(
                f"{setting}={pattern} holds values down to {least:g}. Give amounts of 0 or more, "
                "not their logarithms, and declare the file's nodata value."
            )
        return layer
    # A pixel that a polygon's edge crosses stays possible.
    whole = name == "exclude" and layer.channels == ("cover",)
    marked = np.any(layer.values >= 1 if whole else layer.values != 0, axis=1, keepdims=True)
    return replace(layer, values=(marked == (name == "mask")).astype(np.float32))
