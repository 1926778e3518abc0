"""Crowding of event i = log of the sum over earlier j of 1 / ((lag_ij + c)(distance_ij² + d)).

Clustered and isolated events differ in their numbers of children. A parent's crowding is known when
it occurs, so a productivity that depends on it keeps every closed form.
"""

import math

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.backends.compiled import compiled, inlined, threaded
from convhawkes.kernels.tensors import chunk_values, on_host, runs_compiled

MEMORY = 1024  # the latest earlier events that are summed over
_EVENTS_A_TASK = 4096
_NOTHING = 1e-30  # keeps the log finite for the first events
CPU = torch.device("cpu")


def softening(rates: Floats, widths: Floats) -> tuple[float, float]:
    """The formula's c in days and d in km²: the finest scales of the kernels."""
    return 1 / rates[-1], widths[0] ** 2


def crowding(
    events: Events, rates: Floats, widths: Floats, device: torch.device = CPU, fast: bool = True
) -> Floats:
    """(N,) the crowding of each event. Events at the same time do not count for each other."""
    columns = np.stack([events.t, events.x, events.y])
    if len(events) and not runs_compiled(device, fast):
        return on_host(_in_tensors(torch.as_tensor(columns, device=device), rates, widths))
    out = np.empty(len(events))
    threaded(
        lambda first: _fill(columns, first, *softening(rates, widths), out),
        range(0, len(events), _EVENTS_A_TASK),
    )
    return out


def _in_tensors(events: Tensor, rates: Floats, widths: Floats) -> Tensor:
    before_all = events.new_full((3, MEMORY), -math.inf)
    windows = torch.cat([before_all, events], dim=1).unfold(1, MEMORY, 1)
    size = chunk_values(events.device) // (16 * MEMORY)
    stops = torch.searchsorted(events[0], events[0])
    totals = []
    for block, stop in zip(events.split(size, dim=1), stops.split(size), strict=True):
        lag, dx, dy = block[..., None] - windows[:, stop]
        totals.append(crowding_from(lag, dx, dy, rates, widths))
    return torch.cat(totals)


def crowding_from(lag: Tensor, dx: Tensor, dy: Tensor, rates: Floats, widths: Floats) -> Tensor:
    """(N,) from each event's lags and offsets to the earlier ones, (N, earlier)."""
    days, km2 = softening(rates, widths)
    return (((lag + days) * (dx * dx + dy * dy + km2)).reciprocal().sum(1) + _NOTHING).log()


@compiled
def _fill(events: Floats, first: int, days: float, km2: float, out: Floats) -> None:
    for i in range(first, min(first + _EVENTS_A_TASK, len(out))):
        out[i] = crowding_of(events, i, days, km2)


@inlined
def crowding_of(events: Floats, i: int, days: float, km2: float) -> float:
    """The crowding of column `i` of (3, N) times and places."""
    stop = i
    while stop and events[0, stop - 1] == events[0, i]:
        stop -= 1
    first = np.uint64(max(stop - MEMORY, 0))
    total = _NOTHING
    t, x, y = events[0, i] + days, events[1, i], events[2, i]
    for k in range(min(stop, MEMORY)):
        j = first + np.uint64(k)
        total += 1 / (
            (t - events[0, j]) * ((x - events[1, j]) ** 2 + (y - events[2, j]) ** 2 + km2)
        )
    return math.log(total)
