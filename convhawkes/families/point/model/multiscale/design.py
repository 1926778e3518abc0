"""What the multiscale model takes from the training data before any fitting."""

import logging
import math
from dataclasses import dataclass

import numpy as np
import torch

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.given import TrainingData
from convhawkes.families.point.model.multiscale.crowding import crowding
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.lags import EdgeCorrectedLags
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.process.seasonality import Seasonality
from convhawkes.families.point.settings import MultiscaleSettings
from convhawkes.families.point.surfaces.past_density import Density

log = logging.getLogger(__name__)

_OF_RESOLUTION = 0.2  # the finest scale worth having, as a share of the recorded one
_OF_NEIGHBOURS = 0.5  # or as a share of the lag and distance between near neighbours,
_NEAR_QUANTILE = 0.02  # which are taken at this quantile
_HEAD_START = 0.002  # the record's age at its first time, as a share of its span
_GROWTH = 0.4  # the prior guess of how log productivity rises with the mark's score
_MOST_INTEGRALS = 10_000_000  # kernels x images x cells; sets the size of the effect's cells


@dataclass(frozen=True)
class ParentClasses:
    """C classes of parent: every pair of a knot in the mark and a knot in the crowding."""

    marks: MarkDistribution | None  # None where they are ignored
    mark_knots: Floats  # in mark scores
    crowding_knots: Floats

    def basis(self, parents: History) -> Floats:
        """(N, C) bilinear interpolation weights, times a prior growth with the mark."""
        by_mark = np.ones((len(parents), 1))
        if self.marks is not None:
            scores = self.marks.score(parents.mark)
            by_mark = hats(scores, self.mark_knots) * np.exp(_GROWTH * (scores - 1))[:, None]
        both = by_mark[:, :, None] * hats(parents.crowding, self.crowding_knots)[:, None]
        return both.reshape(len(parents), len(self.mark_knots) * len(self.crowding_knots))


def hats(values: Floats, knots: Floats) -> Floats:
    """Weights of linear interpolation, (N, knots); flat beyond the ends."""
    return np.stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))], axis=1)


@dataclass(frozen=True)
class MultiscaleDesign:
    """The scales and other constants of the multiscale model, as checkpoints store them."""

    events: int  # in training
    rate: float  # events per day per km²
    rates: Floats  # (A,) per day, increasing
    widths: Floats  # (B,) km, increasing
    record: tuple[float, float]  # its first time, and the age that it counts as having then
    classes: ParentClasses
    unit_counts: Floats  # (mark knots, crowding knots, A): training events from a weight of 1
    seasonality: Seasonality
    density: Density | None
    effect_block: int  # pixels on the side of a cell of the effect
    channel_means: Floats  # of the images, at the training events

    @property
    def shape(self) -> tuple[int, ...]:
        """The weights' shape: (widths, mark knots, crowding knots, rates)."""
        return len(self.widths), *self.unit_counts.shape

    def featurised(self, events: Events, device: torch.device, compiled: bool) -> History:
        """The events with their crowding, which is measured in operational time."""
        if len(self.classes.crowding_knots) == 1:
            return History.from_events(events)
        changed = self.seasonality.time_changed(events)
        crowded = crowding(changed, self.rates, self.widths, device, compiled)
        return History.from_events(events, crowded)


def choose_design(settings: MultiscaleSettings, data: TrainingData) -> MultiscaleDesign:
    grid = data.domain.grid
    training = data.training
    span = data.end - data.first
    side = max(grid.east - grid.west, grid.north - grid.south)
    days, km = (_OF_NEIGHBOURS * near for near in data.nearest_neighbours(_NEAR_QUANTILE))
    days = max(days, _OF_RESOLUTION * data.resolution.days, 1e-8 * span)
    km = max(km, _OF_RESOLUTION * data.resolution.km, 1e-5 * side)
    rates = 1 / _ladder(days, span, settings.rate_ratio)[::-1]
    widths = _ladder(km, side / 6, settings.width_ratio)

    seasonality, crowded = Seasonality(), None
    if settings.calendar:
        seasonality = Seasonality.of(training.t, data.start, data.end)
    if settings.crowding_levels > 1:
        changed = seasonality.time_changed(data.history)
        crowded = crowding(changed, rates, widths, fast=settings.compiled)
    parents = History.from_events(data.history, crowded)
    classes = _parent_classes(settings, data.domain.marks, parents.crowding[-len(training) :])
    record = data.first, _HEAD_START * span
    some = parents[:: (stride := 1 + len(parents) // 20_000)]
    lags = EdgeCorrectedLags(torch.from_numpy(rates), rates, *record)
    shares = stride * lags.shares(some.t, np.array([data.start, data.end]))[:, 0].numpy()
    unit_counts = classes.basis(some).T @ shares
    unit_counts = unit_counts.reshape(len(classes.mark_knots), -1, len(rates))

    kernels = len(widths) * unit_counts.size
    images = len(data.domain.schedule.within(data.start, data.end)[1])
    block = math.ceil(math.sqrt(kernels * images * grid.mask.size / _MOST_INTEGRALS))
    log.info(
        "Scales: %d from %.3g to %.3g days, %d from %.3g to %.3g km. Cycles found: %s.",
        *(len(rates), 1 / rates[-1], 1 / rates[0], len(widths), widths[0], widths[-1]),
        ", ".join(cycle.name for cycle in seasonality.cycles) or "none",
    )
    density = Density.of(data.history, training, data.end, grid) if settings.density else None
    kernel = rates, widths, record, classes, unit_counts
    return MultiscaleDesign(
        len(training), data.rate, *kernel, seasonality, density, block, _channel_means(data)
    )


def _channel_means(data: TrainingData) -> Floats:
    domain = data.domain
    events = data.training[:: 1 + len(data.training) // 10_000]
    if domain.rasters is None:
        return np.empty(0)
    rows, columns = np.divmod(domain.grid.pixel(events.x, events.y), domain.grid.shape[1])
    return domain.rasters.values[domain.schedule.at(events.t), :, rows, columns].mean(0)


def _parent_classes(
    settings: MultiscaleSettings, marks: MarkDistribution | None, crowded: Floats
) -> ParentClasses:
    shares = np.linspace(0.02, 0.98, settings.crowding_levels)
    crowding_knots = np.unique(np.quantile(crowded, shares))
    if marks is None or min(settings.mark_levels, len(marks.values)) == 1:
        return ParentClasses(None, np.zeros(1), crowding_knots)
    least, greatest = marks.score(marks.values[[0, -1]])
    return ParentClasses(marks, np.linspace(least, greatest, settings.mark_levels), crowding_knots)


def _ladder(low: float, high: float, ratio: float) -> Floats:
    """A geometric sequence of at least three rungs up to `high`, about `ratio` apart."""
    low = min(low, high / ratio**2)
    return np.geomspace(low, high, 1 + round(math.log(high / low, ratio)))
