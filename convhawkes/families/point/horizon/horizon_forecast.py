"""The forecast from one origin: its mean, and futures that have that mean."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.point.horizon.clusters import Clusters
from convhawkes.families.point.horizon.fitted_record import FittedRecord
from convhawkes.families.point.horizon.network import HorizonNetwork
from convhawkes.families.point.horizon.totals import WINDOWS, Scenarios
from convhawkes.families.point.horizon.window_maps import WindowMaps
from convhawkes.families.point.process.history import Paths, SampleRequest
from convhawkes.kernels.backends.compiled import threaded
from convhawkes.kernels.backends.footprints import Edges

_STEPS = 2**14  # of the horizon, in each of which the rate is constant
_EVENTS_A_TASK = 200_000  # that are drawn at once, in one thread
_UNCHECKED = (
    "The record is only {:.3g} days long, and the forecast looks further ahead than that. The "
    "record's own pace is stretched over the horizon, so the count and its interval may be far off."
)


@dataclass(frozen=True)
class HorizonForecast:
    scenarios: Scenarios
    maps: WindowMaps
    clusters: Clusters
    times: Floats  # from the origin, through any gap, to the end
    progress: Floats  # at those times, in windows: 2.5 once half the third one's events are due
    warnings: list[str]
    most_count = np.inf

    @classmethod
    def of(cls, network: HorizonNetwork, fitted: FittedRecord) -> Self:
        record = fitted.record()
        horizon, age = fitted.end - record.now, record.now - record.first
        scenarios, by_pixel = network(record, min(horizon, age))
        times = np.linspace(record.now, fitted.end, _STEPS + 1)
        exposure = record.clock(times) + 1e-9 * (times - record.now)  # so that it always rises
        edges = np.interp(record.now + horizon * WINDOWS, times, exposure)
        if horizon > age:
            stretch = np.diff(edges) / np.diff(record.clock(record.now + age * WINDOWS)).clip(1e-9)
            scenarios = scenarios._replace(means=scenarios.means * scenarios.means.new(stretch))
        # A monotone spline through the cumulative counts lets the rate change within a window.
        due = np.r_[0, scenarios.mean[0].numpy().cumsum()]
        progress = np.interp(PchipInterpolator(edges, due)(exposure), due, np.arange(len(due)))
        clusters = Clusters.of(fitted, record)
        maps = WindowMaps.of(fitted, clusters.drift.steadied(by_pixel, np.diff(due)))
        parts = maps, clusters, times, progress
        return cls(scenarios, *parts, [_UNCHECKED.format(age)] if horizon > age else [])

    @property
    def least_count(self) -> float:
        return float(self.scenarios.mean.sum())

    def sample(self, draw: SampleRequest) -> Paths:
        counts = self.scenarios.sample(draw.paths, draw.rng)
        days = np.diff(WINDOWS) * np.ptp(self.times)

        def some(job: tuple[Ints, np.random.Generator]) -> Paths:
            paths, rng = job
            events = self.clusters.sample(counts[paths], days, self.maps, rng)
            t = np.interp(events.t, self.progress, self.times)
            t = t.clip(max=np.nextafter(draw.end, -np.inf))
            return replace(events, t=t, path=paths[events.path])

        tasks = min(1 + counts.sum() // _EVENTS_A_TASK, draw.paths)
        jobs = zip(np.array_split(np.arange(draw.paths), tasks), draw.rng.spawn(tasks), strict=True)
        return Paths.joined(threaded(some, jobs))

    def mean_counts(self, draw: SampleRequest, futures: Paths, edges: Edges) -> Floats:
        progress = np.interp([draw.start, draw.end], self.times, self.progress)
        before, after = (progress[:, None] - np.arange(len(WINDOWS) - 1)).clip(0, 1)
        return self.maps.integral((after - before) * self.scenarios.mean[0].numpy(), edges)
