"""The network model with its events. Times and places are those of the user's file."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.registry import register
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.event_table import event_table
from convhawkes.data.events.read_catalogue import replace_events
from convhawkes.data.records.catalogue import Catalogue, Events, Split
from convhawkes.data.records.counts import count_events
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.data.regions.node_tables import chosen_nodes, read_links
from convhawkes.data.regions.polygons import outline_of
from convhawkes.families.network.batches import (
    Batch,
    Centres,
    NetworkLayout,
    equal_centres,
    make_layout,
)
from convhawkes.families.network.binned import BinnedNodes
from convhawkes.families.network.data import labelled_only, node_units, read_labelled
from convhawkes.families.network.diagnostics import fit_metrics, fit_warnings
from convhawkes.families.network.model import NetworkHawkes
from convhawkes.families.network.network_process import NetworkProcess
from convhawkes.families.network.sampling import NetworkSampler
from convhawkes.families.network.settings import NetworkSettings
from convhawkes.families.network.uncertainty import network_intervals, network_laplace
from convhawkes.forecasting import requests
from convhawkes.forecasting.checkpoints.coarsening import Coarsening, with_rounded_scales
from convhawkes.forecasting.event_forecaster import EventForecaster
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.model import OptimizerConfig
from convhawkes.forecasting.packing import pack, unpack
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.event_counts import RecentCounts, SimulatedCounts
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.stats.delays import Delays, completed_events
from convhawkes.forecasting.stats.laplace import PARAMETERS_HELD, Uncertainty

log = logging.getLogger(__name__)


@register("family", "network")
class NetworkForecaster(EventForecaster):
    model: NetworkHawkes

    def __init__(
        self,
        settings: TrainSettings,
        catalogue: Catalogue,
        centres: Centres,
        layout: NetworkLayout,
        areas: NodeAreas | None,
    ) -> None:
        assert isinstance(settings.model, NetworkSettings)
        self.settings = settings
        self.areas = areas
        self.model = NetworkHawkes(settings.model, layout)
        self._process = NetworkProcess(self.model, catalogue, centres)
        self._rounds = 0 if layout.km is None else settings.model.declustering

    @property
    def process(self) -> NetworkProcess:
        if not len(self._process.catalogue.events):
            raise InputError("This checkpoint was saved without its events. Add events=FILE.")
        return self._process

    @property
    def catalogue(self) -> Catalogue:  # type: ignore[override]
        return self.process.catalogue

    def intensity(
        self,
        t: ArrayLike,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        node: Any = None,
    ) -> Floats:
        """The conditional intensity, given the events before `t`.

        Args:
            t: Times, as the training file gives them.
            x: Places east, in its coordinates.
            y: Places north.
            node: One name, or several to add up. By default, all.

        Returns:
            Events per day per km²; or without `x` and `y`, events per day.
        """
        process = self.process
        rows = chosen_nodes(self.catalogue.nodes, node)
        projection = self.catalogue.projection
        if x is None and y is None:
            days = self.catalogue.clock.days(t, "t").ravel()
            rates = [process.in_time(days, np.full(len(days), row))[0] for row in rows]
            return np.sum(rates, axis=0).reshape(np.shape(t))
        if projection is None or process.grid is None or x is None or y is None:
            raise InputError("Give both x and y, or for a model of time alone neither.")
        days, east, north = requests.days_and_places(self.catalogue.clock, t, x, y)
        points = Events.of(days.ravel(), *projection.to_km(east.ravel(), north.ravel()))
        if not np.isfinite([points.x, points.y]).all():
            raise InputError("Some x and y are not places. Give them as the events have them.")
        values = np.empty(len(points))
        values[points.row] = process.intensity(points, rows)
        return values.reshape(days.shape)

    def expected_count(
        self, start: Any, end: Any, bounds: Any = None, region: Any = None, *, node: Any = None
    ) -> float:
        """The integral of `intensity`, over the whole plane unless an area is given.

        Args:
            start: The period's beginning, as the training file gives times.
            end: Its end.
            bounds: (west, south, east, north) in the training file's coordinates.
            region: A polygon file or a shapely geometry, in place of `bounds`.
            node: One name, or several to add up. By default, all.

        Returns:
            The expected number of events.
        """
        process = self.process
        rows = chosen_nodes(self.catalogue.nodes, node)
        projection = self.catalogue.projection
        period = requests.period(self.catalogue.clock, start, end)
        if bounds is None and region is None:
            return float(process.integrals(period)[0, rows].sum())
        if projection is None or process.grid is None:
            raise InputError("This is a model of time alone. Drop bounds and region.")
        area = requests.chosen_area(projection, bounds, region)
        return process.integral_within(period[0], period[1], area, rows)

    def sample(self, request: ForecastRequest) -> Futures:
        request.refuse_bounds("network", "nodes")
        catalogue, grid = self.catalogue, self.process.grid
        edges = self.period_edges(request, len(catalogue.nodes))
        size = request.paths * len(catalogue.nodes)
        self.settings.limits.check("table_values", size, "Lower paths")
        sampler = self.sampler(edges)
        # Places have a generator of their own, so that asking for areas leaves the counts alone.
        scatter = None if request.areas is None else np.random.default_rng([request.seed, 2])
        events, path = sampler.sample(request.paths, np.random.default_rng(request.seed), scatter)
        draws = SimulatedCounts.of_events(events, path, events.node, edges, request)
        recorded = catalogue.events
        return Futures(
            self.source,
            catalogue.clock,
            node_units(catalogue.nodes, self.areas, catalogue),
            edges,
            sampler.means,
            replace(draws, places=None) if grid is None else draws,
            RecentCounts.of_events(catalogue, recorded, recorded.node, edges),
            self._forecast_warnings(sampler),
            None if grid is None else outline_of(grid),
        )

    def simulate(self, horizon: float, seed: int = 0, *, start: Any = None) -> pd.DataFrame:
        request = ForecastRequest(horizon, start=start, seed=seed).checked()
        sampler = self.sampler(self.period_edges(request))
        self.warn_once(self._forecast_warnings(sampler))
        rng = np.random.default_rng(request.seed)
        events = sampler.sample(1, rng, scatter=rng)[0]
        projection = None if self.process.grid is None else self.catalogue.projection
        terms = replace(self.catalogue, projection=projection, marked=False)
        return event_table(terms, events[np.argsort(events.t, kind="stable")])

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        return cls.from_catalogue(settings, *read_labelled(settings, events))

    @classmethod
    def from_catalogue(
        cls, settings: TrainSettings, catalogue: Catalogue, areas: NodeAreas | None
    ) -> Self:
        """Start a model on events that all have a node."""
        assert isinstance(settings.model, NetworkSettings)
        spatial = catalogue.grid is not None and settings.model.kernel != "none"
        training = catalogue.split("train")
        start, end = catalogue.timeline.window("train")
        allowed = read_links(settings.model.links, catalogue.nodes, settings.data, settings.limits)
        layout = make_layout(training, end - start, allowed, spatial)
        centres = equal_centres(training if spatial else training[:0])
        return cls(settings, catalogue, centres, layout, areas)

    def with_catalogue(self, catalogue: Catalogue) -> Self:
        return self.from_catalogue(self.settings, catalogue, self.areas)

    def binned(self, horizon: float | None = None) -> BinnedNodes:
        catalogue = self.catalogue
        data = self.settings.data
        bins = self.bins(horizon)
        node, nodes = catalogue.events.node, len(catalogue.nodes)
        counts = count_events(catalogue, node, nodes, bins, data, self.settings.limits)
        return BinnedNodes(self, catalogue, counts, self.areas)

    def with_history(self, catalogue: Catalogue) -> Self:
        rolled = self._fresh_copy()
        rolled._process = replace(self._process, catalogue=catalogue)
        return rolled

    def sample_paths(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> tuple[Events, Ints]:
        return self.sampler(np.array([start, end])).sample(paths, rng)

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        catalogue = unpack(Catalogue, stored["catalogue"])
        centres = unpack(Centres, stored["centres"])
        layout = unpack(NetworkLayout, stored["layout"])
        return cls(settings, catalogue, centres, layout, unpack(NodeAreas, stored["areas"]))

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        process = self._process
        catalogue, centres, layout = process.catalogue, process.centres, self.model.layout
        if not events:
            catalogue = Coarsening.of(catalogue, self.settings.data).catalogue
            centres, layout = centres[:0], with_rounded_scales(layout)
        records = {"catalogue": catalogue, "centres": centres, "layout": layout}
        return pack({**records, "areas": self.areas})

    def _replace_history(self, events: str | Path | pd.DataFrame) -> None:
        old = self._process
        settings = self.settings
        terms = replace(old.catalogue, marked=False)  # it uses no marks, and simulates none
        catalogue = replace_events(
            terms, events, settings.data, seed=settings.seed, limits=settings.limits
        )
        process = replace(old, catalogue=labelled_only(catalogue, self.areas))
        if old.grid is not None and not len(old.centres):
            process = replace(process, centres=equal_centres(process.catalogue.split("train")))
            for _ in range(self._rounds):
                process = process.declustered()
            log.warning(
                "The checkpoint has no events, so the background's density now rests on the %d "
                "new ones in its training period; it is flat for nodes that have none.",
                len(process.centres),
            )
        self._process = process

    def optimizer_config(self) -> OptimizerConfig:
        config = super().optimizer_config()
        if config.name == "em" and self.settings.optimizer.tolerance is None:
            return replace(config, tolerance=1e-6)  # its small steps should reach L-BFGS's optimum
        return config

    def size(self, split: Split) -> int:
        return len(self._process.catalogue.split(split))

    def batch(self, split: Split, shard: int = 0, shards: int = 1) -> Batch:
        return self.process.batch(split, shard, shards)

    def warm_start(self, source: Forecaster) -> list[str]:
        """Also set the links that are not allowed here to 0, and revive those that are."""
        afresh = super().warm_start(source)
        links = self.model.root_branching.detach()
        links *= links.new_tensor(self.model.layout.allowed)
        self.model.revive_links()
        return afresh

    def maps(self) -> dict[str, Floats]:
        return {"branching": self.model.rates().branching.cpu().numpy()[::-1]}

    def warm_up(self) -> None:
        self.process.intensity(self.catalogue.events[-1:], np.zeros(1, np.int64))

    def post_fit(self) -> None:
        """Alternate between weighting the background's centres and refitting the model."""
        for _ in range(self._rounds):
            self._process = self._process.declustered()
            self.model.revive_links()
            self.model.maximise(self._process.batch("train"))
        super().post_fit()

    def metrics(self) -> dict[str, Any]:
        self.warn_once(self.fit_warnings())
        laplace = self.uncertainty().laplace
        intervals = {} if laplace is None else network_intervals(self.model, laplace)
        return fit_metrics(self.process) | {"intervals": intervals}

    def sampler(self, edges: Floats) -> NetworkSampler:
        """The sampler of the periods between `edges`, with unreported earlier events imputed."""
        catalogue = self.catalogue
        now = min(edges[0], catalogue.timeline.end)
        past = catalogue.events.before(now)
        known = past if (reported := catalogue.reported(past)) is None else past[~(reported > now)]
        events = completed_events(known, self._delays(now), now)
        process = replace(self.process, catalogue=replace(catalogue, events=events))
        return NetworkSampler(process, self.uncertainty().laplace, edges, self.settings.limits)

    def fit_warnings(self) -> list[str]:
        return fit_warnings(self.process)

    def _forecast_warnings(self, sampler: NetworkSampler) -> list[str]:
        held = [PARAMETERS_HELD] if sampler.laplace is None else []
        late = self._delays(sampler.origin).warnings
        return [*self.fit_warnings(), *sampler.warnings(), *held, *late]

    def _delays(self, now: float) -> Delays:
        past, resolution = self.catalogue.events.before(now), self.catalogue.resolution
        return Delays.of(past.t, self.catalogue.reported(past), now, resolution.days)

    def _estimate_uncertainty(self) -> Uncertainty:
        return Uncertainty(network_laplace(self.model, self.batch("train")))

    def holds_training_data(self) -> bool:
        nodes = self._process.catalogue.split("train").node
        counts = self.model.layout.counts
        return np.array_equal(np.bincount(nodes, minlength=len(counts)), counts)
