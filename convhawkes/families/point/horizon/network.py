"""The horizon forecaster as one torch module: its pretrained weights, and their adaptation."""

from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from safetensors.torch import load_file
from torch import nn
from torch.optim.adam import adam

from convhawkes.core.arrays import Floats
from convhawkes.families.point.horizon.places import PlacesNetwork, past_places
from convhawkes.families.point.horizon.record import Record
from convhawkes.families.point.horizon.totals import WINDOWS, Scenarios, TotalsNetwork, past_totals

WEIGHTS = Path(__file__).with_name("pretrained.safetensors")
_LONGEST = 1 / 6  # of the record: the longest horizon that it can teach
_FORGETTING = 0.5  # of the record: an example this old is drawn 1/e as often
_WARM_UP = 15  # events before the first example
_ORIGINS, _ANCHORS = 1000, 250  # examples of totals, and at most of places
_TOTALS = {"steps": 20, "batch": 128, "lr": 1e-4}
_PLACES = {"steps": 50, "batch": 24, "lr": 1e-3}
_ADAM: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "weight_decay": 0}
_ADAM |= {"amsgrad": False, "maximize": False}


class HorizonNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.totals = TotalsNetwork()
        self.places = PlacesNetwork()

    def forward(self, record: Record, horizon: float) -> tuple[Scenarios, Floats]:
        """From the record's end: the distribution of the counts, and each window's map."""
        past = past_totals(record, np.array([record.now]), np.array([horizon]))
        middles = (WINDOWS[:-1] + WINDOWS[1:]) / 2
        return self.totals(past), self.places.forecast(record, horizon, middles)

    def adapted(self, record: Record, horizon: float) -> Self:
        """A copy, fine-tuned for a few steps on forecasts from the record's own past."""
        network, rng = deepcopy(self), np.random.default_rng(0)
        age = record.now - record.first
        horizon = float(record.whole_intervals(min(horizon, _LONGEST * age)))
        earliest = max(record.t[:_WARM_UP].max(), record.first + horizon) + record.resolution.days

        horizons = record.whole_intervals(horizon * rng.lognormal(0, 0.3, _ORIGINS))
        origins = record.origin_before(
            record.now - horizons - rng.exponential(_FORGETTING * age, _ORIGINS)
        )
        if (usable := origins > earliest).any():
            examples = past_totals(record, origins[usable], horizons[usable])
            _tune(network.totals, examples, rng, **_TOTALS)

        weights = np.exp((record.t - record.now) / (_FORGETTING * age)) * (record.t > earliest)
        if count := min(int(np.count_nonzero(weights)) // 2, _ANCHORS):
            anchors = rng.choice(len(weights), count, p=weights / weights.sum())
            _tune(network.places, past_places(record, anchors, horizon, rng), rng, **_PLACES)
        return network


@torch.inference_mode(False)
@torch.enable_grad()
def _tune(
    network: Any, examples: Any, rng: np.random.Generator, steps: Any, batch: Any, lr: float
) -> None:
    """Adam, with a rate that falls to 0. So few steps keep the weights near the pretrained ones.

    It is the functional form, since torch's optimiser classes take seconds to import its compiler.
    """
    weights = list(network.parameters())
    means, squares = ([torch.zeros_like(weight) for weight in weights] for _ in range(2))
    counts = [torch.zeros(()) for _ in weights]
    for step in range(steps):
        rows = rng.integers(len(examples[0]), size=batch)
        loss = network.loss(type(examples)(*(field[rows] for field in examples)))
        slopes = list(torch.autograd.grad(loss, weights))
        rate = lr * min((step + 1) / 5, 1) * (1 - step / steps)
        with torch.no_grad():
            adam(weights, slopes, means, squares, [], counts, fused=True, lr=rate, **_ADAM)


@cache
def pretrained() -> HorizonNetwork:
    with torch.random.fork_rng(devices=[]):  # leave the caller's random numbers as they are
        network = HorizonNetwork()
    network.load_state_dict(load_file(WEIGHTS))
    return network
