"""A fitted road model as plain arrays, to roll forward in the mean or by simulation."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.inference import Noise
from convhawkes.forecasting.predictive import draw_counts


def observe(counts: Ints, noise: Noise, rng: np.random.Generator) -> Ints:
    """What gets recorded: each event with some chance, and false ones beside."""
    return rng.binomial(counts, noise.detection) + rng.poisson(noise.false_positives, counts.shape)


@dataclass(frozen=True)
class CountProcess:
    """mean[t] = factors[t] * rates + (sum over l of lags[l - 1] * y[t - l]) @ influence."""

    rates: Floats  # (cells,)
    influence: sparse.csr_array  # [k, j]: mean children in cell j of one event in cell k
    lags: Floats
    dispersion: float

    def one_step_means(self, past: Floats, y: Floats, factors: Floats) -> Floats:
        """(bins, cells) means of `y`, each given the bins before it. `past` has one a lag."""
        count = len(self.lags)
        known = np.r_[past, y]
        memory = np.zeros(y.shape)
        for lag, weight in enumerate(self.lags, 1):
            memory += weight * known[count - lag : len(known) - lag]
        return factors[:, None] * self.rates + memory @ self.influence

    def expected(self, past: Floats, factors: Floats) -> Floats:
        """(bins, cells) means of the bins after `past`, with all offspring to come."""
        return np.concatenate([mean for mean, _ in self._roll(past, factors, 1, lambda m: m)])

    def paths(
        self, past: Floats, factors: Floats, paths: int, rng: np.random.Generator, limits: Limits
    ) -> Iterator[tuple[Floats, Ints]]:
        """Bin by bin, the (paths, cells) means and the counts drawn from them."""
        limits.check("cell_bins", paths * len(self.rates), "Ask for fewer paths")
        events = 0.0

        def draw(mean: Floats) -> Ints:
            nonlocal events
            events += mean.sum(1).max()
            limits.check("simulated_events", events, "Shorten the horizon")
            return draw_counts(mean, self.dispersion, rng)

        return self._roll(past, factors, paths, draw)

    def _roll(
        self, past: Floats, factors: Floats, paths: int, draw: Callable[[Floats], np.ndarray]
    ) -> Iterator[tuple[Floats, np.ndarray]]:
        # What the past adds is the same on every path, and what the paths add is sparse.
        inherited = self.one_step_means(past, np.zeros(past.shape), np.zeros(len(past)))
        recent: deque[sparse.csr_array] = deque(maxlen=len(self.lags))
        for step, factor in enumerate(factors):
            shared = factor * self.rates + (inherited[step] if step < len(inherited) else 0)
            mean = np.tile(shared, (paths, 1))
            if recent:
                memory = sum(weight * y for weight, y in zip(self.lags, recent, strict=False))
                mean += (memory @ self.influence).toarray()
            counts = draw(mean)
            recent.appendleft(sparse.csr_array(counts))
            yield mean, counts
