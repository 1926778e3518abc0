"""ConvHawkes (Okawa et al. 2022), and the two models it extends.

intensity(t, s) = mu + effect(t, s) * sum over t_j < t of g(t - t_j) k(s - s_j)

g and k are densities, so a constant effect is the branching ratio. Response curves and an exposure
multiply both mu and the effect: see `raster_selection`.
"""

import logging
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from convhawkes.core.registry import build, register
from convhawkes.families.point.model.given import Domain, EventBatch, InitialValues, TrainingData
from convhawkes.families.point.model.point_model import PointModel, log_scale
from convhawkes.families.point.process.cluster import ClusterProcess, PoissonProcess
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.triggering import KernelTriggering
from convhawkes.families.point.settings import ConvHawkesSettings, HawkesSettings
from convhawkes.families.point.surfaces.basis import GaussianBasis, PixelBasis, box_edges
from convhawkes.families.point.surfaces.past_density import Density
from convhawkes.families.point.surfaces.raster_factor import BACKGROUND, TRIGGERING
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels import spatial, temporal  # noqa: F401 (registers them)
from convhawkes.kernels.backends.warmup import warm_up_gaussians
from convhawkes.kernels.base import positive
from convhawkes.kernels.encoders import bounded_exp, encode_in_tiles, squared_weights
from convhawkes.kernels.tensors import to_device

log = logging.getLogger(__name__)

_STARTING_BRANCHING = 0.7
_STARTING_DENSITY = 0.1  # share of the events, for each width of a background map


@dataclass(frozen=True)
class HawkesDesign(InitialValues):
    density: Density | None = None  # with types, or else the kernel would stand for their hot spots


@register("model", "hpp")
class Hpp(PointModel):
    """The homogeneous Poisson process: a constant rate mu."""

    optimizer_defaults: ClassVar[dict[str, Any]] = {"patience": 1}
    has_kernels = False
    takes_exposure = True
    takes_kinds = False
    components = 1
    background_share = 1.0  # of the events, at the start

    def __init__(self, settings: Any, domain: Domain, design: InitialValues) -> None:
        super().__init__(settings, domain, design)
        self.log_background = log_scale()

    @property
    def background(self) -> Tensor:
        return self.design.rate * self.background_share * positive(self.log_background)

    def immigrants(self, start: float, end: float) -> PoissonProcess:
        background = self._modulated(self._uniform(self.background), BACKGROUND, (start, end))
        return PoissonProcess([background], self.domain.marks)

    def process(self, start: float, end: float) -> Process:
        return self.immigrants(start, end)

    def summary(self) -> dict[str, Any]:
        return {"background_rate": self.background.item()}


@register("model", "hawkes")
class Hawkes(Hpp):
    """A Hawkes process: the effect is constant, and equals the branching ratio."""

    Settings = HawkesSettings
    optimizer_defaults = {"steps": 30, "patience": 1, "monitor": "train"}
    has_kernels = True
    takes_kinds = True
    components = 2
    background_share = 1 - _STARTING_BRANCHING
    design_class = HawkesDesign

    def __init__(self, settings: HawkesSettings, domain: Domain, design: HawkesDesign) -> None:
        super().__init__(settings, domain, design)
        if design.density is not None:
            self.log_densities = nn.Parameter(torch.zeros(design.density.values.shape[1]).double())
        self.log_effect = log_scale()
        in_time, in_space = settings.temporal, settings.spatial
        self.temporal = build("temporal", in_time.name, 2 * design.days, **in_time.options)
        self.spatial = build("spatial", in_space.name, design.km, **in_space.options)
        self.spatial.compiled = settings.compiled

    @classmethod
    def initialise(cls, settings: Any, data: TrainingData) -> HawkesDesign:
        places = data.history, data.training, data.end, data.domain.grid
        density = Density.of(*places, filled=True) if (data.training.type >= 0).any() else None
        return HawkesDesign(**vars(super().initialise(settings, data)), density=density)

    @classmethod
    def warm_up(cls) -> None:
        warm_up_gaussians()

    def immigrants(self, start: float, end: float) -> PoissonProcess:
        flat = super().immigrants(start, end)
        if (density := self.design.density) is None:
            return flat
        rates = self.design.rate * _STARTING_DENSITY * positive(self.log_densities)
        mixed = (to_device(density.values, rates) * rates[:, None, None]).sum(1, keepdim=True)
        mapped = self.density_surface(density, mixed, (start, end))
        return replace(flat, backgrounds=[*flat.backgrounds, mapped])

    @property
    def effect_scale(self) -> Tensor:
        return _STARTING_BRANCHING * positive(self.log_effect)

    def effect(self, start: float, end: float) -> Surface:
        shape = self.encoded_factors(start, end)[1]
        effect = replace(shape, values=self.effect_scale * shape.values)
        return self._modulated(effect, TRIGGERING, (start, end))

    def encoded_factors(self, start: float, end: float) -> tuple[Surface, Surface]:
        return (self._uniform(self.log_effect.new_ones(())),) * 2

    def kernel(self) -> KernelTriggering:
        return KernelTriggering(self.temporal, self.spatial, self.device)

    def log_likelihood(self, batch: EventBatch) -> Tensor:
        """The summed log intensity at the batch's events, minus the compensator."""
        backgrounds = self.immigrants(batch.start, batch.end).backgrounds
        effect = self.effect(batch.start, batch.end)
        kernel = self.kernel()

        excitation = kernel.sums(batch.history, batch.events)  # (M, 1): the sum over t_j < t
        background = sum(term.at(batch.events) for term in backgrounds)
        intensity = background + effect.at(batch.events) * excitation

        region = box_edges(self.domain.grid)
        triggered = kernel.integral(effect, batch.history, batch.window, region)
        immigrants = sum(term.integral(batch.window, region) for term in backgrounds)
        return intensity.log().sum() - (immigrants + triggered).sum()

    def neg_log_prior(self) -> Tensor:
        """A pseudo-event for each term of a mapped background, so that each has a posterior."""
        if self.design.density is None:
            return super().neg_log_prior()
        return -self.log_densities.sum() - self.log_background

    def process(self, start: float, end: float) -> Process:
        parts = self.immigrants(start, end), self.effect(start, end), self.kernel()
        return self.with_kinds(ClusterProcess(*parts), start, end)

    def summary(self) -> dict[str, Any]:
        effect = {"branching_ratio": self.effect_scale.item()}
        return super().summary() | effect | self.temporal.summary() | self.spatial.summary()


@register("model", "convhawkes")
class ConvHawkes(Hawkes):
    """A Hawkes process whose effect a convolutional network reads from the images."""

    Settings = ConvHawkesSettings
    optimizer_defaults = {"tolerance": 1e-4}
    reads_rasters = True

    def __init__(self, settings: ConvHawkesSettings, domain: Domain, design: HawkesDesign) -> None:
        super().__init__(settings, domain, design)
        self.basis = (
            GaussianBasis(domain.grid, domain.grid.pixel_km, settings.basis_width)
            if settings.basis == "gaussian"
            else PixelBasis.blocks(domain.grid)
        )
        self.encoder = domain.encoder(settings.encoder, 1)

    def default_optimizer(self) -> dict[str, Any]:
        """Once its encoder is left out, it has nothing to overfit and need not stop early.

        An encoder that has passed the gate starts near its best, so its epochs are short.
        """
        if self.domain.rasters is not None and self.encoder is None:
            return Hawkes.optimizer_defaults
        proven = self.encoder is not None and self.domain.covariates and self.settings.gated
        return self.optimizer_defaults | ({"steps": 5} if proven else {})

    @classmethod
    def initialise(cls, settings: ConvHawkesSettings, data: TrainingData) -> HawkesDesign:
        if data.domain.rasters is None:
            log.warning("With no raster.paths the effect is constant: this fits a Hawkes model.")
        return super().initialise(settings, data)

    def encoded_factors(self, start: float, end: float) -> tuple[Surface, Surface]:
        flat, constant = super().encoded_factors(start, end)
        if (encoder := self.encoder) is None:
            return flat, constant
        rasters, schedule = self._rasters(start, end)
        values = encode_in_tiles(lambda tile: bounded_exp(encoder(tile)), rasters, encoder)
        return flat, Surface(values, self.basis, schedule)

    def neg_log_prior(self) -> Tensor:
        squares = 0 if self.encoder is None else squared_weights(self.encoder)
        return super().neg_log_prior() + self.settings.weight_decay * squares
