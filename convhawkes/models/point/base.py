"""What the point-process models share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.data.grid import Grid
from convhawkes.data.images import Images
from convhawkes.data.records import Events, Resolution
from convhawkes.data.schedule import Schedule
from convhawkes.models.base import Model
from convhawkes.models.point.encoders import build_encoder
from convhawkes.processes.base import Process
from convhawkes.processes.basis import PixelBasis, beside
from convhawkes.processes.marks import MarkLaw
from convhawkes.processes.records import Parents
from convhawkes.processes.surface import Surface
from convhawkes.settings.point import PartSettings

_PROBES, _LOOK_BACK = 400, 2000


@dataclass(frozen=True)
class Site:
    """The region, its images, and the marks that its events take."""

    grid: Grid
    images: Images | None
    marks: MarkLaw | None

    @property
    def schedule(self) -> Schedule:
        return Schedule() if self.images is None else self.images.schedule

    def encoder(self, part: PartSettings, outputs: int) -> nn.Module | None:
        if self.images is None:
            return None
        return build_encoder(part, len(self.images.channels), outputs)


@dataclass(frozen=True)
class Survey:
    """All that a model may look at to choose its scales and starting values: no later event."""

    history: Events  # from `first` to `end`
    first: float
    start: float  # of the training period
    end: float
    resolution: Resolution
    site: Site

    @cached_property
    def training(self) -> Events:
        return self.history.between(self.start, self.end)

    @property
    def rate(self) -> float:
        """Training events per day per km²."""
        return len(self.training) / (self.end - self.start) / self.site.grid.area

    def nearest_neighbours(self, quantile: float = 0.5) -> tuple[float, float]:
        """A quantile of the lag and of the distance to the earlier event nearest in lag x km²."""
        events = self.history
        child = np.unique(np.linspace(0, len(events) - 1, _PROBES).astype(np.int64))[:, None]
        parent = np.maximum(child - np.arange(1, _LOOK_BACK + 1), 0)
        lag = events.t[child] - events.t[parent]
        squared = (events.x[child] - events.x[parent]) ** 2 + (
            events.y[child] - events.y[parent]
        ) ** 2
        nearness = np.where(lag * squared > 0, lag * squared, np.inf)
        rows = np.flatnonzero(np.isfinite(nearness.min(1)))
        if not len(rows):
            return (self.end - self.first) / 10, self.site.grid.area**0.5 / 10
        pairs = rows, nearness.argmin(1)[rows]
        return float(np.quantile(lag[pairs], quantile)), np.quantile(
            squared[pairs], quantile
        ) ** 0.5


@dataclass(frozen=True)
class Start:
    """Starting values: events per day per km², and a typical lag and offset."""

    rate: float
    days: float
    km: float


@dataclass(frozen=True)
class Window:
    """A batch: the events of [start, end), given all before them."""

    history: Parents
    start: float
    end: float


class PointModel(Model):
    """Built from its settings, its site and a design: whatever it took from the training data."""

    design_class: ClassVar[type] = Start
    reads_images: ClassVar[bool] = False
    pictures: Tensor  # (L, C, H, W)

    def __init__(self, settings: Any, site: Site, design: Any) -> None:
        super().__init__()
        self.settings, self.site, self.design = settings, site, design
        self.whole = PixelBasis.even(site.grid)
        if site.images is not None:
            self.register_buffer("pictures", torch.from_numpy(site.images.values), persistent=False)

    @classmethod
    def survey(cls, settings: Any, survey: Survey) -> Any:
        """Choose the design."""
        return Start(survey.rate, *survey.nearest_neighbours())

    @classmethod
    def warm_up(cls) -> None:
        """Compile the CPU kernels that fitting needs."""

    def process(self, start: float, end: float) -> Process:
        """The process at the present parameters, valid from `start` to `end`."""
        raise NotImplementedError

    def parents(self, events: Events) -> Parents:
        return Parents.from_events(events)

    def extend_record(self, first: float) -> None:
        """The history now begins at `first`, earlier than it did in training."""

    def prepare(self, window: Window, share: float = 1.0) -> Any:
        """Precompute a batch. `share` is its part of the memory that all batches may take."""
        return window

    def forward(self, window: Window) -> Tensor:
        return self.process(window.start, window.end).nll(window.history, window.start, window.end)

    def _uniform(self, value: Tensor) -> Surface:
        return Surface(value.reshape(1, -1, 1, 1), self.whole)

    def _pictures(self, start: float, end: float) -> tuple[Tensor, Schedule]:
        """Only the images that hold between two times."""
        schedule, used = self.site.schedule.within(start, end)
        pictures = self.pictures[beside(self.pictures, used)]
        # Convolutions with few channels take half the time in this layout.
        return pictures.contiguous(memory_format=torch.channels_last), schedule


def log_scale(shape: tuple[int, ...] = ()) -> nn.Parameter:
    """The log of a factor on a starting value."""
    return nn.Parameter(torch.zeros(shape, dtype=torch.float64))
