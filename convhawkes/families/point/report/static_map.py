"""The report's baseline: a Poisson process with a kernel density estimate of earlier places."""

from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.scorer import Scorer

_CELLS_ACROSS = 256
_WIDTHS = (0, 1, 2, 4, 8, 16)  # of the smoothing, in cells
_MEMORIES = (1, 1 / 4)  # shares of the earlier events, counting back from the latest
_FLAT_SHARES = np.array([1e-3, 1e-2, 0.1, 0.5, 1])  # weights of a uniform density in the mix
_HELD_OUT = 0.15  # the last share of the earlier events, on which those three are tuned


def gains_over_static(scorer: Scorer, record_start: float, placed: bool) -> Floats:
    """What each event, with the wait before it, adds to the model's log-likelihood over the map's.

    The map has the rate of the last quarter of the earlier record. Unless `placed`, only the
    times are scored.
    """
    events = scorer.events
    earlier = scorer.history.before(scorer.start)
    days = max((scorer.start - record_start) / 4, 1e-9)
    steady = max(len(earlier.between(scorer.start - days, scorer.start)), 1) / days
    times = np.r_[scorer.start, events.t, scorer.end]
    rate, integral = scorer.process.ground_intensity(scorer.history, times)
    waits = steady * np.diff(times) - np.diff(integral)
    gains = waits[:-1] - np.log(steady)
    gains[-1] += waits[-1]
    if not placed:
        return gains + np.log(rate[1:-1])
    return gains + scorer.log_intensity - static_log_density(scorer.process.grid, earlier, events)


def static_log_density(grid: Grid, earlier: Events, events: Events) -> Floats:
    """Per km², at `events`. The smoothing and memory are tuned on the last `earlier` ones."""
    split = max(_CELLS_ACROSS // max(grid.shape), 1)
    cells = grid.refined(split)
    cut = int((1 - _HELD_OUT) * len(earlier))
    if not cut:
        return np.full(len(events), -np.log(grid.area))
    choices = list(product(_WIDTHS, _MEMORIES))
    scores = [_log_density(cells, earlier[:cut], earlier[cut:], *each).sum(1) for each in choices]
    best, flat = np.unravel_index(np.argmax(scores), np.shape(scores))
    return _log_density(cells, earlier, events, *choices[best])[flat]


def _log_density(cells: Grid, earlier: Events, events: Events, width: int, memory: float) -> Floats:
    """Log densities at `events`, for each weight of the uniform density: (weights, events)."""
    kept = earlier[int((1 - memory) * len(earlier)) :]
    counts = np.bincount(cells.pixel(kept.x, kept.y), minlength=cells.mask.size)
    smooth = gaussian_filter(counts.reshape(cells.shape).astype(float), width) * cells.mask
    density = smooth.ravel()[cells.pixel(events.x, events.y)] / smooth.sum() / cells.pixel_area
    return np.log(np.outer(1 - _FLAT_SHARES, density) + _FLAT_SHARES[:, None] / cells.area)
