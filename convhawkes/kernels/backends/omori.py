"""The ETAS triggering sum: a tapered Omori law in time, times a power law in space.

`omori_sums` has the formula. A few events are summed pair by pair; many, on the lattice.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.backends.compiled import compiled, exp, log, threaded
from convhawkes.kernels.backends.pairs import pair_sums
from convhawkes.kernels.backends.stencil import ROUGH
from convhawkes.kernels.tensors import on_host, runs_compiled, to_device, with_tail

_TASKS = 8  # pieces that the exact sum is cut into, for threads
_PAIRS_AN_EVENT = 6000  # exact pairs that cost as much as one event does in the lattice sums
_STEP = 0.9  # between the logs of the mixtures' rates; a power law is then good to under 1e-3
_SLOWEST = 2e-4  # the mixture's lowest rate, times the longest lag
_WIDEST = 0.2  # the mixture's lowest precision, times the greatest squared distance


def omori_sums(
    sources: Events, marks: Floats, targets: Events, shape: Tensor, *, fast: bool = True
) -> Tensor:
    """Sum over t_j < t_i of exp(a m_j - taper lag) (lag + c)^-p (r² + d exp(gamma m_j))^-q.

    `shape` is (a, taper, c, p, d, gamma, q).
    """
    pairs = np.searchsorted(sources.t, targets.t).sum()
    if not pairs:
        return shape.new_zeros(len(targets))
    few = pairs <= _PAIRS_AN_EVENT * (len(sources) + len(targets))
    if few and runs_compiled(shape.device, fast):
        return _Sums.apply(shape, sources, marks, targets)
    return mixture_sums(sources, marks, targets, shape, fast)


def mixture_sums(
    sources: Events, marks: Floats, targets: Events, shape: Tensor, fast: bool
) -> Tensor:
    """`omori_sums` in linear time, with power laws as mixtures of exponentials and Gaussians."""
    a, taper, c, p, d, gamma, q = shape
    rates, heights = _in_time(taper, c, p, targets.t[-1] - sources.t[0])
    m = to_device(marks, shape)
    cores = d * (gamma * m).exp()
    furthest = sum(np.ptp(np.r_[getattr(sources, k), getattr(targets, k)]) ** 2 for k in "xy")
    least = float(on_host(cores.min()))
    precisions = _ladder(_WIDEST / (furthest + least), least, q)
    loads = (a * m - (precisions[:, None] * cores).clamp(max=100)).exp()
    masses = _weights(precisions * d, q) * math.pi / precisions  # in units of d, for float32's sake
    total = shape.new_zeros((), dtype=ROUGH.dtype)
    for precision, load, mass in zip(precisions, loads, masses, strict=True):
        sigma = (2 * precision).rsqrt().expand(2)
        weights = (mass * load)[:, None]
        total = total + pair_sums(
            sources, targets, rates, sigma, weights, compiled=fast, stencil=ROUGH
        )
    return total[:, 0].double() @ (heights / rates) / d**q


def _in_time(taper: Tensor, c: Tensor, p: Tensor, longest: float) -> tuple[Tensor, Tensor]:
    """Rates and heights of exp(-taper lag) (lag + c)^-p. Only the heights carry gradients."""
    offset = float(on_host(c))
    rates = _ladder(_SLOWEST / (min(longest, 20 / float(on_host(taper))) + offset), offset, p)
    damping = (-rates * c).exp()
    heights = _weights(rates, p) * damping
    # The taper's slope is -lag (lag + c)^-p = c (lag + c)^-p - (lag + c)^(1 - p), a mixture too.
    slope = (c * heights - _weights(rates, p - 1 + 1e-9) * damping).detach()
    return rates + taper.detach(), heights + (taper - taper.detach()) * slope


def _ladder(lowest: float, offset: float, power: Tensor) -> Tensor:
    """Log-spaced rates for (x + offset)^-power, on a grid that parameter changes do not shift."""
    highest = (10 + 2 * float(on_host(power))) / offset
    steps = np.arange(math.floor(math.log(lowest) / _STEP), math.log(highest) / _STEP)
    return to_device(np.exp(_STEP * steps), power)


def _weights(rates: Tensor, power: Tensor) -> Tensor:
    """x^-power as a sum of weights exp(-rates x), for a power above -1.

    This is the trapezoid rule on the gamma function's integral. The first weight stands for all the
    slower rates too.
    """
    weights = _STEP * power * (power * rates.log() - (1 + power).lgamma()).exp()
    return with_tail(weights, power, _STEP)


class _Sums(torch.autograd.Function):
    """The exact sum over all pairs. The same pass gives its derivatives in the 7 parameters."""

    @staticmethod
    def forward(ctx: Any, shape: Tensor, *data: Any) -> Tensor:
        sources, marks, targets = data
        values = shape.detach().numpy()
        cores = values[4] * np.exp(values[5] * marks)
        source = np.stack([sources.t, sources.x, sources.y, marks, cores])
        target = np.stack([targets.t, targets.x, targets.y])
        out = np.empty((len(targets), 8))
        threaded(lambda task: _sum_pairs(source, target, values, task, out), range(_TASKS))
        ctx.slopes = torch.from_numpy(out[:, 1:])
        return torch.from_numpy(out[:, 0].copy())

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return gradients[0] @ ctx.slopes, None, None, None


@compiled
def _sum_pairs(source: Floats, target: Floats, shape: Floats, task: int, out: Floats) -> None:
    a, taper, c, p, d, _, q = shape
    t = source[0]
    x = source[1]
    y = source[2]
    m = source[3]
    cores = source[4]
    for i in range(task, target.shape[1], _TASKS):
        now = target[0, i]
        east = target[1, i]
        north = target[2, i]
        total = by_a = by_taper = by_c = by_p = by_d = by_gamma = by_q = 0.0
        for j in range(np.searchsorted(t, now)):
            lag = now - t[j]
            squared = (east - x[j]) ** 2 + (north - y[j]) ** 2 + cores[j]
            log_lag = log(lag + c)
            log_squared = log(squared)
            term = exp(a * m[j] - taper * lag - p * log_lag - q * log_squared)
            core = term * cores[j] / squared
            total += term
            by_a += term * m[j]
            by_taper -= term * lag
            by_c -= term / (lag + c)
            by_p -= term * log_lag
            by_d -= core
            by_gamma -= core * m[j]
            by_q -= term * log_squared
        out[i] = (total, by_a, by_taper, p * by_c, by_p, q * by_d / d, q * by_gamma, by_q)
