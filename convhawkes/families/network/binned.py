"""A network's events counted by bin and node, for a backtest."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.counts import Counts
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.forecasting.backtest.unit_geometry import UnitGeometry
from convhawkes.forecasting.event_forecaster import BinnedEvents


@dataclass(frozen=True)
class BinnedNodes(BinnedEvents):
    areas: NodeAreas | None

    @property
    def unit_names(self) -> tuple[str, ...]:
        return self.catalogue.nodes

    def geometry(self, history: Counts) -> UnitGeometry | None:
        places = UnitGeometry.of_polygons(self.areas, self.unit_names)
        if places is None and self.catalogue.projection is not None:
            return UnitGeometry.of_nodes(self._known(history).events, len(self.unit_names))
        return places

    def _locate(self, events: Events) -> Ints:
        return events.node

    def _means(self, edges: Floats, place: Ints, paths: int, rng: np.random.Generator) -> Floats:
        return cast(Any, self.forecaster).sampler(edges).means
