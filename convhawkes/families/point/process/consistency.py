"""Checks that a user's `intensity` and `compensator` describe one process, whatever the window."""

from collections.abc import Iterator
from copy import deepcopy
from itertools import chain

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.errors import InputError
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.thinning import ThinnedProcess
from convhawkes.families.point.surfaces.basis import box_edges
from convhawkes.kernels.tensors import seeded, to_device

_SMALL_CELLS = 5  # on which the compensator is compared with the intensity
_CELL_SIDE = 0.005  # of a typical offset
_CELL_DAYS = 1e-4  # of a typical lag
_CELL_TOLERANCE = 0.02
_WINDOWS = 24  # events at which two windows of the history are compared
_WINDOW_TOLERANCE = 1e-3  # on the mean absolute difference of the logs, so in nats per event
_EVENTS_A_PERIOD = 4  # in each half of a period whose compensator is split


@torch.no_grad()
def check(model: nn.Module, history: History, name: str) -> None:
    """Raise an InputError on the first contradiction."""
    model = deepcopy(model).eval()
    with seeded(0):
        for weight in model.parameters():
            if weight.numel() > 1 and not weight.any():  # a layer at 0 would hide what it reads
                weight.add_(torch.rand(weight.shape).to(weight), alpha=0.1)
    process = ThinnedProcess(model)
    for problem in chain(_on_small_cells(process, history), _across_windows(process, history)):
        raise InputError(f"{name}: {problem}")


def _on_small_cells(process: ThinnedProcess, history: History) -> Iterator[str]:
    model, whole = process.model, process.tensors(history)
    days, km = model.design.days, model.design.km
    side = np.array([-0.5, 0.5]) * km * _CELL_SIDE
    for event in np.linspace(0, len(history) - 1, _SMALL_CELLS).astype(int):
        t = float(history.t[event]) + days / 7
        x, y = history.x[event] + km / 3, history.y[event] - km / 5
        point = process.tensors(Events.of(np.array([t]), np.array([x]), np.array([y])))
        known, end = process.tensors(history.before(t)), t + days * _CELL_DAYS
        edges = to_device(x + side, point.t), to_device(y + side, point.t)
        mean = model.compensator(known, t, end, edges) / ((end - t) * np.ptp(side) ** 2)
        value = model.intensity(known, point)
        if value.shape != (1,) or mean.shape != (1, 1):
            yield "intensity must give (M,), compensator (rows, columns)."
        if not torch.isclose(model.intensity(whole, point), value):
            yield "intensity depends on later events. Mask those pairs."
        if not torch.isclose(mean[0].double(), value.double(), rtol=_CELL_TOLERANCE, atol=0):
            yield (
                "compensator is not the integral of intensity. On a small cell it averages "
                f"{mean.item():.4g}, where intensity gives {value.item():.4g}."
            )


def _across_windows(process: ThinnedProcess, history: History) -> Iterator[str]:
    """The narrowest windows that a model is ever handed, against the widest."""
    model, tensors, days = process.model, process.tensors, process.model.design.days
    chosen = np.unique(np.linspace(0, len(history) - 1, _WINDOWS).astype(int))
    x, y = (to_device(side, tensors(history).t) for side in box_edges(process.grid))

    def integral(known: History, start: float, end: float) -> Tensor:
        return model.compensator(tensors(known.before(end)), start, end, (x, y)).sum()

    together = model.intensity(tensors(history), tensors(history[chosen]))
    alone, whole, halves = [], [], []
    for event in chosen:
        later = np.minimum(event + _EVENTS_A_PERIOD * np.arange(3), len(history) - 1)
        start, middle, end = (history.t[later] + days * np.array([0, 0.1, 0.2])).tolist()
        recent = history.between(start - model.memory, np.inf)
        point = tensors(history[event : event + 1])
        alone.append(model.intensity(tensors(recent.before(start)), point)[0])
        whole.append(integral(history, start, end))
        halves.append(integral(recent, start, middle) + integral(recent, middle, end))
    compared = {"intensity": (together, alone), "compensator": (torch.stack(whole), halves)}
    for method, (wide, narrow) in compared.items():
        if (error := float((torch.stack(narrow) / wide).log().abs().mean())) > _WINDOW_TOLERANCE:
            yield (
                f"{method} depends on the window of the history that it is handed, by "
                f"{error:.2%} on average. It must depend only on the events of the last "
                f"memory={model.memory:g} days before each time. Raise memory, or for a network "
                'over the history, register it as a "history" of model=neural.'
            )
