"""`model=network`, in the terms of the user's file."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.files import write_csv, write_json
from convhawkes.core.settings.inference import EvaluateSettings, ForecastSettings, SimulateSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.catalogue import event_table, replace_events
from convhawkes.data.node_areas import NodeAreas
from convhawkes.data.node_tables import chosen_nodes, read_links
from convhawkes.data.records import Catalogue, Events, Split
from convhawkes.data.regions import area_in_plane
from convhawkes.families.network.data import labelled_only, read_labelled
from convhawkes.families.network.model import Batch, Layout, NetworkHawkes
from convhawkes.families.network.prepare import equal_centres, make_layout
from convhawkes.families.network.process import NetworkProcess
from convhawkes.families.network.refits import decluster
from convhawkes.families.network.scores import fit_metrics, fit_warnings, forecast_nodes
from convhawkes.families.network.settings import NetworkSettings
from convhawkes.forecasting import requests
from convhawkes.forecasting.forecast import Forecast
from convhawkes.forecasting.forecaster import Evaluation, Forecaster, OptimizerConfig
from convhawkes.forecasting.packing import pack, unpack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


class NetworkForecaster(Forecaster):
    model: NetworkHawkes

    def __init__(
        self,
        settings: TrainSettings,
        catalogue: Catalogue,
        centres: Events,
        layout: Layout,
        areas: NodeAreas | None,
    ) -> None:
        assert isinstance(settings.model, NetworkSettings)
        self.settings, self.areas = settings, areas
        self.model = NetworkHawkes(settings.model, layout)
        self._process = NetworkProcess(self.model, catalogue, centres)
        self._rounds = 0 if layout.km is None else settings.model.declustering
        self._warned: set[str] = set()

    @property
    def process(self) -> NetworkProcess:
        if not len(self._process.catalogue.events):
            raise InputError("This checkpoint was saved without its events. Add events=FILE.")
        return self._process

    def intensity(
        self,
        t: ArrayLike,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        node: Any = None,
    ) -> Floats:
        """Events per day per km², given the events before t; without a place, events per day.

        `node` is one name or several to add up; by default, all.
        """
        process, rows = self.process, chosen_nodes(self.process.catalogue.nodes, node)
        clock, projection = process.catalogue.clock, process.catalogue.projection
        if x is None and y is None:
            days = clock.days(t, "t").ravel()
            rates = [process.in_time(days, np.full(len(days), row))[0] for row in rows]
            return np.sum(rates, axis=0).reshape(np.shape(t))
        if projection is None or process.grid is None or x is None or y is None:
            raise InputError("Give both x and y, or for a model of time alone neither.")
        days, east, north = requests.days_and_places(clock, t, x, y)
        points = Events.of(days.ravel(), *projection.to_km(east.ravel(), north.ravel()))
        if not np.isfinite([points.x, points.y]).all():
            raise InputError("Some x and y are not places. Give them as the events have them.")
        values = np.empty(len(points))
        values[points.row] = process.intensity(points, rows)
        return values.reshape(days.shape)

    def expected_count(
        self, start: Any, end: Any, bounds: Any = None, region: Any = None, *, node: Any = None
    ) -> float:
        """The integral of `intensity`, within `bounds` or `region`, or over the whole plane."""
        process, rows = self.process, chosen_nodes(self.process.catalogue.nodes, node)
        clock, projection = process.catalogue.clock, process.catalogue.projection
        period = requests.period(clock, start, end)
        if (area := requests.chosen_area(bounds, region)) is None:
            return float(process.integrals(period)[0, rows].sum())
        if projection is None or process.grid is None:
            raise InputError("This is a model of time alone. Drop bounds and region.")
        return process.integral_within(period[0], period[1], area_in_plane(projection, area), rows)

    def forecast(
        self,
        horizon: float,
        *,
        start: Any = None,
        paths: int = requests.PATHS,
        quantiles: Sequence[float] = requests.QUANTILES,
        seed: int = 0,
    ) -> Forecast:
        """Counts at each node for `horizon` days from `start` (default: the history's end)."""
        settings = requests.forecast_settings(horizon, paths, quantiles, seed)
        return self._forecast(settings, self.process.now(start))

    def simulate(self, horizon: float, seed: int = 0, *, start: Any = None) -> pd.DataFrame:
        """One possible future, with the columns that `train` reads."""
        settings, process = requests.simulate_settings(horizon, seed), self.process
        self._warn()
        now, limits = process.now(start), self.settings.limits
        events = process.simulate(now, settings.horizon, settings.seed, limits)
        projection = None if process.grid is None else process.catalogue.projection
        return event_table(replace(process.catalogue, projection=projection, marked=False), events)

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
        training, (start, end) = catalogue.split("train"), catalogue.timeline.window("train")
        allowed = read_links(settings.model.links, catalogue.nodes, settings.data)
        layout = make_layout(training, end - start, allowed, spatial)
        centres = equal_centres(training if spatial else training[:0])
        return cls(settings, catalogue, centres, layout, areas)

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        kinds = {"catalogue": Catalogue, "centres": Events, "layout": Layout, "areas": NodeAreas}
        return cls(settings, **{name: unpack(kind, stored[name]) for name, kind in kinds.items()})

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        catalogue, centres = self._process.catalogue, self._process.centres
        if not events:
            catalogue, centres = replace(catalogue, events=centres[:0]), centres[:0]
        parts = {"catalogue": catalogue, "centres": centres, "layout": self.model.layout}
        return pack({**parts, "areas": self.areas})

    def use_events(self, events: str | Path | pd.DataFrame) -> None:
        old, settings = self._process, self.settings
        catalogue = replace_events(old.catalogue, events, settings.data, seed=settings.seed)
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

    def default_optimizer(self) -> OptimizerConfig:
        # The model has no capacity to stop early for, and EM and L-BFGS should reach one optimum.
        em = self.settings.optimizer.name == "em"
        return OptimizerConfig(patience=1, tolerance=1e-6 if em else 1e-5, monitor="train")

    def size(self, split: Split) -> int:
        return len(self._process.catalogue.split(split))

    def batch(self, split: Split, part: int = 0, parts: int = 1) -> Batch:
        return self.process.batch(split, part, parts)

    def warm_up(self) -> None:
        self.process.intensity(self.process.catalogue.events[-1:], np.zeros(1, np.int64))

    def finish(self) -> None:
        self._process = decluster(self._process, self._rounds)

    def metrics(self) -> dict[str, Any]:
        self._warn()
        return fit_metrics(self.process)

    def figures(self) -> dict[str, "Figure"]:
        from convhawkes.families.network.report import fitted_figure

        return {"network": fitted_figure(self.process)}

    def evaluation(self, settings: EvaluateSettings) -> Evaluation:
        from convhawkes.families.network.report import evaluate

        return evaluate(self.process, settings)

    def write_forecast(self, settings: ForecastSettings, folder: Path) -> dict[str, Any]:
        from convhawkes.families.network.plots import interval_figure
        from convhawkes.plots.style import save_figure

        requests.refuse_area(settings, "network", "nodes")
        catalogue, now = self.process.catalogue, self.process.now(settings.start)
        forecast = self._forecast(settings, now)
        table = forecast.table
        start, end = map(catalogue.clock.label, (now, now + settings.horizon))
        title = f"Forecast from {start} to {end}: {catalogue.source}"
        shapes = self.areas.shapes() if self.areas else {}
        save_figure(interval_figure(table, shapes, title), folder / "forecast.png")
        write_csv(folder / "forecast.csv", table)
        if self.areas:
            write_json(folder / "forecast.geojson", self.areas.geojson(table))
        return {
            "total": forecast.total,
            "start": start,
            "end": end,
            "paths": settings.paths,
            "nodes": table.set_index("node").to_dict("index"),
        }

    def simulated_table(self, settings: SimulateSettings) -> pd.DataFrame:
        requests.refuse_noise(settings)
        return self.simulate(settings.horizon, settings.seed, start=settings.start)

    def _forecast(self, settings: ForecastSettings, now: float) -> Forecast:
        self._warn()
        network, limits = self.process.network(now), self.settings.limits
        return forecast_nodes(
            network, settings.horizon, settings.quantiles, settings.paths, settings.seed, limits
        )

    def _warn(self) -> None:
        for warning in fit_warnings(self.process):
            if warning not in self._warned:
                log.warning("%s", warning)
                self._warned.add(warning)
