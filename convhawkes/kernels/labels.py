"""One Gibbs sweep over the unknown labels of events that come from independent streams.

Adding an event to a stream multiplies the likelihood by its own intensity, by the chance that it
has no other children, and by 1 + lift for each later event, where the lift is the event's part of
that intensity over the rest. Lifts fall along the stream, and the n-th is at most 1 / (n - 1). So
the first few are multiplied exactly and the small rest comes from one backward recursion: a sweep
takes time linear in the events, however slow the decay.
"""

import numpy as np

from convhawkes.arrays import Floats, Ints
from convhawkes.kernels.compiled import compiled, exp, inlined, log
from convhawkes.kernels.streams import fading, flushed, log_likelihood, past_sums

_SMALL_LIFT = 0.02  # below this, log(1 + lift) is taken as the lift


@compiled
def by_label(t: Floats, labels: Ints, nodes: int) -> tuple[Floats, Ints]:
    """The times, stream after stream, and the nodes + 1 edges between the streams."""
    edges = np.zeros(nodes + 1, np.int64)
    for label in labels:
        edges[label + 1] += 1
    edges = np.cumsum(edges)
    times, cursor = np.empty(len(t)), edges.copy()
    for i, label in enumerate(labels):
        times[cursor[label]] = t[i]
        cursor[label] += 1
    return times, edges


@compiled
def log_likelihoods(times: Floats, edges: Ints, end: float, parameters: Floats) -> Floats:
    """Of each stream of `by_label`, under its row of the (K, 3) parameters."""
    out = np.empty(len(parameters))
    for k in range(len(out)):
        out[k] = log_likelihood(times[edges[k] : edges[k + 1]], end, parameters[k])
    return out


@compiled
def relabel(
    t: Floats,
    labels: Ints,
    unknown: Ints,
    log_evidence: Floats,
    end: float,
    parameters: Floats,
    uniforms: Floats,
    chances: Floats,
) -> None:
    """Redraw labels[unknown] in time order, and write the (U, K) chances they were drawn with."""
    nodes = len(parameters)
    background, branching = parameters[:, 0].copy(), parameters[:, 1].copy()
    decay = parameters[:, 2].copy()
    jump = branching * decay
    times, edges = by_label(t, labels, nodes)
    steps, tails = _steps_and_tails(times, edges, parameters)
    cursor = edges[:-1].copy()  # each stream's first event that the sweep has not reached
    last, before, through = np.zeros(nodes), np.zeros(nodes), np.zeros(nodes)
    next_time, reach, logs = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    for k in range(nodes):
        next_time[k] = times[cursor[k]] if cursor[k] < edges[k + 1] else end
    u = 0
    for i in range(unknown[-1] + 1 if len(unknown) else 0):
        now, k = t[i], labels[i]
        cursor[k] += 1
        next_time[k] = times[cursor[k]] if cursor[k] < edges[k + 1] else end
        if i == unknown[u]:
            for k in range(nodes):
                _advance(k, now, decay, last, before, through)
            for k in range(nodes):
                reach[k] = exp(decay[k] * (now - next_time[k]))
            for k in range(nodes):
                childless = branching[k] * (exp(decay[k] * (now - end)) - 1)
                logs[k] = log(background[k] + jump[k] * before[k]) + childless
            for k in range(nodes):
                if log_evidence[u, k] > -np.inf:
                    span, rest = (cursor[k], edges[k + 1]), background[k] / jump[k]
                    logs[k] += _log_lift(now, times, steps, tails, span, reach[k], through[k], rest)
                logs[k] += log_evidence[u, k]
            labels[i] = _draw(logs, uniforms[u], chances[u])
            u += 1
        _advance(labels[i], now, decay, last, before, through)
        through[labels[i]] += 1


@inlined
def _advance(
    k: int, now: float, decay: Floats, last: Floats, before: Floats, through: Floats
) -> None:
    """Bring a stream's decayed counts, without and with the events at the present time, to now."""
    faded = flushed(through[k] * exp(decay[k] * (last[k] - now)))
    before[k] = faded if now > last[k] else before[k]
    through[k], last[k] = faded, now


@compiled
def _steps_and_tails(times: Floats, edges: Ints, parameters: Floats) -> tuple[Floats, Floats]:
    """Each event's decay from the one before, and the lifts from it on of a parent just before."""
    steps, tails = np.empty(len(times)), np.empty(len(times))
    for k in range(len(parameters)):
        background, branching, decay = parameters[k]
        first, stream = edges[k], times[edges[k] : edges[k + 1]]
        fades, sums = fading(stream, decay), past_sums(stream, np.ones(len(stream)), decay)
        rest, carried = background / (branching * decay), 0.0
        for j in range(len(stream) - 1, -1, -1):
            carried += 1 / (rest + sums[j])
            steps[first + j], tails[first + j] = fades[j], carried
            carried *= fades[j]
    return steps, tails


@inlined
def _log_lift(
    now: float,
    times: Floats,
    steps: Floats,
    tails: Floats,
    span: tuple[int, int],
    own: float,
    through: float,
    rest: float,
) -> float:
    """Sum of log(1 + lift) over a stream's later events; intensities are in units of one jump."""
    total, before = 0.0, through * own
    through = before
    for j in range(span[0], span[1]):
        if j > span[0] and times[j] > times[j - 1]:
            own *= steps[j]
            before = through = through * steps[j]
        if times[j] > now:
            if own < _SMALL_LIFT * (rest + before):
                return total + own * tails[j]
            total += log(1 + own / (rest + before))
        through += 1
    return total


@inlined
def _draw(logs: Floats, uniform: float, chances: Floats) -> int:
    best, total = 0, 0.0
    for k in range(len(logs)):
        best = k if logs[k] > logs[best] else best
    top = logs[best]
    for k in range(len(logs)):
        chances[k] = exp(logs[k] - top) if logs[k] > -np.inf else 0.0
        total += chances[k]
    for k in range(len(logs)):
        chances[k] /= total
    for k in range(len(logs)):
        uniform -= chances[k]
        if uniform < 0:
            return k
    return best  # rounding left the sum just short of 1
