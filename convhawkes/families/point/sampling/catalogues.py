"""Forecasts of a point process, from simulated futures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History, InformationSet, Paths, SampleRequest
from convhawkes.families.point.sampling.area import Area
from convhawkes.kernels.backends.footprints import Edges

_DOUBLINGS = 40
_PILOT_PATHS = 3
_UNPRECEDENTED = 2.0  # times the busiest period of the same length


class Simulator(Protocol):
    """Futures from one origin, and their mean."""

    @property
    def least_count(self) -> float:
        """A lower bound on a path's mean number of events."""

    @property
    def most_count(self) -> float:
        """The number at which a path has exploded."""

    @property
    def warnings(self) -> list[str]: ...

    def sample(self, draw: SampleRequest) -> Paths: ...

    def mean_counts(self, draw: SampleRequest, futures: Paths, edges: Edges) -> Floats:
        """On cells during `draw`, which may begin later than the futures."""


@dataclass(frozen=True)
class CatalogueForecast:
    simulator: Simulator
    draw: SampleRequest  # of the period asked for
    whole: Paths  # from the origin, which may be earlier
    warnings: list[str]

    @classmethod
    def simulate(cls, simulator: Simulator, known: InformationSet, draw: SampleRequest) -> Self:
        """Refuse if most paths reach `draw.cap`; warn if some do."""
        draw = replace(draw, cap=int(min(draw.cap, simulator.most_count)))
        rounds = [_PILOT_PATHS] * (simulator.most_count < np.inf and draw.paths > _PILOT_PATHS)
        for paths in (*rounds, draw.paths):
            events = simulator.sample(replace(draw, start=known.now, paths=paths))
            capped = int((np.bincount(events.path) >= draw.cap).sum())
            if capped > paths / 2:
                raise InputError(
                    f"{capped} of {paths} simulated paths passed {draw.cap:,} events each. The "
                    "model is explosive over this horizon, or limits.simulated_events is too small "
                    "for it. Shorten the horizon, or lower paths."
                )
        futures = cls(simulator, draw, events, [*simulator.warnings])
        if capped:
            futures.warnings.append(
                f"{capped} of {paths} simulated paths were cut off at {draw.cap:,} events each, so "
                "the largest totals are too low. The model is explosive over this horizon, "
                "or limits.simulated_events is too small for it."
            )
        futures.warnings.extend(_implausible(futures.totals(futures.events), known, draw))
        return futures

    @cached_property
    def events(self) -> Paths:
        return self.whole[self.whole.t >= self.draw.start]

    @property
    def capped(self) -> int:
        return int((self.totals(self.whole) >= self.draw.cap).sum())

    def totals(self, events: Paths) -> Ints:
        return np.bincount(events.path, minlength=self.draw.paths)

    def mean_counts(self, edges: Edges) -> Floats:
        return self.simulator.mean_counts(self.draw, self.whole, edges)


def _implausible(totals: Ints, known: InformationSet, draw: SampleRequest) -> Iterator[str]:
    mean, median = totals.mean(), np.median(totals)
    if mean > 2 * median + 10:
        yield (
            f"A few very large futures lift the mean total to about {mean:,.0f}, while half stay "
            f"under {median:,.0f}. Plan by the quantiles."
        )
    t, days = known.history.t, draw.end - draw.start
    if len(t):
        busiest = (np.searchsorted(t, t + days) - np.arange(len(t))).max()
        busiest *= max(days / (known.now - known.first), 1)
        if median > _UNPRECEDENTED * busiest + 10:
            yield (
                f"About {median:,.0f} events are forecast, where the record's busiest period of "
                f"this length would hold {busiest:,.0f}. Check it with `convhawkes backtest`."
            )


@dataclass(frozen=True)
class GriddedForecast:
    """Maps are (H, W), row 0 southmost, and NaN outside the area."""

    totals: Ints  # by path
    mean: Floats
    quantiles: Floats  # (Q, H, W)
    probability: Floats  # of at least one event
    events: Paths
    futures: CatalogueForecast

    @cached_property
    def ranked(self) -> Ints:
        """The area's pixels, highest mean first."""
        return np.argsort(-self.mean.ravel(), kind="stable")[: np.isfinite(self.mean).sum()]


def gridded(futures: CatalogueForecast, area: Area, levels: Sequence[float]) -> GriddedForecast:
    """What the futures hold in an area."""
    paths = futures.draw.paths
    grid = area.grid
    mean = area.on_pixels(futures.mean_counts(area.edges))
    counted = futures.events[area.holds(futures.events.x, futures.events.y)]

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
        counted,
        futures,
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
        events = process.sample(
            history, SampleRequest(start, start + step, draws, 1, rng)
        ).in_time_order()
        found.append(events[np.unique(events.path, return_index=True)[1]])
        draws = draws - len(found[-1])
        start = start + step
        step = 2 * step
        if not draws:
            break
    firsts = Paths.joined(found)
    return firsts[rng.permutation(len(firsts))]
