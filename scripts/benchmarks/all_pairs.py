"""The yardstick: the ConvHawkes likelihood by visiting every earlier event for every event."""

import math

import numpy as np
import torch
from torch import Tensor

from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from scripts.benchmarks.measure import Measure, Row, beside, in_turn, timed

SYRIA_EVENTS = 16_566
_ROWS = 64  # targets at a time, so that a block stays in cache


def all_pairs_pass(
    events: Events,
    grid: Grid,
    window: tuple[float, float],
    background: Tensor,
    effect: Tensor,
    decay: Tensor,
    sigma: Tensor,
) -> float:
    """The NLL of all events, per event, in float32. Gradients gather on the four parameters."""
    t, x, y = (
        torch.tensor(column, dtype=torch.float32)
        for column in (events.t - window[0], events.x - grid.west, events.y - grid.south)
    )
    days, pixel = window[1] - window[0], torch.from_numpy(grid.pixel(events.x, events.y))
    x_edges, y_edges = (torch.tensor(e - e[0]).float() for e in (grid.x_edges, grid.y_edges))
    columns = torch.special.ndtr((x_edges - x[:, None]) / sigma[0]).diff()
    rows = torch.special.ndtr((y_edges - y[:, None]) / sigma[1]).diff()
    children = ((rows @ (effect * torch.from_numpy(grid.mask))) * columns).sum(1)
    expected = background * grid.area * days - children @ (decay * (t - days)).expm1()
    expected.backward()
    total = expected.item()
    for low in range(0, len(t), _ROWS):
        own, past = slice(low, low + _ROWS), slice(low + _ROWS)
        lag = t[own, None] - t[past]
        dx2, dy2 = (x[own, None] - x[past]).square_(), (y[own, None] - y[past]).square_()
        spread = -0.5 / sigma**2
        exponent = (dx2 * spread[0] + dy2 * spread[1] - lag * decay).clamp(-50, 0)
        sums = (exponent.exp() * (lag > 0)).sum(1) * decay / (2 * math.pi * sigma.prod())
        loss = -(background + effect.flatten()[pixel[own]] * sums).log().sum()
        loss.backward()
        total += loss.item()
    return total / len(t)


def syria_sized_pass() -> float:
    """Seconds for one pass over as many events as Syria has: the unit of the other benchmarks."""
    events = Events.of(*np.random.default_rng(0).uniform(0, 600, (3, SYRIA_EVENTS)))
    grid = Grid(0, 0, 600, 600, np.ones((120, 120), bool))
    values = (1e-5, [[0.5] * 120] * 120, 0.02, [5.0, 5.0])
    parameters = [torch.tensor(value, requires_grad=True) for value in values]
    return in_turn(timed(lambda: all_pairs_pass(events, grid, (0, 600), *parameters)))[0]


def in_passes(case: str, measure: Measure) -> Row:
    return beside(case, measure, "pass", syria_sized_pass, " passes")
