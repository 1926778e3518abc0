"""The exact log-likelihood as a function of the shifts, with all else computed beforehand.

log L = sum over events i of log(background_i + sum over a, b of gain[i, a, b] F[i, a, b])
        - sum over parents j, a, b of mass[j, a, b] share[j, a, b] + a constant
F[i, a, b] = sum over t_j < t_i of mass[j, a, b] Exponential_a(lag) Gaussian_b(offset)

F takes one lattice sweep for each width, and its gradient the same sweep backward in time.
"""

import numpy as np
import torch
from torch import Tensor

from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.multiscale.simulation import MultiscaleProcess
from convhawkes.families.point.surfaces.basis import box_edges
from convhawkes.kernels.backends.compiled import threaded
from convhawkes.kernels.tensors import to_device


class ShiftLikelihood:
    """A precomputed batch: M target events and their N possible parents, in operational time.

    `shares` holds each kernel's integral over the batch's period and the region. `constant` is the
    log seasonality at the targets, less the background's integral.
    """

    def __init__(self, process: MultiscaleProcess, batch: EventBatch) -> None:
        self.mixture = mixture = process.mixture
        clock, like = mixture.design.seasonality, mixture.weights
        self.parents = parents = clock.time_changed(batch.history)
        self.targets = targets = clock.time_changed(batch.events)
        times = clock.to_operational(batch.window)
        immigrants = process.immigrants.compensator(parents, times, box_edges(process.grid))
        shares = [mixture.shares(process.effect, block, times) for block in mixture.blocks(parents)]
        self.inputs = to_device(parents.inputs, like)  # (N, F)
        # Multiscale's productivity, (N, C).
        self.classes = to_device(mixture.design.classes.basis(parents), like).float()
        self.shares = torch.cat(shares, dim=1)  # (B, N, A)
        self.background = process.immigrants.intensity(parents, targets)[:, 0]  # (M,)
        self.effects = process.effect.at(targets)[:, mixture.groups]  # (M, B)
        self.gains = to_device(mixture.lags.gain(targets.t), like).float()  # (M, A) edge correction
        self.constant = float(np.log(clock.at(batch.events.t)).sum()) - immigrants.sum()

    def __call__(self, shifts: Tensor) -> Tensor:
        mixture, productivity = self.mixture, torch.cat([self.classes, shifts], dim=1)

        @torch.set_grad_enabled(torch.is_grad_enabled())  # each thread has a mode of its own
        def one_width(b: int) -> tuple[Tensor, Tensor]:
            masses = mixture.by_rate(productivity, b)
            sums = mixture.features(self.parents, self.targets, b, by_rate=masses)[:, 0]
            children = (masses * self.shares[b]).sum(1).sum(dtype=torch.float64)
            return (sums * self.gains).sum(1) * self.effects[:, b], children

        triggered, children = zip(*threaded(one_width, range(len(self.shares))), strict=True)
        return (self.background + sum(triggered)).log().sum() - sum(children) + self.constant
