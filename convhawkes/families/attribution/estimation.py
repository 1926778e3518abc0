"""Maximum likelihood for one exponential Hawkes process whose events carry weights.

    objective = sum over events of weight * log(intensity) - integral of the intensity

Parents are weighted too. Stationary points are the fixed points of the weighted EM of Hegemann,
Lewis and Bertozzi (2013, Eq. 10 and 11). EM alone needs hundreds of passes, so Newton's step in
the logarithms of the parameters is tried first, and EM's is taken where that does not climb.

The mean delay is held to the window's length at most. Beyond that, a few events can drive the
decay to 0 and the branching ratio to infinity together.
"""

from dataclasses import dataclass

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.families.attribution.streams import moments

_MOST_STEPS = 200
_TOLERANCE = 1e-8  # nats that a further step is expected to gain
_LONGEST_STEP = 1.5  # the largest Newton step in the logarithm of a parameter
_SAMPLE = 10_000  # events that the first guess looks at
_TINY = 1e-12
_HUGE = 1e12


@dataclass(frozen=True)
class Point:
    """The objective, its derivatives and the EM update at one (background, branching, decay)."""

    parameters: Floats
    value: float
    gradient: Floats  # in the logarithms, as is the Hessian
    hessian: Floats
    em_update: Floats


def fit_stream(t: Floats, weights: Floats, end: float, start: Floats | None = None) -> Floats:
    """Estimate (background, branching, decay) from sorted times in [0, end], from `start` on."""
    start = first_guess(t, weights, end) if start is None else start
    point = examine(t, weights, end, start)
    for _ in range(_MOST_STEPS):
        pinned = point.parameters[2] <= 1 / end and point.gradient[2] < 0
        free = np.array([1, 1, not pinned])
        curvatures, axes = np.linalg.eigh(point.hessian * np.outer(free, free))
        # Taking each curvature as downward makes the step climb, also near a saddle.
        step = axes @ ((free * point.gradient) @ axes / (np.abs(curvatures) + _TINY))
        if point.gradient @ step < 2 * _TOLERANCE:
            break
        step /= max(1, np.abs(step).max() / _LONGEST_STEP)
        trial = examine(t, weights, end, point.parameters * np.exp(step))
        if not trial.value > point.value:
            trial = examine(t, weights, end, point.parameters * np.exp(step / 4))
        if not trial.value > point.value:
            trial = examine(t, weights, end, point.em_update)
        if not trial.value > point.value:
            break
        point = trial
    return point.parameters


def first_guess(t: Floats, weights: Floats, end: float) -> Floats:
    """Starting values: half the events are children, and the mean delay is the median gap."""
    rate = max(weights.sum(), 1) / end
    gaps = np.diff(t[-_SAMPLE:][weights[-_SAMPLE:] > 0.5])
    gaps = gaps[gaps > 0]
    return np.array([rate / 2, 0.5, 1 / np.median(gaps) if len(gaps) else rate])


def examine(t: Floats, weights: Floats, end: float, parameters: Floats) -> Point:
    parameters = np.clip(parameters, [_TINY, _TINY, 1 / end], _HUGE)
    background, branching, decay = parameters
    logs, b, p0, p1, p2, bb, bp1, p1p1, inside, edge1, edge2 = moments(t, weights, end, parameters)
    # The shares b and p0 of an event sum to 1, which gives their products from those of b alone.
    bp0 = b - bb
    p0p1 = p1 - bp1
    p0p0 = p0 - bp0
    gradient = np.array(
        [b - background * end, p0 - branching * inside, p0 - p1 - branching * edge1]
    )
    mixed = gradient[2] - p0p0 + p0p1
    by_decay = p0 - 3 * p1 + p2 - (p0p0 - 2 * p0p1 + p1p1) - branching * (edge1 - edge2)
    hessian = np.array(
        [
            [gradient[0] - bb, -bp0, bp1 - bp0],
            [-bp0, gradient[1] - p0p0, mixed],
            [bp1 - bp0, mixed, by_decay],
        ]
    )
    children = p0 + _TINY
    em_update = np.array(
        [b / end, p0 / (inside + _TINY), decay * children / (p1 + branching * edge1 + _TINY)]
    )
    value = logs - background * end - branching * inside
    return Point(parameters, value, gradient, hessian, em_update)
