"""What a point-process model is given: its domain, its training data and its batches."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from torch import nn

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.base import PartSettings
from convhawkes.data.records.catalogue import Catalogue, Events, Resolution
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.data.records.schedule import Schedule
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.kinds import Kinds
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.surfaces.raster_factor import Covariates
from convhawkes.forecasting.checkpoints.coarsening import Coarsening
from convhawkes.kernels.encoders import build_encoder

_PROBES = 400  # events whose nearest earlier neighbour is sought
_LOOK_BACK = 2000  # earlier events that are searched for each


@dataclass(frozen=True)
class Domain:
    """The region, its images, and the marks that its events take."""

    grid: Grid
    rasters: RasterStack | None
    marks: MarkDistribution | None
    covariates: Covariates | None = None  # the same rasters at their own resolution
    kinds: Kinds | None = None  # types and features, once they are fitted

    @property
    def encoded(self) -> bool:
        return self.rasters is not None and (self.covariates is None or self.covariates.encoded)

    @property
    def schedule(self) -> Schedule:
        return Schedule() if self.rasters is None else self.rasters.schedule

    def coarsened(self, coarse: Coarsening) -> "Domain":
        """With its images moved onto the region of an export."""
        covariates = self.covariates
        if covariates is not None:
            layers = tuple(map(coarse.raster, covariates.layers))
            exposure = coarse.raster(covariates.exposure)
            covariates = replace(covariates, layers=layers, exposure=exposure)
        kinds = self.kinds and self.kinds.coarsened(self.grid)
        rasters = coarse.raster(self.rasters)
        return replace(self, rasters=rasters, covariates=covariates, kinds=kinds)

    def encoder(self, settings: PartSettings, outputs: int) -> nn.Module | None:
        if self.rasters is None or not self.encoded:
            return None
        return build_encoder(settings, len(self.rasters.channels), outputs)


@dataclass(frozen=True)
class TrainingData:
    """All that a model may look at to choose its scales and starting values: no later event."""

    history: Events  # from `first` to `end`
    first: float
    start: float  # of the training period
    end: float
    resolution: Resolution
    domain: Domain

    @classmethod
    def of(cls, catalogue: Catalogue, domain: Domain) -> Self:
        first, (start, end) = catalogue.timeline.start, catalogue.timeline.window("train")
        return cls(catalogue.events.before(end), first, start, end, catalogue.resolution, domain)

    @cached_property
    def training(self) -> Events:
        return self.history.between(self.start, self.end)

    @property
    def rate(self) -> float:
        """Training events per day per km²."""
        return len(self.training) / (self.end - self.start) / self.domain.grid.area

    def nearest_neighbours(self, quantile: float = 0.5) -> tuple[float, float]:
        """A quantile of the lag and of the distance to the earlier event nearest in lag x km²."""
        events = self.history
        child = np.unique(np.linspace(0, len(events) - 1, _PROBES).astype(np.int64))[:, None]
        parent = np.maximum(child - np.arange(1, _LOOK_BACK + 1), 0)
        lag = events.t[child] - events.t[parent]
        dx, dy = events.x[child] - events.x[parent], events.y[child] - events.y[parent]
        squared = dx**2 + dy**2
        nearness = np.where(lag * squared > 0, lag * squared, np.inf)
        rows = np.flatnonzero(np.isfinite(nearness.min(1)))
        if not len(rows):
            return (self.end - self.first) / 10, self.domain.grid.area**0.5 / 10
        pairs = rows, nearness.argmin(1)[rows]
        days, km2 = np.quantile(lag[pairs], quantile), np.quantile(squared[pairs], quantile)
        return float(days), km2**0.5


@dataclass(frozen=True)
class InitialValues:
    """Starting values: events per day per km², and a typical lag and offset."""

    rate: float
    days: float
    km: float


@dataclass(frozen=True)
class EventBatch:
    """A batch: the events of [start, end), given all before them."""

    history: History  # up to `end`
    start: float
    end: float

    @property
    def events(self) -> History:
        return self.history.between(self.start, self.end)

    @property
    def window(self) -> Floats:
        return np.array([self.start, self.end])
