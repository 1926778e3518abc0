"""From roads and events to cells, the travel times between them, and counts in each."""

import logging
from dataclasses import replace

import numpy as np

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.data.records.counts import Bins, Counts, count_events
from convhawkes.data.roads.cells import REASONS, Cells, anchor_cells, plain_cells, road_cells
from convhawkes.data.roads.street_network import RoadNetwork, read_network, roads_miss_events
from convhawkes.data.roads.travel import Travel, cached_road_travel, crow_kmh, straight_travel

log = logging.getLogger(__name__)


def lay_cells(
    catalogue: Catalogue, roads: RoadsSettings, limits: Limits
) -> tuple[Cells, RoadNetwork | None]:
    """Cells along the roads; without `roads.path`, over the whole region."""
    projection = catalogue.projection
    region = catalogue.grid
    assert projection is not None and region is not None
    if roads.path is None:
        return plain_cells(region, roads.cell_km, limits), None
    network, lines = read_network(roads, projection, region)
    cells = road_cells(network, region, roads.cell_km, roads.snap_km, limits)
    if not (cells.snap(catalogue.events.x, catalogue.events.y) >= 0).any():
        raise roads_miss_events(lines, projection, region)
    return cells, network


def travel_times(
    cells: Cells, network: RoadNetwork | None, roads: RoadsSettings, limits: Limits
) -> Travel:
    centres = cells.centres()
    kmh = roads.walk_kmh if roads.mode == "walk" else roads.default_kmh
    if network is not None:
        network, anchors = anchor_cells(network, cells)
        travel = cached_road_travel(network.graph(), anchors, centres, roads.cutoff, limits)
        # At the roads' own pace, straight lines reach about as many cells.
        kmh = crow_kmh(travel, centres) or kmh
    if network is None or roads.distance == "straight":
        log.info("Travel is in straight lines, at %.1f km/h.", kmh)
        travel = straight_travel(centres, kmh, roads.cutoff, limits)
    neighbours = np.diff(travel.starts) - 1
    log.info(
        "%s cells of %g km. Within %g s each reaches %.1f others on average; %d reach none.",
        *(f"{len(cells):,}", roads.cell_km, roads.cutoff, neighbours.mean(), sum(neighbours == 0)),
    )
    if np.median(neighbours) == 0:
        log.warning("Most cells reach no other. Raise roads.cutoff_seconds.")
    return travel


def count_in_cells(
    catalogue: Catalogue, cells: Cells, settings: TrainSettings, bins: Bins | None = None
) -> Counts:
    """Count events by cell and bin (`bins`, else `data.bin`), and warn of those in no cell."""
    events = catalogue.events
    cell = cells.snap(events.x, events.y)
    left_out = {why: int((cell == code).sum()) for code, why in REASONS.items() if code in cell}
    if (cell < 0).all():
        raise InputError(f"No event of {catalogue.source} lies near the model's roads.")
    if left_out:
        tally = ", ".join(f"{count:,} {why}" for why, count in left_out.items())
        log.warning("Events left out, of %s: %s.", f"{len(events):,}", tally)
    if moved := int((cell != cells.holding(events.x, events.y)).sum()):
        log.info("%s events in cells without roads count in the nearest road's.", f"{moved:,}")
    if catalogue.resolution.km > 1.1 * cells.grid.pixel_km[0]:
        log.warning(
            "Places are recorded to %g km, so which cell an event falls in is partly chance. "
            "Raise roads.cell_km, or set data.resolution.km.",
            catalogue.resolution.km,
        )
    bins = bins or Bins.parse(settings.data.bin or "1D", catalogue.clock, catalogue.timeline.start)
    catalogue = replace(catalogue, dropped=catalogue.dropped | left_out)
    return count_events(catalogue, cell, len(cells), bins, settings.data, settings.limits)
