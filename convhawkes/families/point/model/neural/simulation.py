"""Exact simulation through the network: each new event is read before it has children.

An event's shifts depend on every earlier event of its path, so events are taken in time order. All
paths advance together, by one event a round, which lets the network read them as one batch.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.point.model.multiscale.crowding import MEMORY, crowding_from
from convhawkes.families.point.model.multiscale.simulation import MultiscaleProcess
from convhawkes.families.point.model.neural.inputs import Inputs
from convhawkes.families.point.model.neural.reader import Reader
from convhawkes.families.point.model.neural.windows import SPAN
from convhawkes.families.point.process.branching import Branching
from convhawkes.families.point.process.history import History, Paths
from convhawkes.kernels.tensors import chunk_values, evaluating, on_host, to_device

_LEAST_EXPONENT = -30.0  # keeps float32 products of two exponentials clear of subnormals


@dataclass(frozen=True, kw_only=True)
class NeuralProcess(MultiscaleProcess):
    inputs: Inputs
    reader: Reader

    def _descend(self, branching: Branching, history: History, first: Paths) -> Paths:
        draw, pending = branching.draw, first
        pasts = _Pasts(self, history, draw.start, draw.paths)
        born: list[Paths] = []
        while len(pending) and len(born) < draw.cap:
            order = np.lexsort((pending.t, pending.path))
            earliest = np.diff(pending.path[order], prepend=-1) > 0
            born.append(pasts.extend(pending[order[earliest]]))
            pending = Paths.joined([pending[order[~earliest]], branching.children(born[-1])])
        none = replace(first[:0], shifts=history.shifts[:0])
        return Paths.joined([none, *born])


class _Pasts:
    """The pasts of P running paths: one real history of N events, then n simulated on each."""

    def __init__(self, process: NeuralProcess, history: History, start: float, paths: int) -> None:
        self.inputs, self.reader = process.inputs, process.reader
        self.design, self.like = process.mixture.design, process.mixture.weights
        self.start = start
        self.real = self._points(history)  # (N, 3)
        loads = to_device(self.inputs.loads(history), self.like)  # (N, L)
        self.left = self._decayed(loads, start - self.real[:, 0])  # (N, L R) at the start
        self.paths: Ints = np.arange(paths)
        self.simulated = self.like.new_zeros(paths, 0, 3)
        self.loads = self.like.new_zeros(paths, 0, loads.shape[1])
        self.rows = to_device(history.inputs[-SPAN:], self.like).expand(paths, -1, -1)

    def extend(self, events: Paths) -> Paths:
        """Add one event to each path that has not ended; return them with crowding and shifts."""
        running = to_device(np.searchsorted(self.paths, events.path), self.like)
        simulated, loads, new = self.simulated[running], self.loads[running], self._points(events)
        events = replace(events, crowding=on_host(self._crowding(new, simulated)))
        counts = self._real_counts(new)
        counts += self._near(new, simulated) @ self._decayed(loads, new[:, :1] - simulated[..., 0])
        row = self.inputs.standardised(events, on_host(counts))

        def appended(earlier: Tensor, latest: Floats | Tensor) -> Tensor:
            return torch.cat([earlier, to_device(latest, new)[:, None]], dim=1)

        read = self.reader.rows_read(len(self.real) + simulated.shape[1])
        self.rows = appended(self.rows[running, self.rows.shape[1] + 1 - read :], row)
        self.loads = appended(loads, self.inputs.loads(events))
        self.simulated, self.paths = appended(simulated, new), events.path
        with evaluating(self.reader):
            return replace(events, shifts=on_host(self.reader.latest(self.rows)))

    def _crowding(self, new: Tensor, simulated: Tensor) -> Tensor:
        if len(self.design.classes.crowding_knots) == 1:
            return new.new_zeros(len(new))
        recent = torch.cat([self.real[-MEMORY:].expand(len(new), -1, -1), simulated], dim=1)
        lag, dx, dy = (new[:, None] - recent[:, -MEMORY:]).unbind(2)
        return crowding_from(lag, dx, dy, self.design.rates, self.design.widths)

    def _real_counts(self, new: Tensor) -> Tensor:
        """(P, W, L R) soft counts of the real events, pair by pair."""
        size = 1 + chunk_values(new.device) // (1 + len(self.inputs.widths) * len(self.real))
        counts = torch.cat([self._near(some, self.real) @ self.left for some in new.split(size)])
        return counts * self._decayed(new.new_ones(self.loads.shape[2]), new[:, :1] - self.start)

    def _near(self, new: Tensor, earlier: Tensor) -> Tensor:
        """(P, W, events): exp(-distance² / 2 width²)."""
        dx, dy = ((new[:, axis, None] - earlier[..., axis]).float() for axis in (1, 2))
        steepness = to_device(-0.5 / self.inputs.widths[:, None] ** 2, new).float()
        return ((dx * dx + dy * dy)[:, None] * steepness).clamp_(min=_LEAST_EXPONENT).exp_()

    def _decayed(self, loads: Tensor, lags: Tensor) -> Tensor:
        """(..., L R): load x exp(-rate lag)."""
        exponents = (-lags[..., None] * to_device(self.inputs.rates, lags)).clamp(_LEAST_EXPONENT)
        return (loads[..., None] * exponents.exp()[..., None, :]).flatten(-2).float()

    def _points(self, events: History) -> Tensor:
        return to_device(np.c_[events.t, events.x, events.y], self.like)
