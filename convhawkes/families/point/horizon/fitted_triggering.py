"""Any model's triggering, as each event's expected children by decay rate and width."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.families.point.horizon.record import WIDTHS
from convhawkes.families.point.process.cluster import ClusterProcess
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.lags import ExponentialLags
from convhawkes.families.point.process.seasonality import unwrap_clock
from convhawkes.kernels.tensors import on_host

_BLOCK = 2**20  # masses that are formed at once


@dataclass(frozen=True)
class FittedTriggering:
    rates: Floats  # (A,) per day
    widths: Floats  # (B,) km
    masses: Callable[[History], Tensor]  # (N, A, B) of N parents

    @classmethod
    def of(cls, process: Process, typical: History) -> Self:
        """At the mean effect around the `typical` events. Lags that are no exponentials give 0."""
        inner, seasonality = unwrap_clock(process)
        if not (
            isinstance(inner, ClusterProcess) and isinstance(inner.triggering.lags, ExponentialLags)
        ):
            return cls(np.ones(1), np.ones(1), lambda parents: torch.zeros(len(parents), 1, 1))
        triggering, rates = inner.triggering, inner.triggering.lags.rates
        around = seasonality.time_changed(typical), triggering.offsets, triggering.groups
        effects = inner.effect.around(*around).mean(0)

        def masses(parents: History) -> Tensor:
            children = triggering.masses(triggering.productivity(parents).float())
            return (children.float() * effects.float()).cpu()

        return cls(on_host(rates), triggering.widths(), masses)

    def offspring(self, parents: History, pixel_km: float) -> Tensor:
        """(N, A, len(WIDTHS)): the masses, each width's added to the nearest of the networks'."""
        nearest = abs(np.log(self.widths[:, None] / pixel_km / WIDTHS)).argmin(1)
        classes, size = torch.eye(len(WIDTHS))[nearest], _BLOCK // self.rates.size // nearest.size
        blocks = (parents[low : low + size] for low in range(0, len(parents), size))
        return torch.cat([self.masses(block) @ classes for block in blocks])
