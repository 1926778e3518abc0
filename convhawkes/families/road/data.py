"""What a road model on streets is fitted to: cells, their travel times and their counts."""

import logging
from dataclasses import dataclass, replace

import pandas as pd

from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.columns.column_names import may_matter
from convhawkes.data.columns.coordinates import has_places
from convhawkes.data.districts.series import CovariateSeries, read_known
from convhawkes.data.events.read_catalogue import read_catalogue
from convhawkes.data.formats.tables import read_table
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.data.records.counts import Counts
from convhawkes.data.records.projection import PLANAR
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.data.roads.cell_counts import count_in_cells, lay_cells, travel_times
from convhawkes.data.roads.cells import Cells
from convhawkes.data.roads.town import TOWN
from convhawkes.data.roads.travel import Travel
from convhawkes.families.road import example
from convhawkes.families.road.settings import RoadModelSettings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RoadDomain:
    """All that the model needs of the map, so that a checkpoint needs no road file."""

    catalogue: Catalogue  # without its events: the clock, projection and region of the user's file
    cells: Cells
    travel: Travel
    rasters: RasterStack | None
    detection: CovariateSeries | None = None


def is_by_district(settings: TrainSettings, events: pd.DataFrame | None) -> bool:
    """Given a matrix or polygons; or, given no streets, rows that have districts or no places."""
    data, roads = settings.data, settings.roads
    source = data.path if events is None else events
    if roads.matrix or data.areas:
        return True
    if source is None or roads.path or roads.distance == "straight":
        return False
    table = read_table(source, "data.path", data, may_matter, settings.limits)
    return bool(data.columns.node) or not has_places(table, data)


def read_counts(settings: TrainSettings, events: pd.DataFrame | None) -> tuple[RoadDomain, Counts]:
    """Read `events`, else the file, else the simulated town."""
    data = settings.data
    roads = settings.roads
    limits = settings.limits
    if events is None and data.path is None:
        if roads.path not in (None, TOWN):
            raise InputError("roads.path needs events on those roads. Add data.path=FILE.")
        log.info("These events are simulated. Give data.path and roads.path to use your own.")
        known = {"crs": PLANAR, "time_format": "days", "start": data.start or 0}
        events = example.example_table(settings.seed)
        data = data.model_copy(update=known)
        roads = roads.model_copy(update={"path": TOWN})
    elif roads.path is None and roads.distance == "road":
        raise InputError(
            f"model={settings.model.name} needs a street map. Add roads.path=FILE "
            f"(roads.path={TOWN} for the simulated town), or roads.distance=straight. For "
            "districts, add data.areas or data.columns.node."
        )
    catalogue = read_catalogue(
        data,
        size=settings.raster.size,
        seed=settings.seed,
        limits=limits,
        table=events,
        blanks=True,
    )
    cells, network = lay_cells(catalogue, roads, limits)
    counts = count_in_cells(catalogue, cells, settings)
    travel = travel_times(cells, network, roads, limits)
    rasters = None
    if settings.raster.paths:
        # Imported here, as rasterio would slow `load`.
        from convhawkes.data.rasters.read_rasters import read_rasters

        rasters = read_rasters(settings.raster, replace(catalogue, grid=cells.grid), limits=limits)
        if rasters is not None and len(rasters.values) > 1:
            log.info("The baseline takes the images' mean over the training period.")
    options = settings.model
    assert isinstance(options, RoadModelSettings)
    if options.population:
        raise InputError("model.population is for districts. For cells, give it in raster.paths.")
    detection = None
    if options.detection:  # by period, for all cells as one
        detection = read_known(options.detection, "detection", ("all",), counts, settings)
        detection = replace(detection, values=detection.values.repeat(len(cells), 1))
    return RoadDomain(catalogue.without_events(), cells, travel, rasters, detection), counts
