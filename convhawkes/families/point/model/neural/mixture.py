"""Multiscale's mixture of kernels, with each parent's masses multiplied by exp(its shifts)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from convhawkes.families.point.model.multiscale.design import hats
from convhawkes.families.point.model.multiscale.mixture import Mixture
from convhawkes.families.point.model.neural.reader import KNOTS
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.triggering import Triggering
from convhawkes.kernels.tensors import to_device


@dataclass(eq=False)
class ShiftedMixture(Mixture):
    @cached_property
    def interpolation(self) -> Tensor:
        """(B, KNOTS², A): bilinear weights, from knots spread evenly over both ladders."""
        by_width, by_rate = (
            hats(np.linspace(0, KNOTS - 1, len(ladder)), np.arange(float(KNOTS)))
            for ladder in (self.design.widths, self.design.rates)
        )
        return to_device(np.einsum("bk,al->bkla", by_width, by_rate), self.weights).flatten(1, 2)

    def productivity(self, parents: History) -> Tensor:
        """(N, C + KNOTS²): the weights of multiscale's parent classes, then the shifts."""
        classes = super().productivity(parents)
        return torch.cat([classes, to_device(parents.shifts, classes)], dim=1)

    def by_rate(self, productivity: Tensor, b: int | slice) -> Tensor:
        classes, shifts = productivity.tensor_split([self.weights.shape[1]], dim=1)
        return super().by_rate(classes, b) * (shifts @ self.interpolation[b].to(shifts)).exp()

    # Multiscale's shortcuts need masses that are linear in the productivity.
    by_offset, by_lag = Triggering.by_offset, Triggering.by_lag
