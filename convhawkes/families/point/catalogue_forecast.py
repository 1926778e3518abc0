"""Forecasts of a point process, from simulated futures."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.base import Limits
from convhawkes.families.point.areas import Area
from convhawkes.families.point.process.base import Process
from convhawkes.families.point.process.basis import box_edges
from convhawkes.families.point.process.records import Draw, History, Paths

log = logging.getLogger(__name__)

_DOUBLINGS = 40
_AVERAGED = 1_000_000  # simulated events, in whole paths; more would hardly move the mean


@dataclass(frozen=True)
class CatalogueForecast:
    history: History
    draw: Draw
    events: Paths

    @classmethod
    def simulate(
        cls,
        process: Process,
        history: History,
        period: tuple[float, float],
        paths: int,
        rng: np.random.Generator,
        limits: Limits,
    ) -> "CatalogueForecast":
        """Refuse a request that is plainly too large; cap, and report, one that explodes."""
        history = history.before(period[0])
        at_least = float(
            process.compensator(history, np.array(period), box_edges(process.grid)).sum()
        )
        remedy = f"Simulate fewer than {period[1] - period[0]:,.6g} days or {paths:,} paths"
        limits.check("simulated_events", max(at_least, 1) * paths, remedy)
        draw = Draw(*period, paths, limits.simulated_events // paths, rng)
        futures = cls(history, draw, process.sample(history, draw))
        if futures.capped:
            log.warning(
                "%d of %d simulated paths were cut off at %s events each, so means and upper "
                "quantiles are too low. The model is explosive over this horizon, or "
                "limits.simulated_events is too small for it.",
                *(futures.capped, paths, f"{draw.cap:,}"),
            )
        return futures

    @property
    def capped(self) -> int:
        return int((self.totals(self.events) >= self.draw.cap).sum())

    def totals(self, events: Paths) -> Ints:
        return np.bincount(events.path, minlength=self.draw.paths)


@dataclass(frozen=True)
class GriddedForecast:
    """Maps are (H, W), row 0 southmost, and NaN outside the area."""

    totals: Ints  # by path
    mean: Floats
    quantiles: Floats  # (Q, H, W)
    probability: Floats  # of at least one event


def gridded(
    process: Process, futures: CatalogueForecast, start: float, area: Area, levels: Sequence[float]
) -> GriddedForecast:
    """What the futures hold in an area from `start` on."""
    events = futures.events
    paths = futures.draw.paths
    grid = area.grid
    some = replace(
        futures.draw, start=start, paths=min(paths, _AVERAGED * paths // (len(events) + 1) + 1)
    )
    expected = process.mean_counts(
        futures.history, some, events[events.path < some.paths], area.edges
    )
    mean = area.on_pixels(expected.cpu().numpy())
    counted = events[(events.t >= start) & area.holds(events.x, events.y)]

    # Only the non-zero counts of (pixel, path) are formed; the zeros sort before them.
    keys, counts = np.unique(
        grid.pixel(counted.x, counted.y) * paths + counted.path, return_counts=True
    )
    ordered = np.r_[0, counts[np.lexsort((counts, keys // paths))]]
    hits = np.bincount(keys // paths, minlength=grid.mask.size)
    from_top = paths - np.ceil(np.array(levels)[:, None] * paths - 1e-9).astype(np.int64)
    quantiles = ordered[np.where(from_top < hits, hits.cumsum() - from_top, 0)]
    outside = mean * 0
    return GriddedForecast(
        futures.totals(counted),
        mean,
        quantiles.reshape(-1, *grid.shape) + outside,
        hits.reshape(grid.shape) / paths + outside,
    )


def next_events(
    process: Process, history: History, start: float, draws: int, rng: np.random.Generator
) -> Paths:
    """Draws of the first event after `start`.

    A future that stays empty has the same history as before, so it resumes where it stopped.
    """
    history = history.before(start)
    found = []
    step = 1 / process.ground_intensity(history, np.array([start]))[0][0]
    for _ in range(_DOUBLINGS):
        events = process.sample(history, Draw(start, start + step, draws, 1, rng)).in_time_order()
        found.append(events[np.unique(events.path, return_index=True)[1]])
        draws = draws - len(found[-1])
        start = start + step
        step = 2 * step
        if not draws:
            break
    firsts = Paths.joined(found)
    return firsts[rng.permutation(len(firsts))]
