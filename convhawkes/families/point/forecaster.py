"""What a fitted point process is asked: rates, futures and scores."""

import logging
from dataclasses import replace
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from pydantic import NonNegativeInt, PositiveInt

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.registry import register
from convhawkes.core.settings.base import Settings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.event_table import event_table
from convhawkes.data.records.catalogue import SPLITS, Catalogue, Events
from convhawkes.families.point.binned import BinnedCells
from convhawkes.families.point.horizon.estimator import HorizonEstimator
from convhawkes.families.point.kinds.futures import by_type
from convhawkes.families.point.kinds.summary import kinds_summary
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.history import Paths, SampleRequest
from convhawkes.families.point.process.triggering import short_lived_days
from convhawkes.families.point.sampling import csep
from convhawkes.families.point.sampling.area import Area
from convhawkes.families.point.sampling.catalogues import (
    SimulatedCatalogues,
    Simulator,
    next_events,
)
from convhawkes.families.point.sampling.gridded import gridded_futures
from convhawkes.families.point.sampling.rolled_forward import RolledForward
from convhawkes.families.point.scorer import split_scores, typed_parts
from convhawkes.families.point.surfaces.basis import box_edges
from convhawkes.families.point.training import PointTraining
from convhawkes.forecasting import requests
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.futures import Futures

log = logging.getLogger(__name__)

_UNFINISHED = (
    "Types and features are fitted when training ends, and this checkpoint is from before that. "
    "Resume the run to its end."
)


class _NextEvents(Settings):
    draws: PositiveInt
    seed: NonNegativeInt


@register("family", "point")
class PointForecaster(PointTraining):
    def __init__(self, settings: TrainSettings, catalogue: Catalogue, model: PointModel) -> None:
        super().__init__(settings, catalogue, model)
        self._horizon = HorizonEstimator()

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
        # Stochastic declustering: each component's share of the intensity of each event's type.
        catalogue, history, timeline = self.catalogue, self.history, self.catalogue.timeline
        days = short_lived_days(timeline.end - timeline.start)
        background, triggered, brief, strength = np.zeros((4, len(history)))
        parent = np.full(len(history), -1)
        for part, rows in typed_parts(self.process(timeline.start, timeline.end), history):
            events = history[rows]
            background[rows], triggered[rows] = part.intensity(history, events).cpu().numpy().T
            brief[rows] = part.short_lived(days).intensity(history, events)[:, 1].cpu().numpy()
            parent[rows], strength[rows] = part.likeliest_parents(history, events)
        starts = [timeline.window(split)[0] for split in SPLITS]
        intensity = background + triggered
        table = event_table(catalogue, history).assign(
            split=np.array(["history", *SPLITS])[np.searchsorted(starts, history.t, side="right")],
            intensity=intensity,
            background_probability=background / intensity,
            parent_row=pd.Series(history.row[parent], dtype="Int64").mask(parent < 0).array,
            parent_probability=np.minimum(strength, triggered) / intensity,
            short_lived_probability=np.minimum(brief, triggered) / intensity,
            lasting_probability=np.maximum(triggered - brief, 0) / intensity,
        )
        if catalogue.types:
            names = np.array([*catalogue.types, ""])
            table["parent_type"] = names[np.r_[history.type, -1][parent]]
        table.insert(0, "row", history.row)
        return table

    @torch.no_grad()
    def metrics(self) -> dict[str, Any]:
        branching, timeline = self.branching(), self.catalogue.timeline
        parameters = self._parameters(branching)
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

    def comparison_keys(self) -> dict[str, Any]:
        if not self.model.scores_places:
            raise InputError(
                f"model={self.settings.model.name} has no NLL to rank by. Evaluate it alone, and "
                "use its NMAE."
            )
        catalogue, events, grid = self.catalogue, self.catalogue.events, self.grid
        box = grid.west, grid.south, grid.east, grid.north
        digest = sha256(np.stack([events.t, events.x, events.y]).tobytes()).hexdigest()
        return {
            "kinds of observation": ("points", *catalogue.types) if catalogue.types else "points",
            "resolutions": catalogue.resolution,
            "regions": (catalogue.projection, box, round(grid.area, 6)),
            "test periods": catalogue.timeline.window("test"),
            "data (or seeds, which spread rounded records)": digest,
        }

    @torch.no_grad()
    def block_losses(self, blocks: int) -> Floats:
        return self.scorer("test").losses(np.unique(self.cuts("test", blocks)))
