"""The drifting overall level: a Poisson state-space model, by assumed-density filtering.

    count[t] ~ Poisson(fixed[t] + level[t] * expected[t]),  log level = fast + slow - variance / 2

`fast` and `slow` are AR(1), so the level has mean 1 in the long run. A record seldom settles their
sizes and memories, so every candidate on a grid is filtered, and weighed by its evidence
(Bayesian model averaging). The level lets totals stray further than a model's own noise allows.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.kernels.backends.compiled import compiled

MOST_PERIODS = 2000  # earlier ones are not read
_FEWEST_DAYS = 10  # for whole days as periods; in shorter ones a daily rhythm passes for drift
_SHORTEST_RECORD = 60  # periods; slow memories are not cut to a shorter one
_DEVIATIONS = 0.03 * 2.0 ** np.arange(6)  # candidates for a component's long-run deviation
_USUAL_DEVIATION = 0.3  # the prior falls by a factor of e with each such step
_FAST_MEMORIES = (0.3, 2.0, 8.0)  # periods
_SLOW_MEMORIES = (0.05, 0.2, 0.8)  # records, beyond the longest fast memory
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_NEWTON_STEPS = 30  # at most, to find the mode of one update
_NEGLIGIBLE = 1e-4  # of the best candidate's weight; lighter ones are dropped
_UNUSUAL = 2.0  # warn of a level this many times above or below 1


@dataclass(frozen=True)
class Level:
    """The posterior at an origin: M candidates, each with the state of its last period."""

    weights: Floats  # (M,)
    deviations: Floats  # (M, 2) fast and slow, in the long run
    persistence: Floats  # (M, 2) from one period to the next
    mean: Floats  # (M, 2)
    covariance: Floats  # (M, 2, 2)

    def expected(self, periods: int) -> Floats:
        """(periods,) the mean level in each period after the origin."""
        kept = self.persistence ** np.arange(1, periods + 1)[:, None, None]  # (periods, M, 2)
        known = np.einsum("tmi,mij,tmj->tm", kept, self.covariance, kept)
        learned = known - ((kept * self.deviations) ** 2).sum(2)
        return np.exp((kept * self.mean).sum(2) + learned / 2) @ self.weights

    def warnings(self) -> list[str]:
        now = self.expected(1)[0]
        if 1 / _UNUSUAL < now < _UNUSUAL:
            return []
        return [
            f"The latest events put the overall level at {now:.2g} times the usual, and the "
            "forecast starts from there. If the end of the record is incomplete or faulty, "
            "forecast from a history that stops before it."
        ]

    def sample(self, periods: int, paths: int, rng: np.random.Generator) -> Floats:
        """(paths, periods) levels after the origin."""
        member = rng.choice(len(self.weights), paths, p=self.weights)
        values, axes = np.linalg.eigh(self.covariance)
        roots = axes * np.sqrt(values.clip(0))[:, None]
        state = self.mean[member] + (roots[member] @ rng.standard_normal((paths, 2, 1)))[..., 0]
        persistence = self.persistence[member]
        deviations = self.deviations[member]
        shocks = deviations * np.sqrt(1 - persistence**2)
        logs = np.empty((paths, periods))
        for period in range(periods):
            state = persistence * state + shocks * rng.standard_normal((paths, 2))
            logs[:, period] = state.sum(1)
        return np.exp(logs - (deviations**2).sum(1, keepdims=True) / 2)


def fit_level(
    observed: Floats, expected: Floats, fixed: Floats | float = 0.0, inflation: Floats | float = 1.0
) -> Level:
    """Learn the drift from consecutive, equal periods, and filter it to their end.

    Args:
        observed: The total in each period. With no periods, the result is the prior.
        expected: The component of the model's mean, given earlier events, that the level scales.
        fixed: The rest, such as triggered events if the level scales the background alone.
        inflation: Variance over mean of a total, where the model's counts are not Poisson.
    """
    totals = np.array(np.broadcast_arrays(observed, expected, fixed), float) / inflation
    totals = np.ascontiguousarray(totals[:, -MOST_PERIODS:])
    slow = _FAST_MEMORIES[-1] + np.multiply(_SLOW_MEMORIES, max(totals.shape[1], _SHORTEST_RECORD))
    candidates = np.array(list(itertools.product(_candidates(_FAST_MEMORIES), _candidates(slow))))
    deviations, persistence, prior = np.moveaxis(candidates, 2, 0).copy()
    mean, covariance, evidence = _filter(totals, deviations, persistence)
    weights = prior.prod(1) * np.exp(evidence - evidence.max())
    kept = weights > _NEGLIGIBLE * weights.max()
    fields = (values[kept] for values in (deviations, persistence, mean, covariance))
    return Level(weights[kept] / weights[kept].sum(), *fields)


def period_edges(start: float, origin: float) -> Floats:
    """Periods for a record in continuous time: days, unless they would be too few or too many."""
    days = origin - start
    step = float(np.clip(1.0, days / MOST_PERIODS, days / _FEWEST_DAYS))
    return origin - step * np.arange(int(days / step + 1e-9), -1, -1)


def _candidates(memories: Floats | tuple[float, ...]) -> list[tuple[float, float, float]]:
    """One component's candidates, as (deviation, persistence, prior). Its absence has even odds."""
    prior = np.exp(-_DEVIATIONS / _USUAL_DEVIATION)
    prior /= prior.sum() * len(memories)
    sizes = list(zip(_DEVIATIONS, prior, strict=True))
    present = [(size, math.exp(-1 / memory), p) for size, p in sizes for memory in memories]
    return [(0.0, 0.0, 1.0), *present]


@compiled
def _filter(
    totals: Floats, deviations: Floats, persistence: Floats
) -> tuple[Floats, Floats, Floats]:
    """Assumed-density filtering: each candidate's last mean and covariance, and log evidence."""
    size = len(deviations)
    mean = np.zeros((size, 2))
    covariance = np.zeros((size, 2, 2))
    evidence = np.zeros(size)
    for m in range(size):
        keep_fast, keep_slow = persistence[m, 0], persistence[m, 1]
        usual_fast, usual_slow = deviations[m, 0] ** 2, deviations[m, 1] ** 2
        fast = slow = cross = 0.0
        var_fast, var_slow = usual_fast, usual_slow
        for t in range(totals.shape[1]):
            fast *= keep_fast
            slow *= keep_slow
            var_fast = usual_fast + keep_fast**2 * (var_fast - usual_fast)
            var_slow = usual_slow + keep_slow**2 * (var_slow - usual_slow)
            cross *= keep_fast * keep_slow
            if totals[1, t] <= 0:
                continue
            centre = fast + slow - (usual_fast + usual_slow) / 2
            variance = max(var_fast + var_slow + 2 * cross, 1e-12)
            gain, shift, left = _update(totals[0, t], totals[1, t], totals[2, t], centre, variance)
            evidence[m] += gain
            to_fast, to_slow = (var_fast + cross) / variance, (var_slow + cross) / variance
            fast += to_fast * shift
            slow += to_slow * shift
            var_fast -= to_fast**2 * (variance - left)
            var_slow -= to_slow**2 * (variance - left)
            cross -= to_fast * to_slow * (variance - left)
        mean[m, 0], mean[m, 1] = fast, slow
        covariance[m, 0, 0], covariance[m, 1, 1] = var_fast, var_slow
        covariance[m, 0, 1] = covariance[m, 1, 0] = cross
    return mean, covariance, evidence


@compiled
def _update(
    count: float, expected: float, fixed: float, centre: float, variance: float
) -> tuple[float, float, float]:
    """One count's log evidence, and the shift and variance of the log level that it leaves.

    By Gauss-Hermite quadrature about the mode. The mode alone would bias a level of few events.
    """
    mode = 0.0
    precision = 1 / variance
    for _ in range(_NEWTON_STEPS):
        scaled = expected * math.exp(centre + mode)
        share = scaled / (fixed + scaled)
        precision = 1 / variance + scaled * share
        step = (count * share - scaled - mode / variance) / precision
        mode += min(max(step, -0.5), 0.5)
        if step**2 * precision < 0.01:
            break
    peak = mass = first = second = 0.0
    for k in range(len(_NODES)):
        node = (k + len(_NODES) // 2) % len(_NODES)  # the middle one first, to scale the others
        shift = mode + _NODES[node] / math.sqrt(precision)
        rate = fixed + expected * math.exp(centre + shift)
        height = count * math.log(rate) - rate - shift**2 / variance / 2 + _NODES[node] ** 2 / 2
        peak = peak if k else height
        weight = _NODE_WEIGHTS[node] * math.exp(min(height - peak, 50.0))
        mass += weight
        first += weight * shift
        second += weight * shift**2
    first /= mass
    evidence = peak + math.log(mass / math.sqrt(2 * math.pi * variance * precision))
    return evidence, first, max(second / mass - first**2, 0.0)
