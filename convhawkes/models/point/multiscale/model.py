"""The multiscale model's parameters.

intensity = pace(t) * (background(t, s) + sum over ranges g of effect_g(t, s) * weights_g . F_g)
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.data.records import Events
from convhawkes.data.schedule import Schedule
from convhawkes.kernels.base import positive
from convhawkes.kernels.spatial import fixed_gaussians
from convhawkes.kernels.warmup import TWO_EVENTS, warm_up_gaussians
from convhawkes.models.point.base import PointModel, Site, Survey, Window, log_scale
from convhawkes.models.point.encoders import bounded_exp, build_encoder, squared_weights, zeroed
from convhawkes.models.point.multiscale.cascade import MultiscaleProcess
from convhawkes.models.point.multiscale.crowding import crowding
from convhawkes.models.point.multiscale.design import Design, choose_design
from convhawkes.models.point.multiscale.mixture import Mixture
from convhawkes.models.point.multiscale.tables import Tables, tabulate
from convhawkes.processes.basis import PixelBasis, box_edges
from convhawkes.processes.cluster import PoissonProcess
from convhawkes.processes.pace import PacedProcess
from convhawkes.processes.records import Parents
from convhawkes.processes.surface import Surface
from convhawkes.settings.point import MultiscaleSettings

_STARTING_BRANCHING = 0.8
_STARTING_BACKGROUND = 0.05  # of the events, for each of its parts
_RANGES = 2  # short and long, between which the raster chooses
# Precisions of the prior on the log weights: of their curvature over scales, and slope over levels.
_ACROSS_SCALES, _ACROSS_LEVELS = 0.1, 0.5


class Multiscale(PointModel):
    design_class = Design
    design: Design
    reads_images = True
    densities: Tensor

    def __init__(self, settings: MultiscaleSettings, site: Site, design: Design) -> None:
        super().__init__(settings, site, design)
        self.offsets = fixed_gaussians(design.widths, settings.compiled)
        self.log_weights = log_scale(design.shape)
        self.log_background = log_scale()
        if design.density is not None:
            self.register_buffer("densities", torch.from_numpy(design.density.values), False)
            self.log_density_weights = log_scale((design.density.values.shape[1],))
            self.density_basis = PixelBasis.blocks(site.grid, design.density.block)
        self.readers = nn.ModuleList()
        if site.images is not None:
            # The pixelwise linear term finds plain effects under a prior that flattens the rest.
            channels = len(site.images.channels)
            self.readers.append(zeroed(nn.Conv2d(channels, 1 + _RANGES, 1, bias=False)))
            self.readers.append(build_encoder(settings.encoder, channels, 1 + _RANGES))
            self.pixels = PixelBasis.blocks(site.grid)
            self.effect_basis = PixelBasis.blocks(site.grid, design.effect_block)

    @classmethod
    def survey(cls, settings: MultiscaleSettings, survey: Survey) -> Design:
        return choose_design(settings, survey)

    @classmethod
    def warm_up(cls) -> None:
        warm_up_gaussians()
        crowding(TWO_EVENTS, np.ones(1), np.ones(1))

    def parents(self, events: Events) -> Parents:
        design = self.design
        if len(design.crowding_knots) == 1:
            return Parents.from_events(events)
        crowded = crowding(design.pace.paced(events), design.rates, design.widths)
        return Parents.from_events(events, crowded)

    def process(self, start: float, end: float) -> PacedProcess:
        return PacedProcess(self._paced_process(start, end), self.design.pace)

    @torch.no_grad()
    def prepare(self, window: Window, share: float = 1.0) -> Tables:
        process = self._paced_process(window.start, window.end)
        return tabulate(
            window, process.triggering, process.effect, share * self.settings.table_size
        )

    def forward(self, tables: Tables) -> Tensor:  # type: ignore[override]
        process = self._paced_process(tables.start, tables.end)
        times = self.design.pace.warp(np.array([tables.start, tables.end]))
        intensity = expected = self.log_background.new_zeros(())
        for background in process.immigrants.backgrounds:
            intensity = intensity + background.at(tables.targets)[:, 0]
            expected = expected + background.integral(times, box_edges(self.site.grid)).sum()
        sizes = [features.shape[1] for features in tables.features]
        effects = process.effect.at(tables.targets)
        for g, weights in enumerate(process.triggering.weights.flatten().split(sizes)):
            features, exposures = tables.features[g], tables.exposures[g]
            intensity = intensity + effects[:, g] * (features @ weights.float())
            in_cells = weights.to(exposures.dtype) @ exposures
            expected = expected + (in_cells * process.effect.values[:, g].flatten()).sum()
        return expected - tables.stands_for * intensity.log().sum() - tables.log_pace

    def penalty(self) -> Tensor:
        logs = self.log_weights
        curvature = sum(logs.diff(n=2, dim=dim).square().sum() for dim in (0, 3))
        slope = sum(logs.diff(dim=dim).square().sum() for dim in (1, 2))
        roughness = (_ACROSS_SCALES * curvature + _ACROSS_LEVELS * slope) / 2
        decay = self.settings.weight_decay * squared_weights(self.readers)
        return self.settings.smoothness * roughness + decay

    def summary(self) -> dict[str, Any]:
        cycles = {f"{c.name}_factors": c.factors.tolist() for c in self.design.pace.cycles}
        scales = {"scales_days": 1 / self.design.rates[::-1], "widths_km": self.design.widths}
        return {name: values.tolist() for name, values in scales.items()} | cycles

    def _paced_process(self, start: float, end: float) -> MultiscaleProcess:
        design = self.design
        level = design.rate * _STARTING_BACKGROUND * positive(self.log_background)
        backgrounds, effect = [self._uniform(level)], self._uniform(torch.ones_like(level))
        if self.readers:
            pictures, schedule = self._pictures(start, end)
            factors = bounded_exp(self.readers[0](pictures) + self.readers[1](pictures))
            pooled = nn.functional.avg_pool2d(factors[:, 1:], design.effect_block, ceil_mode=True)
            backgrounds = [Surface(level * factors[:, :1], self.pixels, self._paced(schedule))]
            effect = Surface(pooled, self.effect_basis, self._paced(schedule))
        if design.density is not None:
            rates = design.rate * _STARTING_BACKGROUND * positive(self.log_density_weights)
            values = (self.densities * rates[:, None, None]).sum(1, keepdim=True)
            periods = Schedule(design.density.breaks, np.arange(len(values)))
            backgrounds.append(Surface(values, self.density_basis, self._paced(periods)))
        each = _STARTING_BRANCHING / math.prod(design.shape[::3])
        weights = each * positive(self.log_weights).flatten(1, 2)
        marks, ranges = self.site.marks, effect.values.shape[1]
        mixture = Mixture(design, marks, weights, self.offsets, ranges)
        return MultiscaleProcess(PoissonProcess(backgrounds, marks), effect, mixture)

    def _paced(self, schedule: Schedule) -> Schedule:
        return replace(schedule, breaks=self.design.pace.warp(schedule.breaks))
