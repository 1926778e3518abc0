"""The road model on districts, linked by tables, a street map or shared borders."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.registry import register
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.districts.links import district_travel
from convhawkes.data.districts.read_districts import Districts, for_new_history, read_districts
from convhawkes.data.districts.series import CovariateSeries, read_known
from convhawkes.data.records.counts import Counts
from convhawkes.data.regions.node_tables import chosen_nodes
from convhawkes.data.roads.travel import Travel
from convhawkes.families.road.features import CellFeatures, district_features
from convhawkes.families.road.forecaster import RoadForecaster
from convhawkes.families.road.settings import RoadModelSettings
from convhawkes.forecasting.backtest.unit_geometry import UnitGeometry
from convhawkes.forecasting.packing import pack, unpack
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.districts import count_table, district_futures
from convhawkes.forecasting.result.futures import Futures

_SURGE = 2.0  # warn if the paths average this many times the mean at the expected level


@dataclass(frozen=True)
class DistrictGraph:
    """All that is known beside the counts, so that a checkpoint needs no other file."""

    travel: Travel
    population: Floats | None
    detection: CovariateSeries | None


@register("family", "road_on_districts")
class RoadsOnDistricts(RoadForecaster):
    def __init__(
        self,
        settings: TrainSettings,
        districts: Districts,
        graph: DistrictGraph,
        features: CellFeatures | None = None,
    ) -> None:
        assert isinstance(settings.model, RoadModelSettings)
        self._districts = districts
        self.graph = graph
        self.source = districts.source
        counts, travel = districts.counts, graph.travel
        features = features or district_features(graph.population, counts, settings.model)
        cutoff = float(travel.distances.max()) or 1.0
        super().__init__(settings, counts, travel, cutoff, features, graph.detection)

    @property
    def districts(self) -> Districts:
        return replace(self._districts, counts=self.counts, source=self.source)

    @property
    def unit_names(self) -> tuple[str, ...]:
        return self._districts.names

    def expected_count(self, start: Any, end: Any, *, node: Any = None) -> float:
        """The mean count, each bin given the counts before it; partial bins pro rata.

        Args:
            start: The period's beginning, as the training file gives times.
            end: Its end.
            node: One district's name, or several to add up. By default, all.

        Returns:
            The expected number of events.
        """
        return float(self.expected_by_cell(start, end)[chosen_nodes(self.unit_names, node)].sum())

    def sample(self, request: ForecastRequest) -> Futures:
        request.refuse_bounds(self.settings.model.name, "districts")
        periods = self.period_bins(request.start, request.horizon, request.step)
        sampler = self.sampler(*periods[[0, -1]])
        steps = sampler.paths(request.paths, np.random.default_rng(request.seed))
        by_bin = (counts for _, counts in steps)
        warnings = self._forecast_warnings(sampler, *periods[[0, -1]])
        means = sampler.means[sampler.gap :]
        futures = district_futures(self.districts, periods, means, by_bin, warnings)
        if futures.draws.count.sum() > _SURGE * request.paths * (means.sum() + 1):
            warnings.append(
                "A few simulated epidemics surge far above the mean shown, as nothing in the "
                "model uses up the susceptible. Trust the quantiles, and a shorter horizon more."
            )
        return futures

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        options = settings.model
        assert isinstance(options, RoadModelSettings)
        source = settings.data.path if events is None else events
        if source is None:
            raise InputError("roads.matrix and data.areas need counts. Add data.path=FILE.")
        if settings.raster.paths:
            raise InputError("Districts take no raster.paths. Give model.population instead.")
        found = read_districts(source, settings)
        known = found.names, found.counts, settings
        population = detection = None
        if options.population:
            series = read_known(options.population, "population", *known)
            population = series.at(found.counts.bins.edges(*found.counts.window("train"))).mean(0)
            population = population[:, 0]
        if options.detection:
            detection = read_known(options.detection, "detection", *known)
        graph = DistrictGraph(district_travel(found, settings), population, detection)
        return cls(settings, found, graph)

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        districts = unpack(Districts, stored["districts"])
        graph = unpack(DistrictGraph, stored["graph"])
        graph.travel.check(len(districts.names))
        return cls(settings, districts, graph, unpack(CellFeatures, stored["features"]))

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        districts = replace(self.districts, counts=self.counts if events else self.counts.emptied())
        return pack({"districts": districts, "graph": self.graph, "features": self.features})

    def with_counts(self, counts: Counts) -> Self:
        return type(self)(self.settings, replace(self.districts, counts=counts), self.graph)

    def geometry(self, history: Counts) -> UnitGeometry | None:
        return UnitGeometry.of_polygons(self._districts.areas, self.unit_names)

    def _replace_history(self, events: str | Path | pd.DataFrame) -> None:
        found = read_districts(events, for_new_history(events, self.settings)[0], self.districts)
        self.counts, self.source = found.counts, found.source

    def _table(self, counts: Ints, first: int, rng: np.random.Generator) -> pd.DataFrame:
        return count_table(self.districts, first, counts)
