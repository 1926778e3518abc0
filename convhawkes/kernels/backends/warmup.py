"""Compile the CPU kernels, or load them from Numba's cache, before any clock starts."""

import numpy as np
import torch

from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.backends.footprints import gaussian_spread
from convhawkes.kernels.backends.pairs import pair_sums
from convhawkes.kernels.backends.stencil import FINE, Stencil

TWO_EVENTS = Events.of(np.arange(2.0))


@torch.enable_grad()
def warm_up_gaussians(stencil: Stencil = FINE) -> None:
    events = TWO_EVENTS
    edges = np.arange(2.0)
    ones = torch.ones(2, dtype=torch.float64, requires_grad=True)
    pair_sums(events, events, ones.detach(), ones, stencil=stencil)
    gaussian_spread(events.x, events.y, ones[:, None], ones, (edges, edges)).sum().backward()
