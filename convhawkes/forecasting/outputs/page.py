"""forecast.html: one file with the total, its warnings, an interactive map and a ranking."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import shapely

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.forecasting.result.outlook import LAYERS, Breakdown, Outlook
from convhawkes.plots import webmap
from convhawkes.plots.context import Context
from convhawkes.plots.html_report import write_page
from convhawkes.plots.webmap import WebMap
from convhawkes.plots.words import duration, moment, percent, significant

_HOT_SPOTS = 25
_MOST_ROWS = 500
_MOST_EVENTS = 5000
_HOVERED = ("mean", "q05", "q95", "probability", "recent", "usual", "change")


def write_forecast_page(
    path: Path, outlook: Outlook, shown: Sequence[Breakdown], settings: ForecastSettings
) -> None:
    """`shown` is the model's own units, then any areas."""
    units = outlook.units
    past = outlook.past
    layers = {key: name for key, name in LAYERS.items() if key != "change" or past.usual_days}
    drawn = None
    tiles = None
    credits = []
    if units.box is not None and units.projection is not None:
        chart = WebMap(units.box, units.projection)
        context = Context.around(units.box, units.projection)
        tiles = settings.tiles.url if chart.globe else None
        credits = [*context.credits, webmap.CREDIT]
        drawn = chart.backdrop(context, units.streets) | {
            "region": chart.rings(outlook.region) if units.grid else [],
            "sets": [_drawn(chart, breakdown, layers) for breakdown in shown],
            "events": chart.points(_recent_events(outlook)) if settings.show_events else [],
            "tiles": tiles,
            "tileCredit": settings.tiles.credit,
            "period": duration(past.days),
        }
    write_page(
        path,
        "forecast.html",
        outlook=outlook,
        total=outlook.forecast.total,
        before=outlook.past_total(),
        period=duration(past.days),
        usual_period=duration(past.usual_days),
        record_end=moment(outlook.clock, past.edges[-1]),
        history=_history(outlook),
        rankings=[_ranking(breakdown) for breakdown in shown],
        layers=layers,
        map=drawn,
        tile_host=_origin(tiles) if tiles else "",
        leaflet=webmap.leaflet() if drawn else None,
        credits=credits,
        most_events=_MOST_EVENTS,
        percent=percent,
    )


def _drawn(chart: WebMap, breakdown: Breakdown, layers: dict[str, str]) -> dict[str, Any]:
    """Everything is in the order of rank."""
    units = breakdown.units
    table = breakdown.table
    drawn = {
        "each": units.each,
        "names": breakdown.labels(),
        "values": {column: _listed(table[column].to_numpy(np.float64)) for column in _HOVERED},
        "shades": {layer: _key(breakdown, layer) for layer in layers},
    }
    if units.grid is not None:
        return drawn | {
            "grid": chart.pixels(units.grid),
            "pixels": table.index.tolist(),
            "at": chart.points(units.centres()[table.index[:_HOT_SPOTS]]),
        }
    assert units.shapes is not None
    shapes = units.shapes[table.index]
    shapes[table["mean"].isna()] = None
    centres = units.centres()[table.index]
    at = zip(chart.points(np.nan_to_num(centres)), shapely.is_missing(shapes), strict=True)
    return drawn | {
        "rings": list(map(chart.rings, shapes)),
        "at": [None if missing else point for point, missing in at],
    }


def _key(breakdown: Breakdown, layer: str) -> dict[str, Any]:
    shades = breakdown.shades(layer)
    return asdict(shades) | {"labels": shades.labels(layer == "probability")}


def _listed(values: Floats) -> list[Any]:
    """As short as JSON can have them."""
    rounded = np.where(values % 1 == 0, values, significant(values, 3)).tolist()
    return [None if value != value else value or 0 for value in rounded]


def _ranking(breakdown: Breakdown) -> dict[str, Any]:
    table = breakdown.table
    count = _HOT_SPOTS if breakdown.units.grid else _MOST_ROWS
    rows = table.head(count).assign(label=breakdown.labels(count))
    return {"noun": breakdown.units.noun, "rows": rows.to_dict("records"), "of": len(table)}


def _recent_events(outlook: Outlook) -> Floats:
    """(N, 2) km: the latest of the last period. A model of cells knows only their centres."""
    tally = outlook.past.tally
    recent = np.flatnonzero(tally.when >= outlook.past.edges[-1] - outlook.past.days)[
        -_MOST_EVENTS:
    ]
    if tally.places is not None:
        return tally.places.T[recent]
    return outlook.units.centres()[tally.unit[recent]] if outlook.units.grid else np.empty((0, 2))


def _history(outlook: Outlook) -> list[dict[str, Any]]:
    past = outlook.past
    starts = (moment(outlook.clock, day) for day in past.edges)
    totals = past.totals()
    return [{"start": start, "events": n} for start, n in zip(starts, totals, strict=False)]


def _origin(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc}"
