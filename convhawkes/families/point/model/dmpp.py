"""The deep mixture point process (Okawa et al. 2019): Poisson, with kernels at fixed points.

intensity(t, s) = sum over time points l and pixels p of weight[l, p] * box_l(t) * Gaussian(s - s_p)
log weight[l, p] = a network of the time . (a network of the image + an embedding of the place)
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats
from convhawkes.core.registry import register
from convhawkes.data.records.schedule import Schedule
from convhawkes.families.point.model.given import Domain, TrainingData
from convhawkes.families.point.model.point_model import PointModel, log_scale
from convhawkes.families.point.process.cluster import PoissonProcess
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.settings import DmppSettings
from convhawkes.families.point.surfaces.basis import GaussianBasis
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.forecasting.checkpoints.coarsening import Coarsening
from convhawkes.kernels.base import positive
from convhawkes.kernels.encoders import bounded_exp, encode_in_tiles, squared_weights
from convhawkes.kernels.tensors import to_device

_WIDTH = 0.6  # of the kernels, in pixels
_TIME_UNITS = 8  # hidden units of the network of the time


@dataclass(frozen=True)
class TimePoints:
    rate: float
    breaks: Floats  # the last box holds for all later times


@register("model", "dmpp")
class Dmpp(PointModel):
    Settings = DmppSettings
    takes_kinds = False
    optimizer_defaults = {"tolerance": 1e-4}
    has_kernels = False
    design_class = TimePoints
    reads_rasters = True
    discloses = "its map has weights for every pixel, in which a lone event can show"

    def __init__(self, settings: DmppSettings, domain: Domain, design: TimePoints) -> None:
        super().__init__(settings, domain, design)
        self.basis = GaussianBasis(domain.grid, domain.grid.pixel_km, _WIDTH)
        self.log_level = log_scale()
        self.timing = nn.Sequential(
            nn.Linear(1, _TIME_UNITS), nn.Tanh(), nn.Linear(_TIME_UNITS, settings.rank)
        )
        # Coarse to fine, so that a place without events borrows from its surroundings.
        halvings = range(max(domain.grid.shape).bit_length() + 1)
        self.places = nn.ParameterList(
            torch.zeros(1, settings.rank, *(math.ceil(n / 2**k) for n in domain.grid.shape))
            for k in halvings
        )
        self.encoder = domain.encoder(settings.encoder, settings.rank)

    @classmethod
    def initialise(cls, settings: DmppSettings, data: TrainingData) -> TimePoints:
        edges = np.linspace(data.start, data.end, settings.time_points + 1)
        return TimePoints(data.rate, edges[1:-1])

    def coarsened_design(self, coarse: Coarsening) -> TimePoints:
        return replace(super().coarsened_design(coarse), breaks=coarse.times(self.design.breaks))

    def process(self, start: float, end: float) -> Process:
        breaks = np.union1d(self.design.breaks, self.domain.schedule.breaks)
        schedule, spells = Schedule(breaks, np.arange(len(breaks) + 1)).within(start, end)
        times = np.r_[-np.inf, breaks][spells]
        maps = self.places[-1]
        for finer in list(self.places)[-2::-1]:
            maps = finer + nn.functional.interpolate(maps, finer.shape[2:], mode="bilinear")
        if self.encoder is not None:
            rasters, shown = self._rasters(start, end)
            by_image = maps + encode_in_tiles(self.encoder, rasters, self.encoder)
            maps = by_image[to_device(shown.at(times), maps)]
        point = np.searchsorted(self.design.breaks, times, side="right")
        position = to_device(4 * (point + 0.5) / self.settings.time_points - 2, maps).to(maps)
        mixing = 1 / self.settings.rank**0.5 + self.timing(position[:, None])
        field = (maps * mixing[:, :, None, None]).sum(1, keepdim=True)
        surface = Surface(self._base_rate * bounded_exp(field), self.basis, schedule)
        return PoissonProcess([surface], self.domain.marks)

    def neg_log_prior(self) -> Tensor:
        return super().neg_log_prior() + self.settings.weight_decay * squared_weights(self)

    def summary(self) -> dict[str, Any]:
        return {"base_rate": self._base_rate.item()}

    @property
    def _base_rate(self) -> Tensor:
        return self.design.rate * positive(self.log_level)
