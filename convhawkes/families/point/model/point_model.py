"""The base class of the point-process models."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.base import ModelSettings
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.schedule import Schedule
from convhawkes.families.point.model.given import Domain, EventBatch, InitialValues, TrainingData
from convhawkes.families.point.process import consistency
from convhawkes.families.point.process.cluster import ClusterProcess, PoissonProcess
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.scaled_triggering import ScaledTriggering
from convhawkes.families.point.process.thinning import EventTensors, ThinnedProcess
from convhawkes.families.point.settings import PointSettings
from convhawkes.families.point.surfaces.basis import PixelBasis, box_edges
from convhawkes.families.point.surfaces.past_density import Density
from convhawkes.families.point.surfaces.raster_factor import BACKGROUND, Covariates, RasterFactor
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.forecasting.checkpoints.coarsening import Coarsening, with_rounded_scales
from convhawkes.forecasting.model import Model
from convhawkes.kernels.tensors import to_device

_MOST_UNCERTAIN = 30  # most parameters that get Laplace's approximation

Window = tuple[float, float]  # a start and an end, in days
Cluster = TypeVar("Cluster", bound=ClusterProcess)
SomeModel = TypeVar("SomeModel", bound="PointModel")


class PointModel(Model):
    """A model of events in time and space, in days and km.

    Write `intensity` and `compensator`, and all else follows. The built-in models write `process`
    instead, which knows their structure and so is faster.

    Args:
        settings: An instance of the class's `Settings`.
        domain: The region as `domain.grid`, with `west`, `south`, `east`, `north` and `area`.
        design: What the model took from the training data. Here, starting values: `rate` in
            events per day per km², and a typical lag and offset as `days` and `km`.
    """

    family = "point"
    Settings: ClassVar[type[ModelSettings]] = PointSettings
    takes_kinds = True  # a user's own model finds them in its history
    memory = math.inf  # days after which an event no longer matters
    has_kernels: ClassVar[bool] = True  # which can collapse onto repeated places
    scores_places: ClassVar[bool] = True
    design_class: ClassVar[type] = InitialValues
    reads_rasters: ClassVar[bool] = False
    components: ClassVar[int] = 0  # of the intensity, each with a raster factor; background first
    simulated_in_turn: ClassVar[bool] = False  # each new event passes through a network, slowly
    rasters: Tensor  # (L, C, H, W)

    def __init__(self, settings: Any, domain: Domain, design: Any) -> None:
        super().__init__()
        self.settings = settings
        self.domain = domain
        self.design = design
        self.whole = PixelBasis.even(domain.grid)
        self.raster_factor = RasterFactor(domain.covariates, domain.grid)
        if domain.rasters is not None:
            images = torch.from_numpy(domain.rasters.values)
            self.register_buffer("rasters", images, persistent=False)

    @classmethod
    def initialise(cls, settings: Any, data: TrainingData) -> Any:
        """Choose the design: all that is fixed from the training data before fitting."""
        return InitialValues(data.rate, *data.nearest_neighbours())

    @classmethod
    def untrained(cls, settings: Any, domain: Domain, design: Any) -> Self:
        """A new model, with any pretrained weights that its settings name loaded into it."""
        model = cls(settings, domain, design)
        for module in model.modules():
            getattr(module, "load_pretrained", lambda: None)()
        return model

    @classmethod
    def warm_up(cls) -> None:
        """Compile the CPU kernels that fitting needs."""

    def intensity(self, history: EventTensors, points: EventTensors) -> Tensor:
        """The conditional intensity.

        Args:
            history: N events in time order, with `t`, `x`, `y` and `mark`: from `memory` days
                before the first point to the last point. Each point must count only those
                strictly before it, and its answer must not depend on where this window begins.
                `type` (N,) numbers the types from the commonest, with -1 for unknown. `features`
                (N, F) has numbers or the codes of categories, with NaN for missing.
            points: M times and places, with `t`, `x` and `y`.

        Returns:
            (M,) events per day per km².
        """
        raise NotImplementedError

    def compensator(
        self, history: EventTensors, start: float, end: float, edges: tuple[Tensor, Tensor]
    ) -> Tensor:
        """The integral of `intensity` over a period and on cells.

        Args:
            history: The events from `memory` days before `start` to `end`. For a forecast of the
                period they stop at `start`.
            start: The period's first time, in days.
            end: Its last.
            edges: The cells' edges east and north, in km.

        Returns:
            (rows, columns) expected events; row 0 is southmost.
        """
        raise NotImplementedError

    def sample(
        self, history: EventTensors, start: float, end: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats] | None:
        """One future, if there is a faster way to draw it than thinning.

        Args:
            history: The events before `start`.
            start: The period's first time, in days.
            end: Its last.
            rng: The only source of randomness.

        Returns:
            The times, x and y of events in the region; or None, to have it drawn by thinning.
        """
        return None

    def process(self, start: float, end: float) -> Process:
        """The process at the present parameters, valid from `start` to `end`."""
        return ThinnedProcess(self)

    def with_kinds(self, process: Cluster, start: float, end: float) -> Cluster:
        """The process, which runs in operational time, with the effects of types and features."""
        if (kinds := self.domain.kinds) is None:
            return process
        process = replace(process, triggering=ScaledTriggering(process.triggering, kinds))
        if (density := kinds.density) is None:
            return process

        def immigrants(shares: Floats, own: Surface) -> PoissonProcess:
            terms = zip(process.immigrants.backgrounds, shares, strict=True)
            shared = [replace(term, values=term.values * share) for term, share in terms]
            return replace(process.immigrants, backgrounds=[*shared, own])

        maps = torch.as_tensor(density.values, dtype=torch.float64, device=self.device)
        each = *maps.split(1, 1), maps.sum(1, keepdim=True)
        own = (self.density_surface(density, values, (start, end)) for values in each)
        *sources, every = map(immigrants, [*kinds.shares, kinds.shares.sum(0)], own)
        return replace(process, immigrants=every, sources=sources)

    def density_surface(self, density: Density, values: Tensor, window: Window) -> Surface:
        """A term of the background, with (periods, 1, h, w) `values` laid out as `density`'s."""
        periods = Schedule(self._operational(density.breaks), np.arange(len(values)))
        surface = Surface(values, PixelBasis.blocks(self.domain.grid, density.block), periods)
        return self._modulated(surface, BACKGROUND, window)

    def uncertain_parameters(self) -> list[str]:
        """Names of those that get Laplace's approximation: all but an encoder's, if few enough."""
        sizes = {
            name: weight.numel()
            for name, weight in self.named_parameters()
            if weight.requires_grad and not self.in_encoder(name)
        }
        return list(sizes) if sum(sizes.values()) <= _MOST_UNCERTAIN else []

    def branching_error(self, training: EventBatch, by_lag: Floats) -> float | None:
        """The branching ratio's standard error, if known, for a model without that posterior."""
        return None

    def check(self, batch: EventBatch) -> None:
        """Refuse a user's own formulas if they contradict each other."""
        if type(self).process is PointModel.process:
            consistency.check(self, batch.history, f"model={self.settings.name}")

    def coarsened_design(self, coarse: Coarsening) -> Any:
        """The design for export, with nothing from which an event's time or place follows."""
        design = with_rounded_scales(self.design)
        if isinstance(density := getattr(design, "density", None), Density):
            return replace(design, density=density.flattened(self.domain.grid))
        return design

    def featurise(self, events: Events) -> History:
        """Add what the model takes from each event's past. No weight may enter it."""
        return History.from_events(events)

    def read(self, history: History) -> History:
        """Add to a featurised history what the present weights make of each event's past."""
        return history

    def base(self) -> "PointModel":
        """A copy of the part that is fitted first and then frozen; or the model, if it has none."""
        return self

    def extend_record(self, first: float) -> None:
        """The history now begins at `first`, which may be earlier than it did in training."""

    def prepare(self, batch: EventBatch, share: float = 1.0) -> Any:
        """Precompute a batch. `share` is its fraction of the memory that all batches may take."""
        return batch

    def log_likelihood(self, batch: EventBatch) -> Tensor:
        process = self.process(batch.start, batch.end)
        intensity = process.intensity(batch.history, batch.events).sum(1)
        compensator = process.compensator(batch.history, batch.window, box_edges(process.grid))
        return intensity.log().sum() - compensator.sum()

    def encoded_factors(self, start: float, end: float) -> tuple[Surface, Surface]:
        """The encoder's factors: one on the background, and one on each range of triggering."""
        raise NotImplementedError

    def use_covariates(self, covariates: Covariates) -> None:
        """Take the outcome of raster selection in place, and drop an encoder that it left out."""
        self.domain = replace(self.domain, covariates=covariates)
        self.raster_factor = RasterFactor(covariates, self.domain.grid).to(self.device)
        if not self.domain.encoded:
            setattr(self, self.encoder_name, None)

    def with_domain(self, domain: Domain) -> Self:
        """A copy of the model, with the same weights, on another domain."""
        return self.copy_as(type(self), domain)

    def copy_as(self, kind: type[SomeModel], domain: Domain) -> SomeModel:
        """A model of this class or a parent class, with all the weights that the two share."""
        with torch.random.fork_rng(devices=[]):
            model = kind(self.settings, domain, self.design)
        model.load_state_dict(self.state_dict(), strict=False)
        return model.to(self.device)

    def _operational(self, t: Floats) -> Floats:
        """Days as the time in which the model's surfaces run."""
        return t

    def _modulated(self, surface: Surface, components: slice, window: Window) -> Surface:
        return self.raster_factor(surface, components, window, self._operational)

    def _uniform(self, value: Tensor) -> Surface:
        return Surface(value.reshape(1, -1, 1, 1), self.whole)

    def _rasters(self, start: float, end: float) -> tuple[Tensor, Schedule]:
        """Only the images that hold between two times."""
        schedule, used = self.domain.schedule.within(start, end)
        rasters = self.rasters[to_device(used, self.rasters)]
        # Convolutions with few channels take half the time in this layout.
        return rasters.contiguous(memory_format=torch.channels_last), schedule


def log_scale() -> nn.Parameter:
    """A parameter that starts at 0: the log of a factor on a starting value."""
    return nn.Parameter(torch.zeros((), dtype=torch.float64))
