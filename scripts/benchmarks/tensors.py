"""The tensor back end, which any device but the CPU takes: `--device cuda` measures it there."""

import math
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.given import EventBatch
from convhawkes.forecasting.forecaster import untrained
from convhawkes.kernels.backends import pairs
from convhawkes.kernels.backends.blocked import blocked_sums
from convhawkes.training.fitting import train
from scripts.benchmarks.all_pairs import SYRIA_EVENTS
from scripts.benchmarks.hawkes import ENCODER_ALONE, load
from scripts.benchmarks.measure import Options, Row, apart, beside, faster, in_turn, timed
from scripts.benchmarks.scale import clustered_events

SIGMA_KM, DECAY = 1.5, 0.02  # about those fitted to Syria


class Operations(TorchDispatchMode):
    """Counts tensor operations, views included, and those that the host must wait for."""

    WAITING = ("_local_scalar_dense", "nonzero", "unique", "masked_select", "is_nonzero", "equal")

    def __init__(self) -> None:
        super().__init__()
        self.count = 0
        self.waits = 0

    def __torch_dispatch__(self, operation: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += 1
        self.waits += any(name in operation.__name__ for name in self.WAITING)
        return operation(*args, **(kwargs or {}))


def run(options: Options) -> Iterator[Row]:
    device = options.device
    where = "Syria" if options.data else f"{SYRIA_EVENTS:,} simulated events"

    def problem(name: str, **settings: Any) -> Any:
        model = {"name": name, "compiled": False} | settings.pop("model", {})
        if options.data is None:
            return simulated(SYRIA_EVENTS, model, **settings)
        return load(options.data, "syria", model, rasters=name == "convhawkes", **settings)

    ours = one_pass(problem("hawkes"), device)
    case = f"Tensors on {device}: `hawkes` loss and gradient, {where}"
    yield faster(case, timed(ours), "tensors over all pairs", over_all_pairs(timed(ours)))
    compiled = one_pass(problem("hawkes", model={"compiled": True}), "cpu")
    gap = f"within {abs(ours() - compiled()).max():.0e} per event"
    seconds, theirs = in_turn(timed(ours), timed(compiled))
    yield Row(
        case, f"{seconds:.3g} s", f"compiled: {theirs:.3g} s", f"{seconds / theirs:.3g}x; {gap}"
    )

    def fit() -> float:
        trainer = {"accelerator": torch.device(device).type}
        return train(problem("multiscale", trainer=trainer)).seconds

    case = f"Tensors on {device}: fit `multiscale`, {where}"
    yield faster(case, fit, "tensors over all pairs", over_all_pairs(fit))

    # Any device but the CPU takes a GPU's chunks, and `meta` has no values for the host to read.
    on_meta = one_pass(problem("convhawkes", model=ENCODER_ALONE), "meta")
    with Operations() as operations:
        on_meta()
    case = f"`convhawkes` loss and gradient in a GPU's chunks, {where}"
    yield Row(case, f"{operations.count:,} operations, {operations.waits} waits in the loops")

    many, few = (apart(timed_pass, count, device) for count in (10**6, 10**5))
    case = f"Tensors on {device}: `hawkes` loss and gradient, 1,000,000 events"
    yield beside(case, many, "100,000 events", few)


def simulated(count: int, model: dict[str, Any], **settings: Any) -> Any:
    table = pd.DataFrame(clustered_events(count), columns=["time", "x", "y"])
    values = {"model": model, "data": {"crs": "planar"}, **settings}
    return untrained(TrainSettings.parse(values), table)


def timed_pass(count: int, device: str) -> float:
    work = one_pass(simulated(count, {"name": "hawkes", "compiled": False}), device)
    work()
    return timed(work)()


def one_pass(fit: Any, device: str) -> Callable[[], Any]:
    """A function for the loss and gradient per event, which waits for the device to finish."""
    model, timeline = fit.model, fit.catalogue.timeline
    model.spatial.log_sigma.data.fill_(math.log(SIGMA_KM))
    model.temporal.log_decay.data.fill_(math.log(DECAY))
    model.to(device)
    batch = EventBatch(fit.history, timeline.start, timeline.end)

    def loss_and_gradient() -> Any:
        loss = model(batch) / len(batch.history)
        slopes = torch.autograd.grad(loss, [w for w in model.parameters() if w.requires_grad])
        values = torch.cat([part.flatten() for part in (loss.detach(), *slopes)])
        return values if values.is_meta else values.cpu().numpy()

    return loss_and_gradient


def over_all_pairs(measure: Callable[[], float]) -> Callable[[], float]:
    """The yardstick: the same sums in the same models, visiting every earlier event."""

    def sums(
        sources: Events,
        targets: Events,
        weights: Tensor,
        rates: Tensor,
        sigma: Tensor,
        stencil: Any,
        by_rate: Tensor | None,
    ) -> Tensor:
        loads = [weights.double()] * len(rates) if by_rate is None else by_rate.double().split(1, 1)

        def block(lag: Tensor, dx: Tensor, dy: Tensor, earlier: Tensor, among: slice) -> Tensor:
            distance = 0.5 * ((dx / sigma[0]) ** 2 + (dy / sigma[1]) ** 2)
            terms = ((-rate * lag - distance).clamp(min=-80).exp() * earlier for rate in rates)
            return torch.stack([term @ w[among] for term, w in zip(terms, loads, strict=True)], 2)

        total = blocked_sums(sources, targets, block, rates.device)
        return (total * rates / (2 * np.pi * sigma[0] * sigma[1])).to(stencil.dtype)

    return patch.object(pairs, "tensor_lattice_sums", sums)(measure)
