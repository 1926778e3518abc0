"""The likeliest parent of each event: the one that adds most to its intensity.

Parents are classed by their expected number of children. Each class is scanned outward from the
kernel's modal lag, and a parent is weighed only if it is among the nearest few met so far.
"""

import numpy as np
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.triggering import Triggering, expected_offspring
from convhawkes.kernels.backends.compiled import compiled
from convhawkes.kernels.tensors import to_device

_NEAREST = 3  # a parent is weighed if fewer than this many nearer ones have been met
_LOOK_BACK = 50_000  # most parents scanned in each class
_SIZE_QUANTILES = [0.25, 0.5, 0.75, 0.9, 0.98, 0.997]
_POINTS_A_BLOCK = 1024


def likeliest_parents(
    triggering: Triggering, history: History, points: Events, effects: Tensor
) -> tuple[Ints, Floats]:
    """`effects`: (M, G) at the points. See `Process.likeliest_parents`."""
    best = np.full(len(points), -1)
    strength = np.zeros(len(points))
    if not len(history):
        return best, strength
    sizes = expected_offspring(triggering, history).sum(1).cpu().numpy()
    size_class = np.searchsorted(np.quantile(sizes, _SIZE_QUANTILES), sizes)
    upper_quartile = to_device(np.array([0.75]), effects)
    peak = triggering.lags.peak
    east, north = (float(triggering.offsets[0].quantile(upper_quartile, axis)) for axis in (0, 1))
    target = np.stack([points.t, points.x / east, points.y / north])
    for members in (np.flatnonzero(size_class == size) for size in np.unique(size_class)):
        source = np.stack([history.t, history.x / east, history.y / north])[:, members].copy()
        for low in range(0, len(points), _POINTS_A_BLOCK):
            child, parent = _candidates(source, target[:, low : low + _POINTS_A_BLOCK].copy(), peak)
            child, parent = child + low, members[parent]
            near = effects[to_device(child, effects)]
            pull = _contribution(triggering, history[parent], points[child], near)
            np.maximum.at(strength, child, pull)
            won = (pull == strength[child]) & (pull > 0)
            best[child[won]] = parent[won]
    return best, strength


def _contribution(
    triggering: Triggering, parents: History, children: Events, effects: Tensor
) -> Floats:
    lag, dx, dy = (
        to_device(getattr(children, axis) - getattr(parents, axis), effects) for axis in "txy"
    )
    near = triggering.offset_densities(dx, dy)
    in_time = triggering.lags.density(lag) * to_device(triggering.lags.gain(children.t), lag)
    masses = triggering.by_offset(triggering.productivity(parents), in_time[:, None])
    effects = effects[:, to_device(triggering.groups, effects)]
    return (masses[:, 0] * near * effects).sum(1).cpu().numpy()


@compiled
def _candidates(source: Floats, target: Floats, peak: float) -> tuple[Ints, Ints]:
    children = [0][:0]
    parents = [0][:0]
    nearest = np.empty(_NEAREST)
    for i in range(target.shape[1]):
        stop = np.searchsorted(source[0], target[0, i])
        turn = min(stop, np.searchsorted(source[0], target[0, i] - peak))
        for first, last, step in ((turn - 1, max(turn - _LOOK_BACK, 0) - 1, -1), (turn, stop, 1)):
            nearest[:] = worst = np.inf
            for j in range(first, last, step):
                distance = (source[1, j] - target[1, i]) ** 2 + (source[2, j] - target[2, i]) ** 2
                if distance < worst:
                    nearest[nearest.argmax()] = distance
                    worst = nearest.max()
                    children.append(i)
                    parents.append(j)
    return np.array(children), np.array(parents)
