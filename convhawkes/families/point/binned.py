"""A point process's events counted by bin and square cell, for a backtest."""

import logging
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self, cast

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.counts import Bins, Counts
from convhawkes.data.roads.cell_counts import count_in_cells, lay_cells
from convhawkes.data.roads.cells import Cells
from convhawkes.families.point.surfaces.basis import middles
from convhawkes.forecasting.backtest.baselines import smoothed_totals
from convhawkes.forecasting.backtest.unit_geometry import UnitGeometry
from convhawkes.forecasting.event_forecaster import LEAST_MEAN, BinnedEvents, EventForecaster
from convhawkes.forecasting.stats.predictive import lead_spans

log = logging.getLogger(__name__)

_MOST_CELLS_ACROSS = 64  # unless the user chooses a cell size or a road map
_PIECES_ACROSS = 4  # per cell side, when a road map leaves gaps that count in the nearest cell
_TRENDS_AN_OCTAVE = 2  # groups of cells for each doubling of the ratio between successive maps


@dataclass(frozen=True)
class BinnedCells(BinnedEvents):
    cells: Cells

    @classmethod
    def of(cls, forecaster: EventForecaster, bins: Bins) -> Self:
        """Count the events where the file put them, not as spread over their resolution."""
        catalogue = forecaster.catalogue
        grid = catalogue.grid
        assert grid is not None
        roads = forecaster.settings.roads
        if roads.path is None and roads.cell_km == RoadsSettings().cell_km:
            coarse = max(grid.east - grid.west, grid.north - grid.south) / _MOST_CELLS_ACROSS
            roads = roads.model_copy(update={"cell_km": max(roads.cell_km, coarse)})
        cells = lay_cells(catalogue, roads, forecaster.settings.limits)[0]
        log.info("Counting in %d cells of %.3g km (roads.cell_km).", len(cells), roads.cell_km)
        x, y = catalogue.recorded_places(catalogue.events)
        events = replace(
            catalogue.events, x=x.clip(grid.west, grid.east), y=y.clip(grid.south, grid.north)
        )
        recorded = replace(catalogue, events=events, resolution=replace(catalogue.resolution, km=0))
        counts = count_in_cells(recorded, cells, forecaster.settings, bins)
        return cls(forecaster, catalogue, counts, cells)

    def geometry(self, history: Counts) -> UnitGeometry:
        assert self.catalogue.grid is not None
        return UnitGeometry.of_cells(self.cells, self.catalogue.grid)

    def by_type(self, whole: Self, horizon: int, paths: int) -> list[dict[str, Any]]:
        if not self.catalogue.types:
            return []
        start, end = self.counts.bins.start(len(self.counts) + np.array([0, horizon]))
        types = cast(Any, self.forecaster.forecast(end - start, paths=paths).types)
        seen = whole.catalogue.events.between(start, end).type_counts(len(types))
        return types.assign(observed=seen).to_dict("records")

    def _locate(self, events: Events) -> Ints:
        return self.cells.snap(events.x, events.y)

    def _means(self, edges: Floats, place: Ints, paths: int, rng: np.random.Generator) -> Floats:
        """(H, U) means: a map for each span of leads, split among its bins as simulations are."""
        grid = self.cells.grid
        units = len(self.cells)
        pieces = _PIECES_ACROSS if len(self.cells.streets) else 1
        fine = grid.refined(pieces)
        x, y = fine.x_edges, fine.y_edges
        cell = self.cells.snap(*(axis.ravel() for axis in np.meshgrid(middles(x), middles(y))))
        simulated = np.bincount(place, minlength=(len(edges) - 1) * units).reshape(-1, units)
        forecaster = cast(Any, self.forecaster)
        means: list[Floats] = []
        for low, high in pairwise(lead_spans(edges)):
            futures = forecaster.catalogues(edges[low], edges[high], paths, rng)
            image = futures.mean_counts((x, y)).ravel()
            span = np.bincount(cell[cell >= 0], image[cell >= 0], units).clip(LEAST_MEAN)
            trend = span / means[-1].mean(0) if means else np.ones(units)
            means.append(span * _shares(simulated[low:high], trend))
        return np.concatenate(means)


def _shares(simulated: Ints, trend: Floats) -> Floats:
    """Each bin's share of (bins, U) counts, pooled over the units with a similar `trend`."""
    group = np.unique(np.rint(_TRENDS_AN_OCTAVE * np.log2(trend)), return_inverse=True)[1]
    sums = np.stack([np.bincount(group, row) for row in simulated], 1)
    smoothed = np.stack([smoothed_totals(totals) for totals in sums], 1)
    return (smoothed / smoothed.sum(0))[:, group]
