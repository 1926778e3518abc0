"""Linear-time recursions for a stream: one node's univariate exponential Hawkes process.

    intensity(t) = background + branching * sum over t_j < t of weight_j decay exp(-decay (t - t_j))

Time runs from 0 to `end`. Events at the same time do not excite each other.
"""

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.kernels.backends.compiled import compiled, exp, inlined, log

_BLOCK = 512  # events; a recursion and the vectorised loops around it then share the cache
_NEGLIGIBLE = 1e-100  # smaller sums are set to 0


@inlined
def flushed(value: float) -> float:
    """Round a tiny value to 0: its products would be subnormal floats, which are slow."""
    return value if value > _NEGLIGIBLE else 0.0


@compiled
def fading(t: Floats, decay: float) -> Floats:
    """exp(-decay * gap) from the event before to each event; 1 for the first."""
    steps = np.ones(len(t))
    earlier = t[:-1]
    later = t[1:]
    out = steps[1:]
    for j in range(len(out)):
        out[j] = exp(decay * (earlier[j] - later[j]))
    return steps


@compiled
def past_sums(t: Floats, weights: Floats, decay: float) -> Floats:
    """At each event, the sum of weight * exp(-decay * lag) over earlier events."""
    sums = fading(t, decay)
    before = through = 0.0  # without, and with, the events at the present time
    for j in range(len(t)):
        if j and t[j] > t[j - 1]:
            before = through = flushed(through * sums[j])
        through += weights[j]
        sums[j] = before
    return sums


@compiled
def future_sums(t: Floats, weights: Floats, decay: float) -> Floats:
    """At each event, the sum of weight * exp(-decay * lead) over later events."""
    return past_sums(-t[::-1], weights[::-1].copy(), decay)[::-1].copy()


@compiled
def log_likelihood(t: Floats, end: float, parameters: Floats) -> float:
    """The log likelihood of unweighted events under (background, branching, decay)."""
    background, branching, decay = parameters
    sums = past_sums(t, np.ones(len(t)), decay)
    total = -background * end
    for j in range(len(t)):
        total += log(background + branching * decay * sums[j])
        total -= branching * (1 - exp(decay * (t[j] - end)))
    return total


@compiled
def moments(t: Floats, weights: Floats, end: float, parameters: Floats) -> Floats:
    """The weighted sums over events that make the likelihood, its derivatives and an EM step.

    An event's intensity splits into the background's share b and its parents' shares, whose sum
    times (decay * lag)^n is p_n. With x = decay * (end - t), the result holds the sums of
    log(intensity), b, p_0, p_1, p_2, b², b p_1, p_1², 1 - exp(-x), x exp(-x) and x² exp(-x).
    """
    background, branching, decay = parameters
    totals = np.zeros(11)
    work = np.empty((5, _BLOCK))
    state = np.zeros(4)
    now = t[0] if len(t) else 0.0
    for first in range(0, len(t), _BLOCK):
        times = t[first : first + _BLOCK]
        loads = weights[first : first + _BLOCK]
        _lagged_sums(times, loads, now, decay, state, work)
        _add_shares(loads, work, background, branching * decay, totals)
        now = times[-1]
        if decay * (end - now) > 50:  # every child of these events falls inside the window
            totals[8] += _sum(loads)
        else:
            _add_edge(times, loads, end, decay, totals)
    return totals


@inlined
def _lagged_sums(
    times: Floats, loads: Floats, now: float, decay: float, state: Floats, work: Floats
) -> None:
    """Fill work[n] with the past sums of weight * x^n * exp(-x), x = decay * lag, n = 0, 1, 2."""
    gaps = work[3]
    steps = work[4]
    later = times[1:]
    gaps[0] = decay * (times[0] - now)
    for j in range(len(later)):
        gaps[j + 1] = decay * (later[j] - times[j])
    for j in range(len(times)):
        steps[j] = exp(-gaps[j])
    through, before, first, second = state
    for j in range(len(times)):
        gap = gaps[j]
        step = steps[j]
        if gap > 0:
            second = (second + gap * (2 * first + gap * through)) * step
            first = (first + gap * through) * step
            before = through = through * step
            if through < _NEGLIGIBLE:
                through = before = first = second = 0.0
        through += loads[j]
        work[0, j], work[1, j], work[2, j] = before, first, second
    state[0], state[1], state[2], state[3] = through, before, first, second


@inlined
def _add_shares(loads: Floats, work: Floats, background: float, jump: float, out: Floats) -> None:
    logs = b = p0 = p1 = p2 = bb = bp1 = p1p1 = 0.0
    for j in range(len(loads)):
        weight = loads[j]
        intensity = background + jump * work[0, j]
        inverse = 1 / intensity
        background_share = background * inverse
        scale = jump * inverse
        lagged = scale * work[1, j]
        logs += weight * log(intensity)
        b += weight * background_share
        p0 += weight * scale * work[0, j]
        p1 += weight * lagged
        p2 += weight * scale * work[2, j]
        bb += weight * background_share * background_share
        bp1 += weight * background_share * lagged
        p1p1 += weight * lagged * lagged
    for index, value in enumerate((logs, b, p0, p1, p2, bb, bp1, p1p1)):
        out[index] += value


@inlined
def _add_edge(times: Floats, loads: Floats, end: float, decay: float, out: Floats) -> None:
    inside = first = second = 0.0
    for j in range(len(times)):
        left = decay * (end - times[j])
        beyond = loads[j] * exp(-left)
        inside += loads[j] - beyond
        first += left * beyond
        second += left * left * beyond
    out[8] += inside
    out[9] += first
    out[10] += second


@inlined
def _sum(values: Floats) -> float:
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    return total
