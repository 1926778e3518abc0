"""A fitted road model as plain arrays, to roll forward in the mean or by simulation."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.inference import Noise
from convhawkes.forecasting.stats.predictive import draw_counts


def observe(counts: Ints, noise: Noise, rng: np.random.Generator) -> Ints:
    """Recorded counts: Binomial(counts, detection) + Poisson(false_positives)."""
    return rng.binomial(counts, noise.detection) + rng.poisson(noise.false_positives, counts.shape)


class Dispersion(NamedTuple):
    """NB-P: variance = mean + mean² / kappa, where kappa = size * (mean / typical)^power.

    A power of 0 is NB2. Above that, small counts are burstier than large ones for their mean.
    """

    size: Any
    power: Any = 0.0
    typical: float = 1.0

    def __call__(self, mean: Any) -> Any:
        """kappa, for an array or tensor of means."""
        if isinstance(self.power, float) and not self.power:
            return self.size
        return self.size * (mean / self.typical + 1e-12) ** self.power


class Drivers(NamedTuple):
    """Factors by bin. In a simulation the first two are (bins, paths)."""

    background: Floats
    triggering: Floats
    detection: Floats | None = None  # (bins, cells): the chance that an event is recorded


@dataclass(frozen=True)
class CountProcess:
    """mean[t] = background[t] * rates + triggering[t] * sum over l of lags[l] * arrivals[t - l].

    A bin's arrivals are (y / detection) @ influence, and its recorded mean is detection * mean.
    """

    rates: Floats  # (cells,), or (paths, cells) in a simulation
    influence: sparse.csr_array  # [k, j]: mean children in cell j of one event in cell k
    lags: Floats
    dispersion: Dispersion

    def one_step_means(self, arrivals: Floats, drivers: Drivers) -> Floats:
        """(bins, cells) means, each given the bins before it. `arrivals` begin `lags` earlier."""
        triggered = drivers.triggering[:, None] * self._triggered(arrivals)
        means = drivers.background[:, None] * self.rates + triggered
        return means if drivers.detection is None else means * drivers.detection

    def expected(self, arrivals: Floats, drivers: Drivers) -> Floats:
        """(bins, cells) exact means: the recursion, with means in place of counts.

        `arrivals` are those of the last bins before them, (lags, cells).
        """
        return np.concatenate([mean for mean, _ in self._roll(arrivals, drivers, 1, lambda m: m)])

    def paths(
        self,
        arrivals: Floats,
        drivers: Drivers,
        paths: int,
        rng: np.random.Generator,
        limits: Limits,
    ) -> Iterator[tuple[Floats, Ints]]:
        """Bin by bin, the (paths, cells) means and the counts drawn from them."""
        events = 0.0

        def draw(mean: Floats) -> Ints:
            nonlocal events
            events += mean.sum(1).max()
            limits.check("simulated_events", events, "Shorten the horizon")
            return draw_counts(mean, self.dispersion(mean), rng)

        return self._roll(arrivals, drivers, paths, draw)

    def _triggered(self, arrivals: Floats) -> Floats:
        count = len(self.lags)
        triggered = np.zeros(arrivals[count:].shape)
        for lag, weight in enumerate(self.lags, 1):
            triggered += weight * arrivals[count - lag : len(arrivals) - lag]
        return triggered

    def _roll(
        self, arrivals: Floats, drivers: Drivers, paths: int, draw: Callable[[Floats], np.ndarray]
    ) -> Iterator[tuple[Floats, np.ndarray]]:
        # What the past adds is the same on every path, and what the paths add is sparse.
        inherited = self._triggered(np.r_[arrivals, 0 * arrivals])
        recent: deque[sparse.csr_array] = deque(maxlen=len(self.lags))
        for step in range(len(drivers.background)):
            triggered = np.zeros((paths, arrivals.shape[1]))
            if step < len(inherited):
                triggered += inherited[step]
            if recent:
                memory = sum(weight * y for weight, y in zip(self.lags, recent, strict=False))
                triggered += (memory @ self.influence).toarray()
            mean = np.reshape(drivers.background[step], (-1, 1)) * self.rates
            mean = mean + np.reshape(drivers.triggering[step], (-1, 1)) * triggered
            chance = 1 if drivers.detection is None else drivers.detection[step]
            mean *= chance
            counts = draw(mean)
            recent.appendleft(sparse.csr_array(counts / chance))
            yield mean, counts
