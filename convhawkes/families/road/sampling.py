"""Simulated bins after an origin, with the uncertainty of the parameters and of the level."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.base import Limits
from convhawkes.families.road.count_process import CountProcess, Drivers
from convhawkes.families.road.model import RoadHawkes
from convhawkes.forecasting.stats.laplace import Laplace
from convhawkes.forecasting.stats.level import Level
from convhawkes.forecasting.stats.stability import is_stable, refuse_explosion, spectral_radius

_FEWEST_DRAWS = 50  # of the parameters, so that their mean is known even for one path
_MOST_DRAWS = 400  # further paths reuse them


@dataclass(frozen=True)
class RoadSampler:
    model: RoadHawkes
    process: CountProcess
    laplace: Laplace | None
    level: Level  # by bin: of the baseline, and of an epidemic's triggering too
    arrivals: Floats  # (lags, cells)
    calendar: Floats  # (bins, 1 + terms)
    detection: Floats | None  # (bins, cells)
    gap: int  # the first bins, which lie between the history and the period asked for
    limits: Limits

    @cached_property
    def means(self) -> Floats:
        """(bins, cells) at the fitted parameters, with all offspring to come."""
        drivers = self._drivers(self.level.expected(len(self.calendar)))
        with np.errstate(over="ignore", invalid="ignore"):
            return self.process.expected(self.arrivals, drivers)

    def paths(self, paths: int, rng: np.random.Generator) -> Iterator[tuple[Floats, Ints]]:
        """Bin by bin after the gap, the (paths, cells) means and the counts drawn from them."""
        process = self.process
        size = paths * max(len(process.rates), len(self.calendar))
        self.limits.check("cell_bins", size, "Ask for fewer paths")
        with np.errstate(over="ignore"):
            expected = self.means.sum()
        if np.isfinite(expected):
            self.limits.check("simulated_events", expected, "Shorten the horizon")
        refuse_explosion(process.influence, expected, self.model.baseline.events)
        drivers = self._drivers(self.level.sample(len(self.calendar), paths, rng))
        if self.laplace is not None:
            rates, calendar, strength = self._departures(self.laplace, paths, rng)
            process = replace(process, rates=process.rates * rates)
            triggering = drivers.triggering * self._stable(strength).T
            drivers = Drivers(drivers.background * calendar.T, triggering, self.detection)
        steps = process.paths(self.arrivals, drivers, paths, rng, self.limits)
        return islice(steps, self.gap, None)

    def _drivers(self, level: Floats) -> Drivers:
        """At a (bins,) level, or at (paths, bins) levels."""
        background, triggering, _ = self.model.drivers(self.calendar)
        epidemic = self.model.susceptibility is not None
        triggering = triggering * (level if epidemic else np.ones_like(level))
        return Drivers((background * level).T, triggering.T, self.detection)

    def _departures(self, laplace: Laplace, paths: int, rng: np.random.Generator) -> list[Floats]:
        """Each path's factors on the cells' rates, the calendar and the branching ratio.

        They are scaled to a mean of 1: the fitted rate of a cell is its gamma posterior's mean,
        which a log-normal about it would overstate.
        """
        model = self.model
        count = max(paths, _FEWEST_DRAWS)

        def read() -> tuple[Floats, ...]:
            rates, branching = model.baseline.rates().cpu(), model.log_branching.exp()[None].cpu()
            return rates.numpy(), model.drivers(self.calendar).background, branching.numpy()

        drawn = laplace.collect(model, read, min(count, _MOST_DRAWS), rng)
        tiled = (np.array(each)[np.arange(count) % len(drawn)] for each in zip(*drawn, strict=True))
        return [(values / values.mean(0))[:paths] for values in tiled]

    def _stable(self, strength: Floats) -> Floats:
        """Clip the factors on the branching ratio, so that every draw of a stable fit is stable."""
        influence = self.process.influence
        if is_stable(influence * strength.max()) or (radius := spectral_radius(influence)) >= 1:
            return strength
        return strength.clip(2 - 1 / radius, 1 / radius)  # on both sides, which keeps the mean
