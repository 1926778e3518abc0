"""The files that every family's forecast is handed over in."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from convhawkes.core.files import write_csv, write_json
from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.data.records.projection import LONLAT, PLANAR, Projection, is_geographic
from convhawkes.data.regions.node_areas import geojson
from convhawkes.data.regions.polygons import Polygons
from convhawkes.forecasting.outputs.page import write_forecast_page
from convhawkes.forecasting.outputs.picture import draw_forecast
from convhawkes.forecasting.result.by_area import by_area
from convhawkes.forecasting.result.event_counts import points_within
from convhawkes.forecasting.result.outlook import Breakdown, Outlook, Units
from convhawkes.plots.context import Context
from convhawkes.plots.words import significant

_MEAN_DIGITS = 6  # so that the means add up to the total
_DIGITS = 4
_HOT_SPOTS = 10  # in forecast.json


def publish(
    outlook: Outlook,
    polygons: Polygons | None,
    settings: ForecastSettings,
    folder: Path,
    table: pd.DataFrame | None = None,
) -> dict[str, Any]:
    """Write the tables, the picture and the page, and return what forecast.json says of them.

    A family whose forecast.csv does not have a row for each unit gives it as `table`.
    """
    areas = None
    if polygons is not None:
        outlook, areas = by_area(outlook, polygons, settings)
        write_csv(folder / "areas.csv", tidied(areas.table))
        write_json(folder / "areas.geojson", _as_given(areas, polygons))
    own = outlook.by_unit()
    units = own.units
    if units.grid is not None:
        own = _named(own, areas)
    rows = own.table if units.grid else own.table.sort_index()
    write_csv(folder / "forecast.csv", tidied(rows if table is None else table))
    if units.grid is None and units.shapes is not None:
        assert units.projection is not None
        features = geojson(tidied(rows), list(units.shapes), units.projection)
        write_json(folder / "forecast.geojson", features)

    shown = [own] if areas is None else [own, areas]
    draw_forecast(folder / "forecast.png", outlook, shown)
    write_forecast_page(folder / "forecast.html", outlook, shown, settings)
    hot_spots = tidied(own.table.head(_HOT_SPOTS)).to_dict("records")
    return {
        "total": outlook.forecast.total,
        "start": outlook.clock.label(outlook.period[0]),
        "end": outlook.clock.label(outlook.period[1]),
        "paths": outlook.paths,
        **outlook.past_total(),
        **({"hot_spots": hot_spots} if units.grid else {}),
        "warnings": outlook.forecast.warnings,
    }


def tidied(table: pd.DataFrame) -> pd.DataFrame:
    """With no more digits than a forecast can support, and whole counts as whole numbers."""
    table = table.copy()
    for name, column in table.select_dtypes("float").items():
        if str(name).startswith("q") or (name == "recent" and not (column % 1).any()):
            table[name] = column.astype("Int64")
        elif name not in ("x", "y", "start", "end"):
            table[name] = significant(
                column.to_numpy(), _MEAN_DIGITS if name == "mean" else _DIGITS
            )
    return table


def _named(pixels: Breakdown, areas: Breakdown | None) -> Breakdown:
    """With each pixel's `place`, the `area` that holds its centre, and coordinates to a metre."""
    units = pixels.units
    assert units.grid is not None and units.projection is not None and units.box is not None
    table = pixels.table.round(dict.fromkeys("xy", _decimals(units)))
    centres = units.centres()[table.index]
    towns = Context.around(units.box, units.projection).towns
    if len(towns):
        table["place"] = towns.describe(centres, np.hypot(*units.grid.pixel_km) / 2)
    else:
        rough = table[["x", "y"]].round(_decimals(units) - 2).to_numpy().tolist()
        table["place"] = [f"x {x:.9g}, y {y:.9g}" for x, y in rough]
    if areas is not None:
        assert areas.units.shapes is not None
        reached = areas.table.dropna(subset="mean").index
        held = points_within(centres.T, areas.units.shapes[reached])
        names = np.full(len(table), "", object)
        names[held.row] = np.array(areas.units.names, object)[reached[held.col]]
        table["area"] = names
        if not len(towns):
            table["place"] = np.where(names == "", table["place"], names)
    return replace(pixels, table=table)


def _decimals(units: Units) -> int:
    assert units.grid is not None and units.projection is not None
    if units.projection.plane_crs is not None:
        return 5 if is_geographic(units.projection.crs) else 1
    return max(3, 2 - int(np.floor(np.log10(min(units.grid.pixel_km)))))


def _as_given(areas: Breakdown, polygons: Polygons) -> dict[str, Any]:
    """The file's own polygons in degrees: a trip through the plane would tear those at 180."""
    projection = areas.units.projection
    assert projection is not None
    located = replace(polygons, crs=polygons.crs or projection.crs)
    shapes = located.in_crs(PLANAR if projection.plane_crs is None else LONLAT)
    return geojson(tidied(areas.table), list(shapes[areas.table.index]), Projection(PLANAR, None))
