"""Rounding for export: a window or region that was taken from the events has some on its edges."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar, cast

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.records.catalogue import Catalogue, Timeline
from convhawkes.data.records.raster_stack import RasterStack

Images = TypeVar("Images", bound=RasterStack | None)

_STEPS_A_RECORD = 100  # at least; the step in time is a power of ten
_DIGITS = 4  # that are kept of a scale, such as the training period's length


@dataclass(frozen=True)
class Coarsening:
    catalogue: Catalogue  # without its events, and with its edges rounded
    days: float  # the step to which times are rounded
    original: Catalogue

    @classmethod
    def of(cls, catalogue: Catalogue, data: DataSettings) -> Self:
        """Edges that the settings give stay. A split moves later, so that it stays held out."""
        timeline, grid = catalogue.timeline, catalogue.grid
        days = _power_of_ten((timeline.end - timeline.start) / _STEPS_A_RECORD)
        edges = {}
        for name, edge in vars(timeline).items():
            rounded = days * (math.floor if edge == timeline.start else math.ceil)(edge / days)
            edges[name] = rounded if getattr(data, name) is None else edge
        if data.train_start is None:
            edges["train_start"] = edges["start"]
        timeline = Timeline(*np.minimum.accumulate([*edges.values()][::-1])[::-1].tolist())
        if grid is not None and data.bounds is None and data.region is None:
            km = _power_of_ten(max(grid.pixel_km))
            west, south = (km * math.floor(edge / km) for edge in (grid.west, grid.south))
            east, north = (km * math.ceil(edge / km) for edge in (grid.east, grid.north))
            grid = replace(grid, west=west, south=south, east=east, north=north)
        bare = replace(catalogue.without_events(), timeline=timeline, grid=grid)
        return cls(bare, days, catalogue)

    def times(self, t: Any) -> Any:
        return self.days * np.floor(t / self.days)

    def raster(self, images: Images) -> Images:
        """The images on the rounded region, each pixel from the nearest old one."""
        old, new = self.original.grid, self.catalogue.grid
        if images is None or new is old:
            return images
        assert old is not None and new is not None
        old, new = (grid.refined(images.split(old)) for grid in (old, new))
        flat = images.values.reshape(*images.values.shape[:2], -1)
        return cast(Images, replace(images, values=flat[..., old.pixel(*new.centres())]))


def with_rounded_scales(record: Any) -> Any:
    """A dataclass with its own numbers and arrays rounded; those of nested records stay."""
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    numbers = {k: v for k, v in values.items() if isinstance(v, float | np.ndarray)}
    scales = {k: v for k, v in numbers.items() if np.asarray(v).dtype.kind == "f"}
    return replace(record, **{name: significant(value) for name, value in scales.items()})


def significant(value: float | Floats) -> Any:
    rounded = np.reshape([float(f"{v:.{_DIGITS}g}") for v in np.ravel(value)], np.shape(value))
    return rounded if isinstance(value, np.ndarray) else rounded.tolist()


def _power_of_ten(most: float) -> float:
    return 10.0 ** math.floor(math.log10(most))
