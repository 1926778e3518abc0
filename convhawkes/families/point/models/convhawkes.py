"""ConvHawkes (Okawa et al. 2022), and the two models it extends.

intensity(t, s) = mu + effect(t, s) * sum over t_j < t of g(t - t_j) k(s - s_j)
"""

from typing import Any

from torch import Tensor

from convhawkes.core.registry import build
from convhawkes.families.point.models.base import Domain, InitialValues, PointModel, log_scale
from convhawkes.families.point.process.base import Process
from convhawkes.families.point.process.basis import GaussianBasis, PixelBasis
from convhawkes.families.point.process.cluster import ClusterProcess, PoissonProcess
from convhawkes.families.point.process.surface import Surface
from convhawkes.families.point.process.triggering import KernelTriggering
from convhawkes.families.point.settings import ConvHawkesSettings, KernelSettings
from convhawkes.kernels import spatial, temporal  # noqa: F401 (registers them)
from convhawkes.kernels.backends.warmup import warm_up_gaussians
from convhawkes.kernels.base import positive
from convhawkes.kernels.encoders import bounded_exp, squared_weights

_STARTING_BRANCHING = 0.7


class Hpp(PointModel):
    """A constant rate."""

    background_share = 1.0  # of the events, at the start

    def __init__(self, settings: Any, domain: Domain, design: InitialValues) -> None:
        super().__init__(settings, domain, design)
        self.log_background = log_scale()

    @property
    def background(self) -> Tensor:
        return self.design.rate * self.background_share * positive(self.log_background)

    def immigrants(self) -> PoissonProcess:
        return PoissonProcess([self._uniform(self.background)], self.domain.marks)

    def process(self, start: float, end: float) -> Process:
        return self.immigrants()

    def summary(self) -> dict[str, Any]:
        return {"background_rate": self.background.item()}


class Hawkes(Hpp):
    """A constant effect, which is the branching ratio."""

    background_share = 1 - _STARTING_BRANCHING

    def __init__(self, settings: KernelSettings, domain: Domain, design: InitialValues) -> None:
        super().__init__(settings, domain, design)
        self.log_effect = log_scale()
        in_time, in_space = settings.temporal, settings.spatial
        self.temporal = build("temporal", in_time.name, 2 * design.days, **in_time.options)
        self.spatial = build("spatial", in_space.name, design.km, **in_space.options)
        self.spatial.compiled = settings.compiled

    @classmethod
    def warm_up(cls) -> None:
        warm_up_gaussians()

    @property
    def level(self) -> Tensor:
        return _STARTING_BRANCHING * positive(self.log_effect)

    def effect(self, start: float, end: float) -> Surface:
        return self._uniform(self.level)

    def process(self, start: float, end: float) -> Process:
        triggering = KernelTriggering(self.temporal, self.spatial, self.device)
        return ClusterProcess(self.immigrants(), self.effect(start, end), triggering)

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.temporal.summary() | self.spatial.summary()


class ConvHawkes(Hawkes):
    """An effect that a network reads from the images."""

    reads_rasters = True

    def __init__(self, settings: ConvHawkesSettings, domain: Domain, design: InitialValues) -> None:
        super().__init__(settings, domain, design)
        self.basis = (
            GaussianBasis(domain.grid, domain.grid.pixel_km, settings.basis_width)
            if settings.basis == "gaussian"
            else PixelBasis.blocks(domain.grid)
        )
        self.encoder = domain.encoder(settings.encoder, 1)

    def effect(self, start: float, end: float) -> Surface:
        if self.encoder is None:
            return super().effect(start, end)
        rasters, schedule = self._rasters(start, end)
        return Surface(self.level * bounded_exp(self.encoder(rasters)), self.basis, schedule)

    def neg_log_prior(self) -> Tensor:
        squares = 0 if self.encoder is None else squared_weights(self.encoder)
        return super().neg_log_prior() + self.settings.weight_decay * squares
