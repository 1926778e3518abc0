"""The network's inputs: what is known about an event and its past at the moment that it occurs.

soft count[i, w, r] = sum over t_j < t_i of load_j exp(-rate_r lag_ij - distance_ij² / 2 width_w²)

There is a set of counts for each load: 1; the event's isolation, which counts episodes and not
events; and with marks, its size. No weight enters the inputs, so they are computed once.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.multiscale.design import MultiscaleDesign, ParentClasses
from convhawkes.families.point.process.history import History
from convhawkes.forecasting.checkpoints.coarsening import Coarsening, significant
from convhawkes.kernels.backends.compiled import threaded
from convhawkes.kernels.backends.pairs import pair_sums
from convhawkes.kernels.backends.stencil import COARSE
from convhawkes.kernels.tensors import on_host

_SCALES = 8  # rates, and widths; the same for any data, so that weights carry over in fine-tuning
_EMPTY = 0.05  # added to a soft count before its log is taken
_LEAST_SCALE = 0.1  # of a column, so that one which hardly varied in training stays small
_STANDARDISING_EVENTS = 20_000  # most events from which the columns' statistics are taken


@dataclass(frozen=True)
class Inputs:
    """The columns are the time, the crowding, the logs of the event's loads and of the counts.

    The time lets the network explain a drift; `Reader` holds it at its last value in training. The
    place is no input, as what a network learns about one goes stale.
    """

    rates: Floats  # (R,) per day
    widths: Floats  # (W,) km
    classes: ParentClasses
    statistics: Floats  # (4, F): each column's least, greatest, mean and standard deviation

    @classmethod
    def of(cls, design: MultiscaleDesign, history: History, compiled: bool) -> Self:
        """`history`: in operational time, and ending with the training events."""
        rates, widths = (np.geomspace(s[0], s[-1], _SCALES) for s in (design.rates, design.widths))
        raw = cls(rates, widths, design.classes, np.empty(0))
        some = history[-design.events :: 1 + design.events // _STANDARDISING_EVENTS]
        counts = raw.soft_counts(history, some, torch.device("cpu"), compiled)
        columns = raw._columns(some, counts).astype(np.float64)
        scales = np.maximum(columns.std(0), _LEAST_SCALE)
        statistics = np.stack([columns.min(0), columns.max(0), columns.mean(0), scales])
        return replace(raw, statistics=statistics)

    @property
    def bounds(self) -> Floats:
        """(2, F): the least and greatest standardised inputs in training."""
        return ((self.statistics[:2] - self.statistics[2]) / self.statistics[3]).astype(np.float32)

    def coarsened(self, coarse: Coarsening) -> Self:
        """For export: the range of the time's column is that of the training events."""
        rates, statistics = significant(self.rates), self.statistics.copy()
        days = statistics[:, 0] / self.rates[0]
        statistics[:, 0] = np.r_[coarse.times(days[:2]), days[2:]] * rates[0]
        return replace(self, rates=rates, widths=significant(self.widths), statistics=statistics)

    def loads(self, events: History) -> Floats:
        """(N, L): 1, the isolation (from 1 down to 0.001), and with marks exp(score / 2)."""
        knots, marks = self.classes.crowding_knots, self.classes.marks
        isolation = np.interp(events.crowding, knots, np.linspace(1, 0.1, len(knots))) ** 3
        sizes = [] if marks is None else [np.exp((marks.score(events.mark) - 1) / 2)]
        return np.stack([np.ones(len(events)), isolation, *sizes], axis=1)

    def soft_counts(
        self, history: History, points: Events, device: torch.device, compiled: bool
    ) -> Floats:
        """(M, W, L, R) at time-ordered points, by one lattice sweep for each width."""
        rates, loads = torch.as_tensor(self.rates, device=device), self.loads(history)

        def one_width(km: float) -> Tensor:
            sigma = rates.new_full((2,), km)
            sums = pair_sums(
                history, points, rates, sigma, loads, compiled=compiled, stencil=COARSE
            )
            return sums * (2 * np.pi * km**2 / rates).float()  # from densities to a peak of 1

        return on_host(torch.stack(threaded(one_width, self.widths.tolist()), dim=1))

    def standardised(self, events: History, soft_counts: Floats) -> Floats:
        """(N, F) float32, for events in operational time."""
        columns = self._columns(events, soft_counts)
        columns -= self.statistics[2]
        columns /= self.statistics[3]
        return columns

    def _columns(self, events: History, soft_counts: Floats) -> Floats:
        counts = soft_counts.reshape(len(events), np.prod(soft_counts.shape[1:]))
        spans = events.t * self.rates[0]  # the slowest kernel decays over the record's span
        own = np.c_[spans, events.crowding, np.log(self.loads(events)[:, 1:])]
        return np.concatenate([own, np.log(_EMPTY + counts.clip(0))], axis=1, dtype=np.float32)
