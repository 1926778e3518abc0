"""From the events' inputs to their shifts, through any history network."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from convhawkes.core import registry
from convhawkes.core.arrays import Floats
from convhawkes.families.point.model.neural import networks  # noqa: F401 (registers them)
from convhawkes.families.point.model.neural.windows import (
    LEAD,
    STRIDE,
    as_rows,
    in_windows,
    probe,
    window_start,
)
from convhawkes.families.point.settings import NeuralSettings
from convhawkes.kernels.encoders import zeroed
from convhawkes.kernels.tensors import without_tf32

KNOTS = 8  # along the widths, and along the rates
_LARGEST_SHIFT = 4.0  # so a mass is multiplied or divided by at most 55
_NOVELTY = 0.05  # standard deviations
_EVENTS_A_CHUNK = 512 * STRIDE  # with more, activations are recomputed in the backward pass


class Reader(nn.Module):
    """shifts = trust * 4 tanh(head(network(clipped inputs + noise)) / 4), at KNOTS x KNOTS knots.

    The head starts at 0, so training starts from the fitted multiscale model. The noise is added
    in training only; it penalises steep functions of the inputs (Bishop 1995).

    Networks extrapolate badly, so inputs are clipped to their range in training, and
    trust = exp(-mean amount clipped / 0.05). A sequence unlike any before is left to multiscale.
    """

    bounds: Tensor

    def __init__(self, settings: NeuralSettings, bounds: Floats) -> None:
        """`bounds`: (2, F) the least and greatest inputs in training."""
        super().__init__()
        chosen, inputs, units = settings.history, bounds.shape[1], settings.units
        self.network = registry.build("history", chosen.name, inputs, units, **chosen.options)
        self.layout = probe(self.network, chosen.name, inputs, units)
        self.register_buffer("bounds", torch.from_numpy(bounds), persistent=False)
        self.head = zeroed(nn.Linear(units, KNOTS**2))
        self.noise = settings.noise

    def forward(self, inputs: Tensor) -> Tensor:
        """(N, KNOTS²) for the events of a history, from its first on."""
        if len(inputs) <= _EVENTS_A_CHUNK:
            return self._of_history(inputs)
        pieces = []
        for first in range(0, len(inputs) - LEAD, _EVENTS_A_CHUNK):
            chunk = inputs[first : first + LEAD + _EVENTS_A_CHUNK]
            shifts = checkpoint(self._of_history, chunk, use_reentrant=False)
            pieces.append(shifts[LEAD if first else 0 :])
        return torch.cat(pieces)

    @property
    def acts(self) -> bool:
        """False before training, and once the network has been left out."""
        return any(weight.any() for weight in self.head.parameters())

    def rows_read(self, event: int) -> int:
        """How many events' inputs decide this event's shifts, its own included."""
        return 1 if self.layout is as_rows else event + 1 - window_start(event)

    def latest(self, windows: Tensor) -> Tensor:
        """(P, KNOTS²) for the last events of P histories, from their `rows_read` inputs."""
        return self._shifts(windows, partial(self.layout, self.network))[:, -1]

    def _of_history(self, inputs: Tensor) -> Tensor:
        if not len(inputs):
            return inputs.new_zeros(0, KNOTS**2)
        windowed = partial(in_windows, self.network, self.layout)
        return self._shifts(inputs, self.network if self.layout is as_rows else windowed)

    @without_tf32()
    def _shifts(self, inputs: Tensor, network: Callable[[Tensor], Tensor]) -> Tensor:
        clipped = inputs.clamp(*self.bounds)
        novelty = (inputs - clipped)[..., 1:].abs().mean(-1, keepdim=True)  # the time always passes
        if self.training:
            clipped += self.noise * torch.randn_like(clipped)
        shifts = _LARGEST_SHIFT * (self.head(network(clipped)) / _LARGEST_SHIFT).tanh()
        return shifts * (-novelty / _NOVELTY).exp()
