"""The deep mixture point process (Okawa et al. 2019): Poisson, with kernels at fixed points.

intensity(t, s) = sum over time points l and pixels p of weight[l, p] * box_l(t) * Gaussian(s - s_p)
log weight[l, p] = a network of the time . (a network of the image + an embedding of the place)
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.arrays import Floats
from convhawkes.data.schedule import Schedule
from convhawkes.kernels.base import positive
from convhawkes.models.point.base import PointModel, Site, Survey, log_scale
from convhawkes.models.point.encoders import bounded_exp, squared_weights
from convhawkes.processes.base import Process
from convhawkes.processes.basis import GaussianBasis, beside
from convhawkes.processes.cluster import PoissonProcess
from convhawkes.processes.surface import Surface
from convhawkes.settings.point import DmppSettings

_WIDTH = 0.6  # of the kernels, in pixels
_TIME_UNITS = 8


@dataclass(frozen=True)
class TimePoints:
    rate: float
    breaks: Floats  # the last box holds for all later times


class Dmpp(PointModel):
    design_class = TimePoints
    reads_images = True

    def __init__(self, settings: DmppSettings, site: Site, design: TimePoints) -> None:
        super().__init__(settings, site, design)
        self.basis = GaussianBasis(site.grid, site.grid.pixel_km, _WIDTH)
        self.log_level = log_scale()
        self.timing = nn.Sequential(
            nn.Linear(1, _TIME_UNITS), nn.Tanh(), nn.Linear(_TIME_UNITS, settings.rank)
        )
        # Coarse to fine, so that a place without events borrows from its surroundings.
        halvings = range(max(site.grid.shape).bit_length() + 1)
        self.places = nn.ParameterList(
            torch.zeros(1, settings.rank, *(math.ceil(n / 2**k) for n in site.grid.shape))
            for k in halvings
        )
        self.encoder = site.encoder(settings.encoder, settings.rank)

    @classmethod
    def survey(cls, settings: DmppSettings, survey: Survey) -> TimePoints:
        edges = np.linspace(survey.start, survey.end, settings.time_points + 1)
        return TimePoints(survey.rate, edges[1:-1])

    def process(self, start: float, end: float) -> Process:
        breaks = np.union1d(self.design.breaks, self.site.schedule.breaks)
        schedule, spells = Schedule(breaks, np.arange(len(breaks) + 1)).within(start, end)
        times = np.r_[-np.inf, breaks][spells]
        maps = self.places[-1]
        for finer in list(self.places)[-2::-1]:
            maps = finer + nn.functional.interpolate(maps, finer.shape[2:], mode="bilinear")
        if self.encoder is not None:
            pictures, shown = self._pictures(start, end)
            maps = (maps + self.encoder(pictures))[beside(maps, shown.at(times))]
        point = np.searchsorted(self.design.breaks, times, side="right")
        position = beside(maps, 4 * (point + 0.5) / self.settings.time_points - 2).float()
        mixing = 1 / self.settings.rank**0.5 + self.timing(position[:, None])
        field = (maps * mixing[:, :, None, None]).sum(1, keepdim=True)
        surface = Surface(self._level * bounded_exp(field), self.basis, schedule)
        return PoissonProcess([surface], self.site.marks)

    def penalty(self) -> Tensor:
        return super().penalty() + self.settings.weight_decay * squared_weights(self)

    def summary(self) -> dict[str, Any]:
        return {"base_rate": self._level.item()}

    @property
    def _level(self) -> Tensor:
        return self.design.rate * positive(self.log_level)
