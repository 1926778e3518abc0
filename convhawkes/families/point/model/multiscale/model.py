"""The multiscale model: a Hawkes process whose kernel is a non-negative mixture of fixed ones.

intensity = season(t) * (background + sum over a, b, c of effect_b * weight[b, c, a] * F[a, b, c])
F[a, b, c] = sum over t_j < t of productivity[j, c] Exponential_a(t - t_j) Gaussian_b(s - s_j)
"""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats
from convhawkes.core.registry import register
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.given import Domain, EventBatch, TrainingData
from convhawkes.families.point.model.multiscale.crowding import crowding
from convhawkes.families.point.model.multiscale.design import MultiscaleDesign, choose_design
from convhawkes.families.point.model.multiscale.mixture import Mixture
from convhawkes.families.point.model.multiscale.precompute import KernelTables
from convhawkes.families.point.model.multiscale.raster_encoder import RasterEncoder
from convhawkes.families.point.model.multiscale.simulation import MultiscaleProcess
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.cluster import PoissonProcess
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.seasonality import TimeChangedProcess
from convhawkes.families.point.settings import MultiscaleSettings
from convhawkes.families.point.surfaces.basis import PixelBasis, box_edges
from convhawkes.families.point.surfaces.raster_factor import BACKGROUND, TRIGGERING
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.forecasting.checkpoints.coarsening import Coarsening, significant
from convhawkes.kernels.backends.stencil import COARSE
from convhawkes.kernels.backends.warmup import TWO_EVENTS, warm_up_gaussians
from convhawkes.kernels.spatial import fixed_gaussians
from convhawkes.kernels.tensors import to_device

_STARTING_BRANCHING = 0.8
_STARTING_BACKGROUND = 0.03  # share of the events, for each component of the background
_ACROSS_SCALES = 0.05  # prior precision of the log weights' second differences over a and b
_ACROSS_CLASSES = 0.1  # and of their first differences over the knots in mark and crowding
_INFORMING_EVENTS = 20_000  # most events from which the Fisher information is estimated
_FACTOR_SD = 2.0  # of the prior on a component's factor, for those that the data cannot tell apart
_KNEE = 3.0  # events; below this the prior holds a weight more firmly than the data do


class Weights(nn.Module):
    """Positive weights, in coordinates where the loss curves about equally in all directions.

    A weight explains 3 softplus(raw)² events. So `raw` is like the square root of a large count,
    which stabilises the Poisson variance, and like the log of a small one, as in the prior.
    """

    def __init__(self, start: float, unit_counts: Floats) -> None:
        """`unit_counts`: the expected number of events from each weight, were it 1."""
        super().__init__()
        self.log_unit = np.log(_KNEE / np.maximum(unit_counts, 1e-3))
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
    design_class: ClassVar[type] = MultiscaleDesign
    design: MultiscaleDesign
    reads_rasters = True
    takes_exposure = True
    encoder_name = "raster_encoder"
    components = 3
    mixture_class = Mixture
    densities: Tensor

    def __init__(
        self, settings: MultiscaleSettings, domain: Domain, design: MultiscaleDesign
    ) -> None:
        super().__init__(settings, domain, design)
        self.offsets = fixed_gaussians(design.widths, settings.compiled)
        each = _STARTING_BRANCHING / math.prod(design.shape[::3])
        self.kernel = Weights(each, np.broadcast_to(design.unit_counts, design.shape))
        terms = 1 if design.density is None else 1 + design.density.values.shape[1]
        volumes = np.full(terms, design.events / design.rate)  # days x km²
        self.background = Weights(_STARTING_BACKGROUND * design.rate, volumes)  # flat one first
        if design.density is not None:
            self.register_buffer("densities", torch.from_numpy(design.density.values), False)
        self.raster_encoder = RasterEncoder(settings, design) if domain.encoded else None
        if self.raster_encoder is not None:
            self.pixels = PixelBasis.blocks(domain.grid)
            self.effect_basis = PixelBasis.blocks(domain.grid, design.effect_block)

    @classmethod
    def initialise(cls, settings: MultiscaleSettings, data: TrainingData) -> MultiscaleDesign:
        return choose_design(settings, data)

    @classmethod
    def warm_up(cls) -> None:
        warm_up_gaussians(COARSE)
        crowding(TWO_EVENTS, np.ones(1), np.ones(1))

    def featurise(self, events: Events) -> History:
        return self.design.featurised(events, self.device, self.settings.compiled)

    def coarsened_design(self, coarse: Coarsening) -> MultiscaleDesign:
        first, head_start = self.design.record
        record = float(coarse.times(first)), significant(head_start)
        return replace(super().coarsened_design(coarse), record=record)

    def extend_record(self, first: float) -> None:
        """Move the edge correction's origin back, as the earlier events are no longer unseen."""
        known, head_start = self.design.record
        self.design = replace(self.design, record=(min(first, known), head_start))

    def process(self, start: float, end: float) -> TimeChangedProcess:
        inner = self.with_kinds(self._process(start, end), start, end)
        return TimeChangedProcess(inner, self.design.seasonality)

    def _process(self, start: float, end: float) -> MultiscaleProcess:
        """In operational time, and without types or features."""
        rates = self.background()
        shape, effect = self._surfaces(start, end)
        backgrounds = [replace(shape, values=shape.values * rates[0])]
        if (density := self.design.density) is not None:
            mixed = (self.densities * rates[1:, None, None]).sum(1, keepdim=True)
            backgrounds.append(self.density_surface(density, mixed, (start, end)))
        immigrants = PoissonProcess(backgrounds, self.domain.marks)
        return MultiscaleProcess(immigrants, effect, self._mixture(effect))

    def uncertain_parameters(self) -> list[str]:
        return []

    def branching_error(self, training: EventBatch, by_lag: Floats) -> float:
        """The delta method, with a free factor on the background and one on each decay rate."""
        process = self.process(training.start, training.end).inner
        assert isinstance(process, MultiscaleProcess)
        mixture = process.triggering
        stride = 1 + len(training.events) // _INFORMING_EVENTS
        history = self.design.seasonality.time_changed(training.history)
        events = self.design.seasonality.time_changed(training.events[::stride])
        effects = process.effect.at(events)[:, mixture.groups]
        by_width = torch.stack(mixture.by_width(history, events, lambda by_rate: by_rate), dim=1)
        background = process.immigrants.intensity(history, events)[:, :1]
        components = torch.cat([background, (by_width * effects[..., None]).sum(1)], dim=1)
        shares = (components / components.sum(1, keepdim=True)).cpu().numpy()
        information = stride * shares.T @ shares + np.eye(shares.shape[1]) / _FACTOR_SD**2
        slopes = np.r_[0, by_lag]
        return float(np.sqrt(slopes @ np.linalg.solve(information, slopes)))

    @torch.no_grad()
    def prepare(self, batch: EventBatch, share: float = 1.0) -> KernelTables:
        window = batch.start, batch.end
        effect = self._surfaces(*window)[1]
        steady = [self._modulated(self._uniform(effect.values.new_ones(())), BACKGROUND, window)]
        if (density := self.design.density) is not None:
            maps = self.densities.double().split(1, 1)
            steady += [self.density_surface(density, values, window) for values in maps]
        size = int(share * self.settings.table_size)
        return KernelTables(batch, steady, self._mixture(effect), effect, size)

    def log_likelihood(self, tables: KernelTables) -> Tensor:  # type: ignore[override]
        """The summed log intensity minus the compensator: both are linear in the weights."""
        rates = self.background()
        weights = self.kernel().flatten()
        intensity = tables.steady @ rates
        compensator = tables.steady_integrals @ rates
        shape, effect = self._surfaces(*tables.window)
        if self.raster_encoder is not None:  # the encoder's shape replaces the flat background
            times = self._operational(tables.window)
            integral = shape.integral(times, box_edges(self.domain.grid)).sum()
            shaped = shape.at(tables.targets)[:, 0]
            intensity = intensity + rates[0] * (shaped - tables.steady[:, 0])
            compensator = compensator + rates[0] * (integral - tables.steady_integrals[0])
        effects = effect.at(tables.targets)
        by_group = weights.split([table.shape[1] for table in tables.features])
        for g, integrals in enumerate(tables.integrals):
            intensity = intensity + effects[:, g] * (tables.features[g] @ by_group[g].float())
            in_cells = by_group[g].to(integrals.dtype) @ integrals
            compensator = compensator + (in_cells * effect.values[:, g].flatten()).sum()
        return tables.target_weight * intensity.log().sum() + tables.log_seasonality - compensator

    def neg_log_prior(self) -> Tensor:
        logs = self.kernel.logs()
        curvature = sum(logs.diff(n=2, dim=dim).square().sum() for dim in (0, 3))
        slope = sum(logs.diff(dim=dim).square().sum() for dim in (1, 2))
        roughness = (_ACROSS_SCALES * curvature + _ACROSS_CLASSES * slope) / 2
        decay = 0 if self.raster_encoder is None else self.raster_encoder.neg_log_prior()
        # One pseudo-event for each component of the background, so that no place is impossible.
        return self.settings.smoothness * roughness + decay - self.background.logs().sum()

    def summary(self) -> dict[str, Any]:
        cycles = {f"{c.name}_factors": c.factors.tolist() for c in self.design.seasonality.cycles}
        scales = {"scales_days": 1 / self.design.rates[::-1], "widths_km": self.design.widths}
        return {name: values.tolist() for name, values in scales.items()} | cycles

    def encoded_factors(self, start: float, end: float) -> tuple[Surface, Surface]:
        if self.raster_encoder is None:
            ranges = 1 if self.domain.covariates is None else self.components - 1
            ones = self.kernel.raw.new_ones(ranges)
            return self._uniform(ones[0]), self._uniform(ones)
        rasters, schedule = self._rasters(start, end)
        factors = self.raster_encoder(rasters)
        pooled = nn.functional.avg_pool2d(factors[:, 1:], self.design.effect_block, ceil_mode=True)
        schedule = replace(schedule, breaks=self._operational(schedule.breaks))
        shape = Surface(factors[:, :1], self.pixels, schedule)
        return shape, Surface(pooled, self.effect_basis, schedule)

    def _surfaces(self, start: float, end: float) -> tuple[Surface, Surface]:
        """The factor on the flat background, and the effect: encoder times curves and exposure."""
        shape, effect = self.encoded_factors(start, end)
        shape = self._modulated(shape, BACKGROUND, (start, end))
        return shape, self._modulated(effect, TRIGGERING, (start, end))

    def _operational(self, t: Floats) -> Floats:
        return self.design.seasonality.to_operational(t)

    def _mixture(self, effect: Surface) -> Mixture:
        weights = self.kernel().flatten(1, 2)
        return self.mixture_class(self.design, weights, self.offsets, effect.values.shape[1])
