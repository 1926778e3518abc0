"""A point-process model with its catalogue."""

import logging
import time
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup, register
from convhawkes.core.settings.base import PartSettings, Settings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.event_table import event_table
from convhawkes.data.records.catalogue import SPLITS, Catalogue, Events, Split
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point.binned import BinnedCells
from convhawkes.families.point.branching_summary import BranchingSummary
from convhawkes.families.point.data import (
    check_training,
    read_events_and_rasters,
    with_new_events,
    with_new_rasters,
)
from convhawkes.families.point.horizon.estimator import HorizonEstimator
from convhawkes.families.point.kinds.fitting import fit_kinds
from convhawkes.families.point.kinds.futures import by_type
from convhawkes.families.point.kinds.summary import kinds_summary
from convhawkes.families.point.metrics import (
    explanation,
    parameter_summary,
    parameter_uncertainty,
    point_comparison_keys,
    split_scores,
)
from convhawkes.families.point.model.given import Domain, EventBatch, TrainingData
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.network_gains import keep_history_network_if_proven, network_gains
from convhawkes.families.point.pilot import fitted_weights
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History, InformationSet, Paths, SampleRequest
from convhawkes.families.point.process.kinds import Kinds
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.process.triggering import short_lived_days
from convhawkes.families.point.raster_selection.selection import RasterSelection, select, unselected
from convhawkes.families.point.sampling import csep
from convhawkes.families.point.sampling.area import Area
from convhawkes.families.point.sampling.catalogues import (
    SimulatedCatalogues,
    Simulator,
    next_events,
)
from convhawkes.families.point.sampling.gridded import gridded_futures
from convhawkes.families.point.sampling.rolled_forward import RolledForward
from convhawkes.families.point.scorer import Scorer
from convhawkes.families.point.surfaces.basis import box_edges
from convhawkes.families.point.surfaces.raster_factor import Covariates
from convhawkes.forecasting import requests
from convhawkes.forecasting.checkpoints.coarsening import Coarsening
from convhawkes.forecasting.event_forecaster import EventForecaster
from convhawkes.forecasting.forecaster import NO_EVENTS
from convhawkes.forecasting.packing import pack, unpack
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.stats.laplace import Uncertainty
from convhawkes.forecasting.stats.stability import instability
from convhawkes.kernels.encoders.backbone import check_backbone

log = logging.getLogger(__name__)

_UNFINISHED = (
    "Types and features are fitted when training ends, and this checkpoint is from before that. "
    "Resume the run to its end."
)


class _NextEvents(Settings):
    draws: PositiveInt
    seed: NonNegativeInt


@register("family", "point")
class PointForecaster(EventForecaster):
    model: PointModel

    def __init__(self, settings: TrainSettings, catalogue: Catalogue, model: PointModel) -> None:
        self.settings = settings
        self.catalogue = catalogue
        self.model = model
        self._horizon = HorizonEstimator()
        self._history_is_new = False
        self._starting_weights: dict[str, Tensor] | None = None  # until the rasters are selected
        self._base_is_unfitted = False

    # The public queries.

    @torch.no_grad()
    def intensity(self, t: ArrayLike, x: ArrayLike, y: ArrayLike) -> Floats:
        """The conditional intensity, given the events before `t`.

        Args:
            t: Times, as the training file gives them.
            x: Places east, in its coordinates.
            y: Places north.

        Returns:
            Events per day per km², in the shape that the arguments broadcast to; 0 outside
            the region.
        """
        days, east, north = requests.days_and_places(self.catalogue.clock, t, x, y)
        points = Events.of(days.ravel(), *self.projection.to_km(east.ravel(), north.ravel()))
        points = points[np.isfinite(points.x + points.y)]
        points = points[self.grid.contains(points.x, points.y)]
        values = np.zeros(days.size)
        if len(points):
            components = self.process(points.t[0], points.t[-1]).intensity(self.history, points)
            values[points.row] = components.sum(1).cpu().numpy()
        elif days.size:
            log.warning("No point lies in the region. x is east and y north, as in the events.")
        return values.reshape(days.shape)

    @torch.no_grad()
    def expected_count(self, start: Any, end: Any, bounds: Any = None, region: Any = None) -> float:
        """The integral of `intensity`: no offspring of events that have yet to happen.

        Args:
            start: The period's beginning, as the training file gives times.
            end: Its end.
            bounds: (west, south, east, north) in the training file's coordinates.
            region: A polygon file or a shapely geometry, in place of `bounds`.

        Returns:
            The expected number of events.
        """
        times = requests.period(self.catalogue.clock, start, end)
        if times[1] == times[0]:
            return 0.0
        process = self.process(*times)
        area = Area.of(self.grid, requests.chosen_area(self.projection, bounds, region))
        if area.shape is None:
            return float(process.compensator(self.history, times, box_edges(self.grid)).sum())
        counts = process.compensator(self.history, times, area.edges)[0].cpu().numpy()
        return float(counts[area.covered].sum())

    def sample(self, request: ForecastRequest) -> Futures:
        edges = self.period_edges(request, self.grid.mask.size)
        shape = requests.chosen_area(self.projection, request.bounds, request.region)
        area = Area.of(self.grid, shape)
        if request.csep:
            csep.check(self.catalogue)
        rng = np.random.default_rng(request.seed)
        simulated = self.catalogues(edges[0], edges[-1], request.paths, rng)
        return gridded_futures(simulated, edges, area, self.catalogue, self.model.domain, request)

    def simulate(self, horizon: float, seed: int = 0, *, start: Any = None) -> pd.DataFrame:
        request = ForecastRequest(horizon, start=start, seed=seed).checked()
        first, end = self.period_edges(request)
        rng = np.random.default_rng(request.seed)
        events = self.catalogues(first, end, 1, rng, self.model.simulated_in_turn).events
        return event_table(replace(self.catalogue, nodes=()), events.in_time_order())

    @torch.no_grad()
    def next_event(self, draws: int = 1000, seed: int = 0, *, start: Any = None) -> pd.DataFrame:
        """Draw the time and place of the next event.

        Args:
            draws: How many independent draws.
            seed: Fixes them.
            start: A time until which none has come, as the training file gives times. By default,
                the history's end.

        Returns:
            A row for each draw, in the terms of the training file.
        """
        asked = _NextEvents.parse({"draws": draws, "seed": seed})
        self.settings.limits.check("simulated_events", asked.draws, "Lower draws")
        first = self.origin(start)
        rng = np.random.default_rng(asked.seed)
        events = next_events(self.process(first, np.inf), self.history, first, asked.draws, rng)
        return event_table(replace(self.catalogue, nodes=()), events)

    @torch.no_grad()
    def explain(self) -> pd.DataFrame:
        """Say where each event of the history probably came from.

        Returns:
            A row for each event, with its intensity in events per day per km², its chances of being
            background, part of a lasting hot spot or of a short-lived cluster, and its likeliest
            parent. `row` and `parent_row` number the data rows of the input from 0.
        """
        timeline = self.catalogue.timeline
        return explanation(self.process(timeline.start, timeline.end), self.history, self.catalogue)

    @torch.no_grad()
    def metrics(self) -> dict[str, Any]:
        branching, timeline = self.branching(), self.catalogue.timeline
        parameters = parameter_summary(self.model, branching, self.catalogue)
        if branching is not None:
            days = short_lived_days(timeline.end - timeline.start)
            ratio = branching.short_lived_ratio(days)
            parameters |= {"short_lived_ratio": ratio, "short_lived_days": days}
        kinds = {}
        self.warn_once([_UNFINISHED] * (self._fits_kinds and not self.model.domain.kinds))
        if self.model.domain.kinds and branching is not None:
            batches = {split: self.event_batch(split) for split in SPLITS}
            kinds = kinds_summary(self.model, self.catalogue, branching, batches)
        return {
            "data": self.source,
            "events": {split: self.size(split) for split in SPLITS},
            "dropped": self.catalogue.dropped,
            **split_scores(self.model, self.history, timeline),
            "parameters": parameters,
            "intervals": self.uncertainty().intervals,
            **kinds,
        }

    # Reading and saving.

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        if isinstance(encoder := getattr(settings.model, "encoder", None), PartSettings):
            check_backbone(encoder)
        return cls.from_catalogue(settings, *read_events_and_rasters(settings, events))

    @classmethod
    def from_catalogue(
        cls,
        settings: TrainSettings,
        catalogue: Catalogue,
        rasters: RasterStack | None,
        covariates: Covariates | None = None,
    ) -> Self:
        """An untrained forecaster. Without `covariates`, only an encoder reads the rasters."""
        kind = lookup("model", settings.model.name)
        check_training(catalogue)
        assert catalogue.grid is not None
        kind.warm_up()
        began = time.perf_counter()
        marks = MarkDistribution.of(catalogue.split("train").mark) if catalogue.marked else None
        domain = Domain(catalogue.grid, rasters, marks, covariates)
        data = TrainingData.of(catalogue, domain)
        design = kind.initialise(settings.model, data)
        if covariates is not None:
            domain = replace(domain, covariates=unselected(covariates, data, kind.components))
        model = kind.untrained(settings.model, domain, design)
        forecaster = cls(settings, catalogue, model)
        if covariates is not None and covariates.layers:
            forecaster._starting_weights = deepcopy(model.state_dict())
        forecaster._base_is_unfitted = kind.base is not PointModel.base
        forecaster.setup_seconds = time.perf_counter() - began
        if kind.process is PointModel.process:  # a user's own formulas, checked before training
            model.check(forecaster.event_batch("train"))
        return forecaster

    def with_catalogue(self, catalogue: Catalogue) -> Self:
        unchosen = self.covariates and replace(self.covariates, encoded=True)
        return self.from_catalogue(self.settings, catalogue, self.rasters, unchosen)

    def with_all_data(self) -> Self:
        """An encoder that was left out stays out, as no event remains to validate it on."""
        catalogue = self.catalogue.all_training()
        return self.from_catalogue(self.settings, catalogue, self.rasters, self.covariates)

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        kind = lookup("model", settings.model.name)
        catalogue = unpack(Catalogue, stored["catalogue"])
        assert catalogue.grid is not None
        domain = Domain(
            catalogue.grid,
            unpack(RasterStack, stored["rasters"]),
            unpack(MarkDistribution, stored["marks"]),
            unpack(Covariates, stored.get("covariates")),
            unpack(Kinds, stored.get("kinds")),
        )
        model = kind(settings.model, domain, unpack(kind.design_class, stored["design"]))
        return cls(settings, catalogue, model)

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        catalogue, domain, design = self.catalogue, self.model.domain, self.model.design
        if not events:
            coarse = Coarsening.of(catalogue, self.settings.data)
            catalogue, domain = coarse.catalogue, domain.coarsened(coarse)
            design = self.model.coarsened_design(coarse)
        fixed = {"rasters": domain.rasters, "marks": domain.marks, "design": design}
        fitted = {"covariates": domain.covariates, "kinds": domain.kinds}
        return pack({"catalogue": catalogue, **fixed, **fitted})

    def _replace_history(self, events: str | Path | pd.DataFrame) -> None:
        self.catalogue = with_new_events(self.catalogue, events, self.settings, self.covariates)
        self.model.extend_record(self.catalogue.timeline.start)
        self._history_is_new = True
        vars(self).pop("_featurised", None)

    def use_rasters(self, paths: Sequence[str]) -> None:
        domain = with_new_rasters(self.model.domain, paths, self.settings, self.catalogue)
        self.model = self.model.with_domain(domain)

    # Training.

    def warm_up(self) -> None:
        self.model.warm_up()

    def select_rasters(self, once: Callable[[Callable[[], Any]], Any]) -> dict[str, float]:
        """Select rasters; start from the pilot's weights, except any that fine-tuning has set."""
        if (starting := self._starting_weights) is None:
            return {}
        data = TrainingData.of(self.catalogue, self.model.domain)
        base, seed = self.model.base(), self.settings.seed
        selection: RasterSelection = once(lambda: select(base, data, seed))
        self.model.use_covariates(selection.covariates)
        for name, weight in self.model.state_dict().items():
            if name in selection.weights and torch.equal(weight.cpu(), starting[name]):
                weight.copy_(selection.weights[name])
        self._starting_weights = None
        return selection.figures

    def fit_base(self, once: Callable[[Callable[[], Any]], Any]) -> dict[str, float]:
        if not self._base_is_unfitted:
            return {}
        began = time.perf_counter()
        batches = self.event_batch("train"), self.event_batch("val")
        weights = once(lambda: fitted_weights(self.model.base(), *batches))
        self.model.load_state_dict(weights, strict=False)
        self._base_is_unfitted = False
        return {"seconds": time.perf_counter() - began}

    def post_fit(self) -> None:
        self.model.domain = replace(self.model.domain, kinds=None)
        keep_history_network_if_proven(self.model, self.event_batch("val"))
        if self._fits_kinds:
            began = time.perf_counter()
            fit_kinds(self.model, self.event_batch("train"), self.catalogue)
            self.closing_seconds = time.perf_counter() - began
        try:  # a kernel may have grown past the model's memory
            self.model.check(self.event_batch("train"))
        except InputError as error:
            self.warn_once([f"After training, {error}"])
        super().post_fit()

    @property
    def _fits_kinds(self) -> bool:
        built_in = type(self.model).process is not PointModel.process
        return built_in and bool(self.catalogue.descriptions)

    def networks(self) -> dict[str, dict[str, Any]]:
        return network_gains(self.model, {split: self.event_batch(split) for split in SPLITS})

    def size(self, split: Split) -> int:
        return len(self.catalogue.split(split))

    def batch(self, split: Split, shard: int = 0, shards: int = 1) -> Any:
        start, end = self.cuts(split, shards)[shard : shard + 2]
        share = self.size(split) / (self.size("train") + self.size("val")) / shards
        return self.model.prepare(EventBatch(self.history.before(end), start, end), share)

    def cuts(self, split: Split, shards: int) -> Floats:
        """Times that cut a split into shards with about equal numbers of events."""
        start, end = self.catalogue.timeline.window(split)
        t = self.catalogue.split(split).t
        return np.r_[start, t[np.arange(1, shards) * len(t) // shards], end]

    def event_batch(self, split: Split) -> EventBatch:
        start, end = self.catalogue.timeline.window(split)
        return EventBatch(self.history.before(end), start, end)

    @torch.no_grad()
    def summary(self) -> dict[str, Any]:
        return parameter_summary(self.model, self.branching(), self.catalogue)

    def maps(self) -> dict[str, Floats]:
        maps = {"intensity": self.scorer("val" if self.size("val") else "train").mean_intensity()}
        if self.rasters is not None and (branching := self.branching()) is not None:
            maps["effect"] = branching.effect_maps(self.catalogue.timeline.val_start)[0]
        return {name: np.where(self.grid.mask, values, np.nan) for name, values in maps.items()}

    @torch.no_grad()
    def _estimate_uncertainty(self) -> Uncertainty:
        branching = self.branching()
        summary = parameter_summary(self.model, branching, self.catalogue)
        return parameter_uncertainty(self.model, self.event_batch("train"), branching, summary)

    def holds_training_data(self) -> bool:
        return bool(self.size("train")) and not self._history_is_new

    def fit_warnings(self) -> list[str]:
        """The horizon's networks stay stable at any branching ratio."""
        if getattr(self.settings.model, "forecast", None) == "horizon":
            return []
        return instability(self.summary().get("branching_ratio", 0.0), "branching ratio")

    # Simulating and scoring, in days and km.

    @torch.no_grad()
    def catalogues(
        self, start: float, end: float, paths: int, rng: np.random.Generator, exact: bool = False
    ) -> SimulatedCatalogues:
        """Simulate [start, end), and any gap between the end of the history and `start`.

        With `exact` it is the fitted process itself, and not a forecast with an uncertain level.
        """
        if self._fits_kinds and not self.model.domain.kinds:
            raise InputError(_UNFINISHED)
        known = self.known(min(start, self.catalogue.timeline.end))
        limits = self.settings.limits
        remedy = f"Simulate fewer than {end - known.now:,.6g} days or {paths:,} paths"
        limits.check("simulated_events", paths, remedy)
        simulator: Simulator | None
        cap = limits.simulated_events  # only a path that is rolled forward can explode
        if exact or not (simulator := self._horizon.forecast(self.model, known, end)):
            ratio, laplace = self.summary().get("branching_ratio", 0.0), self.uncertainty().laplace
            simulator = RolledForward(self.model, known, end, laplace, ratio, levelled=not exact)
            cap //= paths
        limits.check("simulated_events", simulator.least_count * paths, remedy)
        draw = SampleRequest(start, end, paths, cap, rng)
        simulated = SimulatedCatalogues.simulate(simulator, known, draw, self.catalogue.clock)
        if self.catalogue.descriptions:
            simulated = by_type(simulated, self.model, known, self.catalogue)
        self.warn_once(simulated.warnings)
        return simulated

    def sample_paths(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> tuple[Paths, Ints]:
        events = self.catalogues(start, end, paths, rng).events
        return events, events.path

    def binned(self, horizon: float | None = None) -> BinnedCells:
        return BinnedCells.of(self, self.bins(horizon))

    def scorer(self, split: Split) -> Scorer:
        start, end = self.catalogue.timeline.window(split)
        return Scorer(self.process(start, end), self.history.before(end), start, end)

    def branching(self) -> BranchingSummary | None:
        """A summary over the training events, or over the whole history if it holds none."""
        timeline = self.catalogue.timeline
        events = self.history.between(*timeline.window("train")) or self.history
        process = self.process(timeline.start, timeline.end)
        return BranchingSummary.of(process, events, timeline.end)

    def comparison_keys(self) -> dict[str, Any]:
        if not self.model.scores_places:
            raise InputError(
                f"model={self.settings.model.name} has no NLL to rank by. Evaluate it alone, and "
                "use its NMAE."
            )
        return point_comparison_keys(self.catalogue, self.grid)

    @torch.no_grad()
    def block_losses(self, blocks: int) -> Floats:
        return self.scorer("test").losses(np.unique(self.cuts("test", blocks)))

    @property
    def grid(self) -> Grid:
        return self.model.domain.grid

    @property
    def projection(self) -> Projection:
        assert self.catalogue.projection is not None
        return self.catalogue.projection

    @property
    def rasters(self) -> RasterStack | None:
        return self.model.domain.rasters

    @property
    def covariates(self) -> Covariates | None:
        return self.model.domain.covariates

    @property
    def history(self) -> History:
        return self.model.read(self._featurised)

    @cached_property
    def _featurised(self) -> History:
        if not len(self.catalogue.events):
            self.warn_once([NO_EVENTS])
        return self.model.featurise(self.catalogue.events)

    def known(self, now: float) -> InformationSet:
        """What had happened, and been reported, by a time."""
        catalogue, history = self.catalogue, self.history
        places, reported = catalogue.recorded_places(history), catalogue.reported(history)
        first = catalogue.timeline.start
        known = InformationSet(history, places, reported, catalogue.resolution, first, now).at(now)
        if reported is None:
            return known
        return replace(known, history=self.model.read(self.model.featurise(known.history)))

    def process(self, start: float, end: float) -> Process:
        return self.model.process(start, end)
