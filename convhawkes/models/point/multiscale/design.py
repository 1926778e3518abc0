"""What the multiscale model takes from the training data before any fitting."""

import logging
import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import gaussian_filter

from convhawkes.arrays import Floats
from convhawkes.models.point.base import Survey
from convhawkes.models.point.multiscale.crowding import crowding
from convhawkes.processes.basis import PixelBasis
from convhawkes.processes.lags import CompletedLags
from convhawkes.processes.marks import MarkLaw
from convhawkes.processes.pace import Pace
from convhawkes.processes.records import Parents
from convhawkes.settings.point import MultiscaleSettings

log = logging.getLogger(__name__)

_OF_RESOLUTION = 0.2  # the finest scale worth having, as a share of the recorded one
_OF_NEIGHBOURS = 0.5
_NEAR_QUANTILE = 0.02
_HEAD_START = 0.002  # of the span
_GROWTH = 0.4  # the prior guess of how log productivity rises with the mark's score
_DENSITY_PERIODS = 8
_DENSITY_WIDTHS = (1.0, 3.0, 9.0)  # in its own pixels
_DENSITY_SIDE = 128
_EXPOSURES = 10_000_000


@dataclass(frozen=True)
class Density:
    """Kernel densities of where events have been. Each period's come from before it."""

    values: Floats  # (periods, widths, h, w), relative to a uniform density
    breaks: Floats
    block: int  # pixels of the grid on the side of one of its own


@dataclass(frozen=True)
class Levels:
    """The C kinds of parent. Each event is a blend of the nearest, by mark and by crowding."""

    marks: MarkLaw | None  # None where they are ignored
    mark_knots: Floats  # in mark scores
    crowding_knots: Floats

    def mark_loads(self, marks: Floats) -> Floats:
        if self.marks is None:
            return np.ones((len(marks), 1))
        scores = self.marks.score(marks)
        return _hats(scores, self.mark_knots) * np.exp(_GROWTH * (scores - 1))[:, None]

    def loads(self, parents: Parents) -> Floats:
        by_mark, by_crowding = (
            self.mark_loads(parents.mark),
            _hats(parents.crowding, self.crowding_knots),
        )
        loads = by_mark[:, :, None] * by_crowding[:, None]
        return loads.reshape(len(parents), len(self.mark_knots) * len(self.crowding_knots))


def _hats(values: Floats, knots: Floats) -> Floats:
    """Weights of linear interpolation, (N, knots); flat beyond the ends."""
    return np.stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))], axis=1)


@dataclass(frozen=True)
class Design:
    events: int  # in training
    rate: float  # events per day per km²
    rates: Floats  # (A,) per day, increasing
    widths: Floats  # (B,) km, increasing
    record: tuple[float, float]  # its first time, and the age that it counts as having then
    levels: Levels
    exposure: Floats  # (mark levels, crowding levels, A): training events that a weight of 1 brings
    pace: Pace
    density: Density | None
    effect_block: int  # pixels on the side of a cell of the effect
    channel_means: Floats  # of the images, at the training events

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the weights: widths, mark levels, crowding levels, rates."""
        return len(self.widths), *self.exposure.shape


def choose_design(settings: MultiscaleSettings, survey: Survey) -> Design:
    grid, training = survey.site.grid, survey.training
    span, side = survey.end - survey.first, max(grid.east - grid.west, grid.north - grid.south)
    days, km = (_OF_NEIGHBOURS * near for near in survey.nearest_neighbours(_NEAR_QUANTILE))
    days = max(days, _OF_RESOLUTION * survey.resolution.days, 1e-8 * span)
    km = max(km, _OF_RESOLUTION * survey.resolution.km, 1e-5 * side)
    rates = 1 / _ladder(days, span, settings.rate_ratio)[::-1]
    widths = _ladder(km, side / 6, settings.width_ratio)

    pace = Pace.of(training.t, survey.start, survey.end) if settings.calendar else Pace()
    crowded = (
        crowding(pace.paced(survey.history), rates, widths)
        if settings.crowding_levels > 1
        else None
    )
    parents = Parents.from_events(survey.history, crowded)
    levels = _levels(settings, survey.site.marks, parents.crowding[-len(training) :])
    record = survey.first, _HEAD_START * span
    some = parents[:: (stride := 1 + len(parents) // 20_000)]
    lags = CompletedLags(torch.from_numpy(rates), rates, *record)
    shares = stride * lags.shares(some.t, np.array([survey.start, survey.end]))[:, 0].numpy()
    exposure = (levels.loads(some).T @ shares).reshape(len(levels.mark_knots), -1, len(rates))

    kernels = len(widths) * exposure.size
    images = len(survey.site.schedule.within(survey.start, survey.end)[1])
    block = math.ceil(math.sqrt(kernels * images * grid.mask.size / _EXPOSURES))
    log.info(
        "Scales: %d from %.3g to %.3g days, %d from %.3g to %.3g km. Cycles found: %s.",
        *(len(rates), 1 / rates[-1], 1 / rates[0], len(widths), widths[0], widths[-1]),
        ", ".join(cycle.name for cycle in pace.cycles) or "none",
    )
    density = _past_densities(survey) if settings.density else None
    parts = (rates, widths, record, levels, exposure, pace, density, block, _channel_means(survey))
    return Design(len(training), survey.rate, *parts)


def _channel_means(survey: Survey) -> Floats:
    site, events = survey.site, survey.training[:: 1 + len(survey.training) // 10_000]
    if site.images is None:
        return np.empty(0)
    rows, columns = np.divmod(site.grid.pixel(events.x, events.y), site.grid.shape[1])
    return site.images.values[site.schedule.at(events.t), :, rows, columns].mean(0)


def _levels(settings: MultiscaleSettings, marks: MarkLaw | None, crowded: Floats) -> Levels:
    shares = np.linspace(0.02, 0.98, settings.crowding_levels)
    crowding_knots = np.unique(np.quantile(crowded, shares))
    if marks is None or min(settings.mark_levels, len(marks.values)) == 1:
        return Levels(None, np.zeros(1), crowding_knots)
    least, greatest = marks.score(marks.values[[0, -1]])
    return Levels(marks, np.linspace(least, greatest, settings.mark_levels), crowding_knots)


def _ladder(low: float, high: float, ratio: float) -> Floats:
    low = min(low, high / ratio**2)
    return np.geomspace(low, high, 1 + round(math.log(high / low, ratio)))


def _past_densities(survey: Survey) -> Density:
    """A density that included later events would look better in training than it can be after."""
    grid, events = survey.site.grid, survey.history
    block = math.ceil(max(grid.shape) / _DENSITY_SIDE)
    basis, training = PixelBasis.blocks(grid, block), survey.training
    cuts = np.unique(np.arange(_DENSITY_PERIODS) * len(training) // _DENSITY_PERIODS)
    breaks = np.r_[training.t[cuts], survey.end]
    cell, cells = basis.locate(events.x, events.y), math.prod(basis.shape)
    values = []
    for seen in np.r_[0, np.searchsorted(events.t, breaks)]:
        counts = np.bincount(cell[:seen], minlength=cells).reshape(basis.shape) + 1 / cells
        smooth = np.stack([gaussian_filter(counts, width) for width in _DENSITY_WIDTHS])
        values.append(smooth / smooth.mean((1, 2), keepdims=True))
    return Density(np.stack(values).astype(np.float32), breaks, block)
