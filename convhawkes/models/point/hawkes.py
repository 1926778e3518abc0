"""ConvHawkes (Okawa et al. 2022), and the two models it extends.

intensity(t, s) = mu + effect(t, s) * sum over t_j < t of g(t - t_j) k(s - s_j)
"""

from typing import Any

from torch import Tensor

from convhawkes.kernels import spatial, temporal  # noqa: F401 (registers them)
from convhawkes.kernels.base import positive
from convhawkes.kernels.warmup import warm_up_gaussians
from convhawkes.models.point.base import PointModel, Site, Start, log_scale
from convhawkes.models.point.encoders import bounded_exp, squared_weights
from convhawkes.plugins import build
from convhawkes.processes.base import Process
from convhawkes.processes.basis import GaussianBasis, PixelBasis
from convhawkes.processes.cluster import ClusterProcess, PoissonProcess
from convhawkes.processes.surface import Surface
from convhawkes.processes.triggering import KernelTriggering
from convhawkes.settings.point import ConvHawkesSettings, KernelSettings

_STARTING_BRANCHING = 0.7


class Hpp(PointModel):
    """A constant rate."""

    background_share = 1.0  # of the events, at the start

    def __init__(self, settings: Any, site: Site, design: Start) -> None:
        super().__init__(settings, site, design)
        self.log_background = log_scale()

    @property
    def background(self) -> Tensor:
        return self.design.rate * self.background_share * positive(self.log_background)

    def immigrants(self) -> PoissonProcess:
        return PoissonProcess([self._uniform(self.background)], self.site.marks)

    def process(self, start: float, end: float) -> Process:
        return self.immigrants()

    def summary(self) -> dict[str, Any]:
        return {"background_rate": self.background.item()}


class Hawkes(Hpp):
    """A constant effect, which is the branching ratio."""

    background_share = 1 - _STARTING_BRANCHING

    def __init__(self, settings: KernelSettings, site: Site, design: Start) -> None:
        super().__init__(settings, site, design)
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

    reads_images = True

    def __init__(self, settings: ConvHawkesSettings, site: Site, design: Start) -> None:
        super().__init__(settings, site, design)
        self.basis = (
            GaussianBasis(site.grid, site.grid.pixel_km, settings.basis_width)
            if settings.basis == "gaussian"
            else PixelBasis.blocks(site.grid)
        )
        self.encoder = site.encoder(settings.encoder, 1)

    def effect(self, start: float, end: float) -> Surface:
        if self.encoder is None:
            return super().effect(start, end)
        pictures, schedule = self._pictures(start, end)
        return Surface(self.level * bounded_exp(self.encoder(pictures)), self.basis, schedule)

    def penalty(self) -> Tensor:
        squares = 0 if self.encoder is None else squared_weights(self.encoder)
        return super().penalty() + self.settings.weight_decay * squares
