"""One Gibbs sweep over the unknown labels of events that come from independent streams.

    P(label = k | rest) ∝ intensity_k(t) exp(-expected children) product over t_j > t of (1 + lift)

A lift is the event's excitation at t_j over the intensity there without it. The n-th lift is at
most 1 / (n - 1), so the first few are multiplied exactly and the small remainder comes from one
backward recursion: a sweep takes time linear in the events, however slow the decay.
"""

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.attribution.streams import fading, flushed, log_likelihood, past_sums
from convhawkes.kernels.backends.compiled import compiled, exp, inlined, log

_SMALL_LIFT = 0.02  # below this, log(1 + lift) is taken as the lift
_LARGE_PRODUCT = 1e100  # above this, a product moves into the sum of logs, lest it overflow


@compiled
def by_label(t: Floats, labels: Ints, nodes: int) -> tuple[Floats, Ints]:
    """The times, stream after stream, and the nodes + 1 edges between the streams."""
    edges = np.zeros(nodes + 1, np.int64)
    for label in labels:
        edges[label + 1] += 1
    edges = np.cumsum(edges)
    times = np.empty(len(t))
    cursor = edges.copy()
    for i, label in enumerate(labels):
        times[cursor[label]] = t[i]
        cursor[label] += 1
    return times, edges


@compiled
def log_likelihoods(times: Floats, edges: Ints, end: float, parameters: Floats) -> Floats:
    """The log likelihood of each stream of `by_label`, under its row of the (K, 3) parameters."""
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
    branching = parameters[:, 1].copy()
    decay = parameters[:, 2].copy()
    jump = branching * decay
    rest = parameters[:, 0] / jump  # intensities are in units of the jump that one event makes
    times, edges = by_label(t, labels, nodes)
    steps, tails = _steps_and_tails(times, edges, rest, decay)
    cursor = edges[:-1].copy()  # each stream's first event that the sweep has not reached
    # Decayed counts at the time `last`, without and with the events at that very time.
    last = np.zeros(nodes)
    before = np.zeros(nodes)
    through = np.zeros(nodes)
    reach = np.empty(nodes)
    logs = np.empty(nodes)
    products = np.empty(nodes)
    u = 0
    for i in range(unknown[-1] + 1 if len(unknown) else 0):
        now = t[i]
        cursor[labels[i]] += 1
        if i == unknown[u]:
            # Loops over the nodes are kept apart and plain, so that they vectorise.
            for k in range(nodes):
                before[k], through[k] = _faded(before[k], through[k], decay[k], now - last[k])
            for k in range(nodes):
                last[k], reach[k] = now, times[cursor[k]] if cursor[k] < edges[k + 1] else end
            for k in range(nodes):
                reach[k] = exp(decay[k] * (now - reach[k]))
            for k in range(nodes):
                logs[k] = log_evidence[u, k] + branching[k] * (exp(decay[k] * (now - end)) - 1)
            _lift(now, times, steps, tails, cursor, edges, reach, through, rest, products, logs)
            for k in range(nodes):
                logs[k] += log(jump[k] * (rest[k] + before[k]) * products[k])
            labels[i] = _draw(logs, uniforms[u], chances[u])
            u += 1
        k = labels[i]
        before[k], through[k] = _faded(before[k], through[k], decay[k], now - last[k])
        last[k], through[k] = now, through[k] + 1


@inlined
def _faded(before: float, through: float, decay: float, lag: float) -> tuple[float, float]:
    through = flushed(through * exp(-decay * lag))
    return through if lag > 0 else before, through


@compiled
def _steps_and_tails(
    times: Floats, edges: Ints, rest: Floats, decay: Floats
) -> tuple[Floats, Floats]:
    """Per event: the decay since the previous one, and the summed lifts of a parent just before."""
    steps = np.empty(len(times))
    tails = np.empty(len(times))
    for k in range(len(rest)):
        first = edges[k]
        stream = times[edges[k] : edges[k + 1]]
        carried = 0.0
        fades = fading(stream, decay[k])
        sums = past_sums(stream, np.ones(len(stream)), decay[k])
        for j in range(len(stream) - 1, -1, -1):
            carried += 1 / (rest[k] + sums[j])
            steps[first + j], tails[first + j] = fades[j], carried
            carried *= fades[j]
    return steps, tails


@compiled
def _lift(
    now: float,
    times: Floats,
    steps: Floats,
    tails: Floats,
    cursor: Ints,
    edges: Ints,
    reach: Floats,
    counts: Floats,
    rest: Floats,
    products: Floats,
    logs: Floats,
) -> None:
    """Each stream's product of 1 + lift: large lifts go into `products`, small ones into `logs`.

    `reach` is the decay from now to the first of those events, and `counts` the decayed count now.
    """
    for k in range(len(logs)):
        first, stop = cursor[k], edges[k + 1] if logs[k] > -np.inf else cursor[k]
        product = 1.0
        excitation = reach[k]
        previous = np.inf
        before = through = counts[k] * excitation
        for j in range(np.uint64(first), np.uint64(stop)):  # unsigned: no check for negatives
            if times[j] > previous:
                excitation *= steps[j]
                before = through = through * steps[j]
            if times[j] > now:
                if excitation < _SMALL_LIFT * (rest[k] + before):
                    logs[k] += excitation * tails[j]
                    break
                product *= 1 + excitation / (rest[k] + before)
                if product > _LARGE_PRODUCT:
                    product, logs[k] = 1.0, logs[k] + log(product)
            through = through + 1
            previous = times[j]
        products[k] = product


@inlined
def _draw(logs: Floats, uniform: float, chances: Floats) -> int:
    top = -np.inf
    total = 0.0
    for k in range(len(logs)):
        top = max(top, logs[k])
    for k in range(len(logs)):
        chances[k] = exp(logs[k] - top) * (logs[k] > -np.inf)
        total += chances[k]
    for k in range(len(logs)):
        chances[k] /= total
    drawn = 0
    for k in range(len(logs)):
        if uniform >= 0 and chances[k] > 0:
            drawn = k
            uniform = uniform - chances[k]
    return drawn
