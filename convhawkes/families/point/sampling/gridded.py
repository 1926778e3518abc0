"""From simulated catalogues to the futures of a forecast: counts and means by period and pixel."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Catalogue, Events
from convhawkes.families.point.model.given import Domain
from convhawkes.families.point.process.history import Paths
from convhawkes.families.point.sampling import csep
from convhawkes.families.point.sampling.area import CELLS_ACROSS_A_POLYGON, Area
from convhawkes.families.point.sampling.catalogues import SimulatedCatalogues
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.event_counts import RecentCounts, SimulatedCounts
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.result.units import Units


def gridded_futures(
    simulated: SimulatedCatalogues,
    edges: Floats,
    area: Area,
    catalogue: Catalogue,
    domain: Domain,
    request: ForecastRequest,
) -> Futures:
    """Count the events that fall in `area`, in the periods between `edges`."""
    grid = area.grid
    drawn, recorded = area.inside(simulated.events), area.inside(catalogue.events)
    means = [area.on_pixels(simulated.mean_counts(area.edges, each)) for each in pairwise(edges)]
    subpixel_means = fine_means = None
    if request.areas is not None:
        cells = grid.refined(max(CELLS_ACROSS_A_POLYGON // max(grid.shape), 1))
        subpixel_means = simulated.mean_counts((cells.x_edges, cells.y_edges)) * cells.mask
    if request.fine:
        split = 1 if domain.covariates is None else domain.covariates.split(grid)
        fine = Area.of(grid.refined(split), area.shape)
        fine_means = fine.on_pixels(simulated.mean_counts(fine.edges))
    as_csep = csep.catalogues(catalogue, domain.marks, drawn, request) if request.csep else None

    def counted(drawn: Paths, recorded: Events) -> dict[str, Any]:
        now, before = (grid.pixel(events.x, events.y) for events in (drawn, recorded))
        return {
            "draws": SimulatedCounts.of_events(drawn, drawn.path, now, edges, request),
            "recent": RecentCounts.of_events(catalogue, recorded, before, edges),
        }

    futures = Futures(
        catalogue.source,
        catalogue.clock,
        Units("pixel", catalogue.projection, grid),
        edges,
        np.reshape(means, (len(means), -1)),
        **counted(drawn, recorded),
        warnings=simulated.warnings,
        region=area.outline,
        subpixel_means=subpixel_means,
        fine_means=fine_means,
        catalogues=as_csep,
        capped_paths=simulated.capped,
    )
    by_type = {}
    for k, name in enumerate(catalogue.types):
        share = simulated.type_shares[:, k]  # type: ignore[index]
        own = counted(drawn[drawn.type == k], recorded[recorded.type == k])
        if subpixel_means is not None:
            own["subpixel_means"] = subpixel_means * share[grid.pixel(*cells.centres())]
        by_type[name] = replace(futures, means=futures.means * share, **own)
    return replace(futures, by_type=by_type)
