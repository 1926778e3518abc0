"""ETAS's sum over all pairs, with its derivatives from the same pass."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records import Events
from convhawkes.kernels.backends.blocked import blocked_sums
from convhawkes.kernels.backends.compiled import compiled, exp, log, threaded
from convhawkes.kernels.backends.pairs import LEAST_EXPONENT
from convhawkes.kernels.tensors import runs_compiled

_TASKS = 8


def omori_sums(
    sources: Events, marks: Floats, targets: Events, shape: Tensor, *, fast: bool = True
) -> Tensor:
    """Sum over t_j < t_i of exp(a m_j - taper lag) (lag + c)^-p (r² + d exp(gamma m_j))^-q.

    `shape` is (a, taper, c, p, d, gamma, q).
    """
    if runs_compiled(shape.device, fast):
        return _Sums.apply(shape, sources, marks, targets)
    a, taper, c, p, d, gamma, q = shape
    m = torch.as_tensor(marks, device=shape.device)

    def block_sum(lag: Tensor, dx: Tensor, dy: Tensor, earlier: Tensor, among: slice) -> Tensor:
        squared = dx * dx + dy * dy + d * (gamma * m[among]).exp()
        exponent = a * m[among] - taper * lag - p * (lag + c).log() - q * squared.log()
        return (exponent.clamp(min=LEAST_EXPONENT).exp() * earlier).sum(1)

    return blocked_sums(sources, targets, block_sum, shape.device)


class _Sums(torch.autograd.Function):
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
