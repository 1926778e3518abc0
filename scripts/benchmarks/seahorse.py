"""The exponential-Gaussian Hawkes fit beside seahorse-stpp's, on the same simulated events.

seahorse's likelihood differs from that of `model=hawkes` in two ways. Its Gaussian has one width,
not two. And by default it scales each parent's Gaussian up to a mass of 1 inside the region, where
ours lets children fall outside. So our side fits seahorse's likelihood, with our pair sums, and
both optima are scored by seahorse's own code.
"""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
import torch
from scipy.optimize import minimize

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.forecasting.stats.cascades import simulate_cascades
from convhawkes.kernels.backends.pairs import pair_sums
from convhawkes.kernels.base import positive
from scripts.benchmarks.measure import Options, Row, faster, timed

SIDE = 100.0  # km
BACKGROUND, BRANCHING, DECAY, SIGMA = 1.0, 0.5, 0.5, 2.0
TOLERANCE = 0.01  # nats, over all events


def run(options: Options, count: int = 1000) -> Iterator[Row]:
    case = f"Hawkes fit in space and time, {count:,} events"
    if find_spec("seahorse") is None:
        yield Row(case, "skipped: needs seahorse-stpp, from the 'peers' extra")
        return
    events, end = simulate(count)
    yield compare(case, events, end)


def compare(case: str, events: Events, end: float) -> Row:
    from seahorse.models.statistical.hawkes import HawkesSTPP

    peer = HawkesSTPP((0, SIDE, 0, SIDE), edge_correction="auto")
    places = np.column_stack([events.x, events.y])
    sequence = {"t0": 0.0, "t1": end, "times": events.t, "locations": places}
    optima = []

    def peer_fit() -> None:
        # Its default of 300 iterations can end in an error, short of the optimum.
        peer = HawkesSTPP((0, SIDE, 0, SIDE), edge_correction="auto")
        optima.append(peer.fit([sequence], seed=0, inference={"max_iterations": 2000}))

    row = faster(case, timed(lambda: fit_rescaled(events, end)), "seahorse-stpp", timed(peer_fit))
    theirs = optima[0]["objective_nll"]
    background, branching, decay, sigma = fit_rescaled(events, end)
    peer.parameters = np.array([background / SIDE**2, branching * decay, decay, sigma])
    if abs((ours := peer.full_window_nll(sequence)) - theirs) > TOLERANCE:
        raise AssertionError(f"{case}: the optima differ, {ours} and {theirs}")
    return row


def simulate(count: int) -> tuple[Events, float]:
    """The first `count` events inside the square, and the time of the next."""
    rng = np.random.default_rng(0)
    drawn = simulate_cascades(np.array([BACKGROUND]), [[BRANCHING]], DECAY, 2 * count, rng)
    places, kept = rng.uniform(0, SIDE, (len(drawn.t), 2)), np.ones(len(drawn.t), bool)
    for child in np.flatnonzero(drawn.generation):
        parent = drawn.parent[child]
        places[child] = rng.normal(places[parent], SIGMA)
        kept[child] = kept[parent] and (np.abs(places[child] / SIDE - 0.5) < 0.5).all()
    events = Events.of(drawn.t[kept], *places[kept].T)
    return events[:count], events.t[count]


def fit_rescaled(events: Events, end: float) -> Floats:
    """L-BFGS on seahorse's default likelihood, from seahorse's starting point.

    Returns the background a day, the branching ratio, the decay and the width.
    """
    places, left = torch.tensor(np.stack([events.x, events.y])), torch.tensor(end - events.t)

    def loss(logs: Floats) -> tuple[float, Floats]:
        raw = torch.tensor(logs, requires_grad=True)
        background, branching, decay, sigma = positive(raw)
        mass = torch.special.ndtr((SIDE - places) / sigma) - torch.special.ndtr(-places / sigma)
        weights = 1 / mass.prod(0)[:, None]
        excitation = pair_sums(events, events, decay[None], sigma.expand(2), weights)[:, 0, 0]
        integral = background * end - branching * (-decay * left).expm1().sum()
        value = integral - (background / SIDE**2 + branching * excitation).log().sum()
        (gradient,) = torch.autograd.grad(value, raw)
        return value.item() / len(events), gradient.numpy() / len(events)

    start = np.log([len(events) / end, 0.25, 1 / np.median(np.diff(events.t)), SIDE / 4])
    return np.exp(minimize(loss, start, jac=True, method="L-BFGS-B").x)
