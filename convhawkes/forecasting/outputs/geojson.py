"""forecast.geojson for named units that have shapes, and areas.geojson."""

from dataclasses import replace
from pathlib import Path

from convhawkes.core.files import write_json
from convhawkes.core.settings.inference import PageSettings
from convhawkes.data.records.projection import LONLAT, PLANAR, Projection
from convhawkes.data.regions.node_areas import geojson
from convhawkes.forecasting.result.breakdown import tidied
from convhawkes.forecasting.result.forecast import Forecast


def write(forecast: Forecast, folder: Path, page: PageSettings) -> None:
    units = forecast.futures.units
    if units.projection is None:
        return
    if units.grid is None and units.shapes is not None:
        rows = tidied(forecast.breakdowns[0].table.sort_index())
        write_json(folder / "forecast.geojson", geojson(rows, list(units.shapes), units.projection))
    if (areas := forecast.by_area) and (polygons := forecast.request.areas):
        # The file's own polygons are written: a trip through the plane would tear those at 180°.
        located = replace(polygons, crs=polygons.crs or units.projection.crs)
        shapes = located.in_crs(PLANAR if units.projection.plane_crs is None else LONLAT)
        unchanged = Projection(PLANAR, None)
        features = geojson(tidied(areas.table), list(shapes[areas.table.index]), unchanged)
        write_json(folder / "areas.geojson", features)
