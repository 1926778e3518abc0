"""Overlapping windows of the history, and a probe of how a network reads them.

A network sees at most SPAN consecutive events, so its cost is linear in their number whatever it
is. Window k starts at event k * STRIDE. Its first LEAD events only warm the network up, as window
k - 1 has already given their outputs. Training, scoring and simulation all use these windows.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy

import torch
from torch import Tensor, nn

from convhawkes.core.errors import InputError
from convhawkes.kernels.tensors import seeded

LEAD = 32
STRIDE = 96
SPAN = LEAD + STRIDE
_PROBE = (3, 24)  # windows, and events in each

Layout = Callable[[nn.Module, Tensor], Tensor]  # runs a network on (windows, events, inputs)


def window_start(event: int) -> int:
    """The first event of the window that gives this event's output."""
    return max(event - LEAD, 0) // STRIDE * STRIDE


def in_windows(network: nn.Module, layout: Layout, features: Tensor) -> Tensor:
    """(N, outputs) for N > 0 events. The last window is padded, which no earlier output sees."""
    padding = window_start(len(features) - 1) + SPAN - len(features)
    windows = nn.functional.pad(features, (0, 0, 0, padding)).unfold(0, SPAN, STRIDE).mT
    outputs = layout(network, windows)
    return torch.cat([outputs[0, :LEAD], outputs[:, LEAD:].flatten(0, 1)])[: len(features)]


def one_by_one(network: nn.Module, windows: Tensor) -> Tensor:
    """What a network is written for. The other layouts are faster ways to the same outputs."""
    return torch.stack([network(window) for window in windows])


def as_rows(network: nn.Module, windows: Tensor) -> Tensor:
    """For a network without memory, in which each output depends on its own event alone."""
    return network(windows.flatten(0, 1)).unflatten(0, windows.shape[:2])


def _events_first(network: nn.Module, windows: Tensor) -> Tensor:
    return network(windows.transpose(0, 1)).transpose(0, 1)


def _windows_first(network: nn.Module, windows: Tensor) -> Tensor:
    return network(windows)


@torch.no_grad()
def probe(network: nn.Module, name: str, inputs: int, outputs: int) -> Layout:
    """Refuse a network that reads later events; return the fastest layout that it supports.

    A copy with perturbed weights is tried, as a layer that starts at 0 would hide what it reads.
    """
    with seeded(0):
        trial = deepcopy(network)
        for weight in trial.parameters():
            weight.add_(torch.randn_like(weight), alpha=0.1)
        windows = torch.randn(*_PROBE, inputs)
    events = _PROBE[1]
    shape = getattr(_seeded_call(trial.eval(), windows[0]), "shape", None)
    if shape != (events, outputs):
        raise InputError(
            f"The history network '{name}' must return one tensor of shape (events, outputs), here "
            f"({events}, {outputs}), but gave {'no tensor' if shape is None else tuple(shape)}."
        )
    if _reads_ahead(trial, windows[0], windows[1]):
        raise InputError(
            f"The history network '{name}' reads later events: an event's output changes with the "
            "rows after it. Mask its attention, pad convolutions on the left only, and drop batch "
            "normalisation, bidirectional layers and means over all the events."
        )
    expected = one_by_one(trial.eval(), windows)
    for layout in (as_rows, _events_first, _windows_first):
        with suppress(Exception):  # a network may refuse a layout with any kind of error
            if _same(layout(trial, windows), expected):
                return layout
    return one_by_one


def _reads_ahead(network: nn.Module, window: Tensor, other: Tensor) -> bool:
    """Whether early outputs move when later events are cut off or, as in training, replaced."""
    for cut in range(1, len(window), 3):
        replaced = torch.cat([window[:cut], other[cut:]])
        for training, changed in ((False, window[:cut]), (True, replaced)):
            before, after = (_seeded_call(network.train(training), w) for w in (window, changed))
            if not _same(before[:cut], after[:cut]):
                return True
    return False


def _seeded_call(network: nn.Module, window: Tensor) -> Tensor:
    """With the same dropout masks at every call."""
    with seeded(0):
        return network(window)


def _same(one: Tensor, other: Tensor) -> bool:
    """Equal but for float32 rounding."""
    return one.shape == other.shape and bool((one - other).abs().max() <= 1e-4 * other.abs().max())
