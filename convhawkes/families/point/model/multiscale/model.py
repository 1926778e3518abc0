"""The multiscale model's parameters.

intensity = season(t) * (background(t, s) + sum over ranges g of effect_g(t, s) * weights_g . F_g)
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats
from convhawkes.core.registry import register
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.schedule import Schedule
from convhawkes.families.point.model.multiscale.crowding import crowding
from convhawkes.families.point.model.multiscale.design import Design, choose_design
from convhawkes.families.point.model.multiscale.mixture import Mixture
from convhawkes.families.point.model.multiscale.precompute import Tables, tabulate
from convhawkes.families.point.model.multiscale.raster_encoder import RasterEncoder
from convhawkes.families.point.model.multiscale.simulation import MultiscaleProcess
from convhawkes.families.point.model.point_model import Domain, EventBatch, PointModel, TrainingData
from convhawkes.families.point.process.cluster import PoissonProcess
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.seasonality import TimeChangedProcess
from convhawkes.families.point.settings import MultiscaleSettings
from convhawkes.families.point.surfaces.basis import PixelBasis, box_edges
from convhawkes.families.point.surfaces.raster_factor import BACKGROUND, TRIGGERING
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.backends.stencil import COARSE
from convhawkes.kernels.backends.warmup import TWO_EVENTS, warm_up_gaussians
from convhawkes.kernels.spatial import fixed_gaussians
from convhawkes.kernels.tensors import to_device

_STARTING_BRANCHING = 0.8
_STARTING_BACKGROUND = 0.03  # of the events, for each of its parts
# Precisions of the prior on the log weights: of their curvature over scales, and slope over levels.
_ACROSS_SCALES = 0.05
_ACROSS_LEVELS = 0.1
_INFORMING_EVENTS = 20_000
_FACTOR_SD = 2.0  # of the prior on a part's factor, for parts that the data cannot tell apart
_KNEE = 3.0  # events; below this the prior holds a weight more firmly than the data do


class Weights(nn.Module):
    """Positive weights, in coordinates where the loss curves about equally in all directions.

    A weight that explains many events moves by the root of their number, as the Poisson's
    information asks; one that explains few moves by its logarithm, as the prior does.
    """

    def __init__(self, start: float, exposure: Floats) -> None:
        """`exposure`: the events that a weight of 1 would explain."""
        super().__init__()
        self.log_unit = np.log(_KNEE / np.maximum(exposure, 1e-3))
        root = np.sqrt(start * np.exp(-self.log_unit))
        self.raw = nn.Parameter(torch.from_numpy(root + np.log(-np.expm1(-root))))

    def logs(self) -> Tensor:
        root = nn.functional.softplus(self.raw.clamp(min=-25), threshold=40)
        return 2 * root.log() + to_device(self.log_unit, root)

    def forward(self) -> Tensor:
        return self.logs().exp()


@register("model", "multiscale")
class Multiscale(PointModel):
    Settings = MultiscaleSettings
    optimizer_defaults = {"patience": 1, "tolerance": 5e-4}
    design_class = Design
    design: Design
    reads_rasters = True
    takes_exposure = True
    encoder_name = "raster_encoder"
    components = 3
    densities: Tensor

    def __init__(self, settings: MultiscaleSettings, domain: Domain, design: Design) -> None:
        super().__init__(settings, domain, design)
        self.offsets = fixed_gaussians(design.widths, settings.compiled)
        each = _STARTING_BRANCHING / math.prod(design.shape[::3])
        self.kernel = Weights(each, np.broadcast_to(design.unit_counts, design.shape))
        parts = 1 if design.density is None else 1 + design.density.values.shape[1]
        exposure = np.full(parts, design.events / design.rate)
        self.background = Weights(_STARTING_BACKGROUND * design.rate, exposure)  # flat one first
        if design.density is not None:
            self.register_buffer("densities", torch.from_numpy(design.density.values), False)
            self.density_basis = PixelBasis.blocks(domain.grid, design.density.block)
        self.raster_encoder = RasterEncoder(settings, design) if domain.encoded else None
        if self.raster_encoder is not None:
            self.pixels = PixelBasis.blocks(domain.grid)
            self.effect_basis = PixelBasis.blocks(domain.grid, design.effect_block)

    @classmethod
    def initialise(cls, settings: MultiscaleSettings, data: TrainingData) -> Design:
        return choose_design(settings, data)

    @classmethod
    def warm_up(cls) -> None:
        warm_up_gaussians(COARSE)
        crowding(TWO_EVENTS, np.ones(1), np.ones(1))

    def featurise(self, events: Events) -> History:
        design = self.design
        if len(design.classes.crowding_knots) == 1:
            return History.from_events(events)
        changed = design.seasonality.time_changed(events)
        crowded = crowding(
            changed, design.rates, design.widths, self.device, self.settings.compiled
        )
        return History.from_events(events, crowded)

    def extend_record(self, first: float) -> None:
        """The slow kernels must not allow for unseen events that are now seen."""
        known, head_start = self.design.record
        self.design = replace(self.design, record=(min(first, known), head_start))

    def process(self, start: float, end: float) -> TimeChangedProcess:
        rates = self.background()
        shape, effect = self._surfaces(start, end)
        backgrounds = [replace(shape, values=shape.values * rates[0])]
        if self.design.density is not None:
            mixed = (self.densities * rates[1:, None, None]).sum(1, keepdim=True)
            backgrounds.append(self._density(mixed, start, end))
        immigrants = PoissonProcess(backgrounds, self.domain.marks)
        inner = MultiscaleProcess(immigrants, effect, self._mixture(effect))
        return TimeChangedProcess(inner, self.design.seasonality)

    def uncertain_parameters(self) -> list[str]:
        return []

    def branching_error(self, training: EventBatch, by_lag: Floats) -> float:
        """From the information in one factor on the background, and one on each time scale."""
        process = self.process(training.start, training.end).inner
        assert isinstance(process, MultiscaleProcess)
        mixture = process.triggering
        stride = 1 + len(training.events) // _INFORMING_EVENTS
        history, events = map(
            self.design.seasonality.time_changed, (training.history, training.events)
        )
        events = events[::stride]
        effects = process.effect.at(events)[:, mixture.groups]
        by_width = torch.stack(mixture.by_width(history, events, lambda by_rate: by_rate), dim=1)
        background = process.immigrants.intensity(history, events)[:, :1]
        parts = torch.cat([background, (by_width * effects[..., None]).sum(1)], dim=1)
        shares = (parts / parts.sum(1, keepdim=True)).cpu().numpy()
        information = stride * shares.T @ shares + np.eye(shares.shape[1]) / _FACTOR_SD**2
        slopes = np.r_[0, by_lag]
        return float(np.sqrt(slopes @ np.linalg.solve(information, slopes)))

    def instability(self, ratio: float) -> str:
        if self.settings.forecast == "branching":
            return super().instability(ratio)
        return (
            f"The branching ratio is {ratio:.3g}, lasting hot spots included; a rising trend or "
            "repeated rows can take it past 1. Forecasts fitted to the horizon stay stable."
        )

    @torch.no_grad()
    def prepare(self, batch: EventBatch, share: float = 1.0) -> Tables:
        window = batch.start, batch.end
        effect = self._surfaces(*window)[1]
        steady = [self._modulated(self._uniform(effect.values.new_ones(())), BACKGROUND, *window)]
        if self.design.density is not None:
            steady += [self._density(own, *window) for own in self.densities.double().split(1, 1)]
        size = share * self.settings.table_size
        return tabulate(batch, steady, self._mixture(effect), effect, size)

    def log_likelihood(self, tables: Tables) -> Tensor:  # type: ignore[override]
        """The summed log intensity minus the compensator: both are linear in the weights."""
        rates = self.background()
        weights = self.kernel().flatten()
        intensity = tables.steady @ rates
        compensator = tables.steady_exposures @ rates
        shape, effect = self._surfaces(tables.start, tables.end)
        if self.raster_encoder is not None:  # the flat part becomes the shaped one
            times = self.design.seasonality.to_operational(np.array([tables.start, tables.end]))
            exposure = shape.integral(times, box_edges(self.domain.grid)).sum()
            intensity = intensity + rates[0] * (
                shape.at(tables.targets)[:, 0] - tables.steady[:, 0]
            )
            compensator = compensator + rates[0] * (exposure - tables.steady_exposures[0])
        effects = effect.at(tables.targets)
        sizes = [table.shape[1] for table in tables.features]
        for g, own in enumerate(weights.split(sizes)):
            features = tables.features[g]
            exposures = tables.exposures[g]
            intensity = intensity + effects[:, g] * (features @ own.float())
            in_cells = own.to(exposures.dtype) @ exposures
            compensator = compensator + (in_cells * effect.values[:, g].flatten()).sum()
        return tables.target_weight * intensity.log().sum() + tables.log_seasonality - compensator

    def neg_log_prior(self) -> Tensor:
        logs = self.kernel.logs()
        curvature = sum(logs.diff(n=2, dim=dim).square().sum() for dim in (0, 3))
        slope = sum(logs.diff(dim=dim).square().sum() for dim in (1, 2))
        roughness = (_ACROSS_SCALES * curvature + _ACROSS_LEVELS * slope) / 2
        decay = 0 if self.raster_encoder is None else self.raster_encoder.neg_log_prior()
        # One imagined event for each part of the background, so that no new place is impossible.
        return self.settings.smoothness * roughness + decay - self.background.logs().sum()

    def summary(self) -> dict[str, Any]:
        cycles = {f"{c.name}_factors": c.factors.tolist() for c in self.design.seasonality.cycles}
        scales = {"scales_days": 1 / self.design.rates[::-1], "widths_km": self.design.widths}
        return {name: values.tolist() for name, values in scales.items()} | cycles

    def encoded_factors(self, start: float, end: float) -> tuple[Surface, Surface]:
        if self.raster_encoder is None:
            ones = self.kernel.raw.new_ones(
                1 if self.domain.covariates is None else self.components - 1
            )
            return self._uniform(ones[0]), self._uniform(ones)
        rasters, schedule = self._rasters(start, end)
        factors = self.raster_encoder(rasters)
        pooled = nn.functional.avg_pool2d(factors[:, 1:], self.design.effect_block, ceil_mode=True)
        time_changed = self._time_changed(schedule)
        return Surface(factors[:, :1], self.pixels, time_changed), Surface(
            pooled, self.effect_basis, time_changed
        )

    def _surfaces(self, start: float, end: float) -> tuple[Surface, Surface]:
        """The shape of the flat background, and the effect."""
        shape, effect = self.encoded_factors(start, end)
        return (
            self._modulated(shape, BACKGROUND, start, end),
            self._modulated(effect, TRIGGERING, start, end),
        )

    def _modulated(self, surface: Surface, parts: slice, start: float, end: float) -> Surface:
        clock = self.design.seasonality.to_operational
        return self.raster_factor(surface, parts, (start, end), clock)

    def _density(self, values: Tensor, start: float, end: float) -> Surface:
        assert self.design.density is not None
        periods = Schedule(self.design.density.breaks, np.arange(len(values)))
        density = Surface(values, self.density_basis, self._time_changed(periods))
        return self._modulated(density, BACKGROUND, start, end)

    def _mixture(self, effect: Surface) -> Mixture:
        weights = self.kernel().flatten(1, 2)
        return Mixture(self.design, weights, self.offsets, effect.values.shape[1])

    def _time_changed(self, schedule: Schedule) -> Schedule:
        return replace(schedule, breaks=self.design.seasonality.to_operational(schedule.breaks))
