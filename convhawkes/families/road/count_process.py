"""A fitted road model as plain arrays, to roll forward in the mean or by simulation."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.inference import Noise
from convhawkes.forecasting.stats.predictive import draw_counts


def observe(counts: Ints, noise: Noise, rng: np.random.Generator) -> Ints:
    """Recorded counts: Binomial(counts, detection) + Poisson(false_positives)."""
    return rng.binomial(counts, noise.detection) + rng.poisson(noise.false_positives, counts.shape)


@dataclass(frozen=True)
class CountProcess:
    """mean[t] = factors[t] * rates + (sum over l of lags[l - 1] * y[t - l]) @ influence.

    In a simulation, each path may have its own rates, strength and factors.
    """

    rates: Floats  # (cells,) or (paths, cells)
    influence: sparse.csr_array  # [k, j]: mean children in cell j of one event in cell k
    lags: Floats
    dispersion: float
    strength: Floats | float = 1.0  # (paths, 1) factors on `influence`

    def one_step_means(self, past: Floats, y: Floats, factors: Floats) -> Floats:
        """(bins, cells) means of `y`, each given the bins before it. `past` is (lags, cells)."""
        return factors[:, None] * self.rates + self._triggered(past, y)

    def expected(self, past: Floats, factors: Floats) -> Floats:
        """(bins, cells) exact means after `past`: the recursion, with means in place of counts."""
        return np.concatenate([mean for mean, _ in self._roll(past, factors, 1, lambda m: m)])

    def paths(
        self, past: Floats, factors: Floats, paths: int, rng: np.random.Generator, limits: Limits
    ) -> Iterator[tuple[Floats, Ints]]:
        """Bin by bin, the (paths, cells) means and the counts drawn from them."""
        events = 0.0

        def draw(mean: Floats) -> Ints:
            nonlocal events
            events += mean.sum(1).max()
            limits.check("simulated_events", events, "Shorten the horizon")
            return draw_counts(mean, self.dispersion, rng)

        return self._roll(past, factors, paths, draw)

    def _triggered(self, past: Floats, y: Floats) -> Floats:
        count = len(self.lags)
        known = np.r_[past, y]
        memory = np.zeros(y.shape)
        for lag, weight in enumerate(self.lags, 1):
            memory += weight * known[count - lag : len(known) - lag]
        return memory @ self.influence

    def _roll(
        self, past: Floats, factors: Floats, paths: int, draw: Callable[[Floats], np.ndarray]
    ) -> Iterator[tuple[Floats, np.ndarray]]:
        # What the past adds is the same on every path, and what the paths add is sparse.
        inherited = self._triggered(past, np.zeros(past.shape))
        recent: deque[sparse.csr_array] = deque(maxlen=len(self.lags))
        for step, factor in enumerate(factors):
            triggered = np.zeros((paths, past.shape[1]))
            if step < len(inherited):
                triggered += inherited[step]
            if recent:
                memory = sum(weight * y for weight, y in zip(self.lags, recent, strict=False))
                triggered += (memory @ self.influence).toarray()
            mean = np.reshape(factor, (-1, 1)) * self.rates + self.strength * triggered
            counts = draw(mean)
            recent.appendleft(sparse.csr_array(counts))
            yield mean, counts
