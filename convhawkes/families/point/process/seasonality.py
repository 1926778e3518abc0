"""Seasonality by a time change: operational time u(t) is the integral of a periodic factor s(t).

A process that runs in operational time has the intensity s(t) * inner intensity(u(t)), and the
compensator of the inner process, so it keeps every closed form.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events, SomeEvents
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History, Paths, SampleRequest
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.tensors import to_device

# Name, period in days, bins, and a start of the period: day 4 is Monday 5 January 1970.
_CYCLES = (("hour", 1.0, 24, 0.0), ("weekday", 7.0, 7, 4.0), ("month", 365.2425, 12, 0.0))
_LEAST_REPEATS = 3  # periods that the record must span for a cycle to be tested
_SIGNIFICANCE = 1e-3  # of the F test for a cycle
_SLOWEST = 0.01  # the least factor, which keeps the time change invertible


@dataclass(frozen=True)
class Cycle:
    name: str
    period: float
    origin: float
    factors: Floats  # of equal bins; their mean is 1

    def seasonality(self, t: Floats) -> Floats:
        bins = len(self.factors)
        index = np.floor((t - self.origin) / self.period * bins).astype(np.int64)
        return self.factors[index % bins]

    def to_operational(self, t: Floats, inverse: bool = False) -> Floats:
        even = np.linspace(0, self.period, len(self.factors) + 1)
        time_changed = np.r_[0, self.factors.cumsum()] * self.period / len(self.factors)
        phase = (t - self.origin) % self.period
        knots = (time_changed, even) if inverse else (even, time_changed)
        return t - phase + np.interp(phase, *knots)


@dataclass(frozen=True)
class Seasonality:
    cycles: tuple[Cycle, ...] = ()  # shortest first

    @classmethod
    def of(cls, t: Floats, start: float, end: float) -> "Seasonality":
        """The cycles that pass an F test on the events in [start, end), shrunk toward 1."""
        found = (_estimate(t, start, end, *cycle) for cycle in _CYCLES)
        return cls(tuple(cycle for cycle in found if cycle is not None))

    def at(self, t: Floats) -> Floats:
        seasonality = np.ones(len(t))
        for cycle in self.cycles:
            seasonality = seasonality * cycle.seasonality(t)
            t = cycle.to_operational(t)
        return seasonality

    def to_operational(self, t: Floats) -> Floats:
        for cycle in self.cycles:
            t = cycle.to_operational(t)
        return t

    def to_calendar(self, t: Floats) -> Floats:
        for cycle in reversed(self.cycles):
            t = cycle.to_operational(t, inverse=True)
        return t

    def time_changed(self, events: SomeEvents) -> SomeEvents:
        return replace(events, t=self.to_operational(events.t))


def _estimate(
    t: Floats, start: float, end: float, name: str, period: float, bins: int, origin: float
) -> Cycle | None:
    """Ratio to moving average: divide each bin by the mean of the period centred on it.

    The noise is measured between repeats, since clustered counts vary far more than Poisson ones.
    """
    step = period / bins
    first, stop = int(np.ceil((start - origin) / step)), int(np.floor((end - origin) / step))
    if stop - first < _LEAST_REPEATS * bins:
        return None
    counts = np.histogram(t, origin + np.arange(first, stop + 1) * step)[0]
    window = np.ones(bins) if bins % 2 else np.r_[0.5, np.ones(bins - 1), 0.5]
    trend = np.convolve(counts, window / bins, mode="valid")
    inner = np.arange(len(trend))[trend > 0] + len(window) // 2
    trend = trend[trend > 0]
    phase = (first + inner) % bins
    if np.bincount(phase, minlength=bins).min() < 2:
        return None
    # Capped, so that one great burst does not pass for a cycle.
    weight = np.minimum(trend, 2 * np.median(trend))
    ratio = counts[inner] / trend
    total = np.bincount(phase, weight)
    repeats = np.bincount(phase)
    factors = np.bincount(phase, weight * ratio) / total
    scatter = np.bincount(phase, (weight * (ratio - factors[phase])) ** 2) / total**2
    noise = (scatter * repeats / (repeats - 1)).mean()
    signal = factors.var(ddof=1)
    if signal <= noise * special.fdtri(bins - 1, len(ratio) - bins, 1 - _SIGNIFICANCE):
        return None
    factors = np.maximum(1 + (factors / factors.mean() - 1) * (1 - noise / signal), _SLOWEST)
    return Cycle(name, period, origin, factors / factors.mean())


@dataclass(frozen=True)
class TimeChangedProcess(Process):
    """`inner` runs in operational time. Arguments and results are in calendar time."""

    inner: Process
    seasonality: Seasonality

    @property
    def grid(self) -> Grid:
        return self.inner.grid

    def intensity(self, history: History, points: Events) -> Tensor:
        intensity = self.inner.intensity(*self._changed(history, points))
        return intensity * to_device(self.seasonality.at(points.t), intensity)[:, None]

    def compensator(
        self, history: History, times: Floats, edges: Edges, ahead: bool = False
    ) -> Tensor:
        changed = self.seasonality.to_operational(times)
        return self.inner.compensator(self.seasonality.time_changed(history), changed, edges, ahead)

    def ground_intensity(self, history: History, times: Floats) -> tuple[Floats, Floats]:
        history = self.seasonality.time_changed(history)
        changed = self.seasonality.to_operational(times)
        rate, integral = self.inner.ground_intensity(history, changed)
        return rate * self.seasonality.at(times), integral

    def sample(self, history: History, draw: SampleRequest) -> Paths:
        futures = self.inner.sample(self.seasonality.time_changed(history), self._request(draw))
        return replace(futures, t=self.seasonality.to_calendar(futures.t))

    def mean_counts(
        self, history: History, draw: SampleRequest, futures: Paths, edges: Edges
    ) -> Tensor:
        history, futures = self._changed(history, futures)
        return self.inner.mean_counts(history, self._request(draw), futures, edges)

    def likeliest_parents(self, history: History, points: Events) -> tuple[Ints, Floats]:
        parent, strength = self.inner.likeliest_parents(*self._changed(history, points))
        return parent, strength * self.seasonality.at(points.t)

    def by_type(self) -> list[Process]:
        return [replace(self, inner=each) for each in self.inner.by_type()]

    def unbounded(self) -> Process | None:
        inner = self.inner.unbounded()
        return None if inner is None else replace(self, inner=inner)

    def short_lived(self, days: float) -> Process:
        return replace(self, inner=self.inner.short_lived(days))

    def _changed(self, history: History, events: SomeEvents) -> tuple[History, SomeEvents]:
        return self.seasonality.time_changed(history), self.seasonality.time_changed(events)

    def _request(self, draw: SampleRequest) -> SampleRequest:
        start, end = self.seasonality.to_operational(np.array([draw.start, draw.end]))
        return replace(draw, start=start, end=end)


def unwrap_clock(process: Process) -> tuple[Process, Seasonality]:
    """A process in operational time, and the clock that it runs on."""
    if isinstance(process, TimeChangedProcess):
        return process.inner, process.seasonality
    return process, Seasonality()
