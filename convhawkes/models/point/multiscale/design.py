"""What the multiscale model takes from the training data before any fitting."""

import logging
import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from convhawkes.arrays import Floats
from convhawkes.models.point.base import Survey
from convhawkes.models.point.multiscale.crowding import crowding
from convhawkes.processes.basis import PixelBasis
from convhawkes.processes.pace import Pace
from convhawkes.settings.point import MultiscaleSettings

log = logging.getLogger(__name__)

_OF_RESOLUTION = 0.3  # the finest scale worth having, as a share of the recorded one
_OF_NEIGHBOURS = 0.5
_NEAR_QUANTILE = 0.02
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
class Design:
    rate: float  # events per day per km²
    rates: Floats  # (A,) per day, increasing
    widths: Floats  # (B,) km, increasing
    mark_knots: Floats  # in mark scores
    crowding_knots: Floats
    pace: Pace
    density: Density | None
    effect_block: int  # pixels on the side of a cell of the effect

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Of the weights: widths, mark levels, crowding levels, rates."""
        return len(self.widths), len(self.mark_knots), len(self.crowding_knots), len(self.rates)


def choose_design(settings: MultiscaleSettings, survey: Survey) -> Design:
    grid, marks, training = survey.site.grid, survey.site.marks, survey.training
    span, side = survey.end - survey.first, max(grid.east - grid.west, grid.north - grid.south)
    days, km = (_OF_NEIGHBOURS * near for near in survey.nearest_neighbours(_NEAR_QUANTILE))
    days = max(days, _OF_RESOLUTION * survey.resolution.days, 1e-8 * span)
    km = max(km, _OF_RESOLUTION * survey.resolution.km, 1e-5 * side)
    rates = 1 / _ladder(days, 2 * span, settings.rate_ratio)[::-1]
    widths = _ladder(km, side / 6, settings.width_ratio)

    pace = Pace.of(training.t, survey.start, survey.end) if settings.calendar else Pace()
    mark_knots = crowding_knots = np.zeros(1)
    if marks is not None and settings.mark_levels > 1:
        least, greatest = marks.score(marks.values[[0, -1]])
        mark_knots = np.unique(np.linspace(least, greatest, settings.mark_levels))
    if settings.crowding_levels > 1:
        crowded = crowding(pace.paced(survey.history), rates, widths)[-len(training) :]
        shares = np.linspace(0.02, 0.98, settings.crowding_levels)
        crowding_knots = np.unique(np.quantile(crowded, shares))

    kernels = len(rates) * len(widths) * len(mark_knots) * len(crowding_knots)
    images = len(survey.site.schedule.within(survey.start, survey.end)[1])
    block = math.ceil(math.sqrt(kernels * images * grid.mask.size / _EXPOSURES))
    log.info(
        "Scales: %d from %.3g to %.3g days, %d from %.3g to %.3g km. Cycles found: %s.",
        *(len(rates), 1 / rates[-1], 1 / rates[0], len(widths), widths[0], widths[-1]),
        ", ".join(cycle.name for cycle in pace.cycles) or "none",
    )
    density = _past_densities(survey) if settings.density else None
    return Design(survey.rate, rates, widths, mark_knots, crowding_knots, pace, density, block)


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
