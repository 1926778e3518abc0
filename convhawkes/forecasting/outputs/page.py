"""forecast.html: one file with the total, its warnings, an interactive map and a ranking."""

from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import shapely

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.inference import PageSettings
from convhawkes.forecasting.result.breakdown import LAYERS, Breakdown
from convhawkes.forecasting.result.forecast import Forecast
from convhawkes.forecasting.result.futures import Futures
from convhawkes.plots import webmap
from convhawkes.plots.context import Context
from convhawkes.plots.html_report import write_page
from convhawkes.plots.webmap import WebMap
from convhawkes.plots.words import duration, moment, percent, significant

_HOT_SPOTS = 25
_MOST_TYPES = 8  # that have maps of their own
_MOST_ROWS = 500
_MOST_EVENTS = 5000
_HOVERED = ("mean", "q05", "q95", "probability", "recent", "usual", "change")


def write(forecast: Forecast, folder: Path, page: PageSettings) -> None:
    futures, mapped = forecast.futures, dict(islice(forecast.by_type.items(), _MOST_TYPES))
    shown = [breakdown for each in (forecast, *mapped.values()) for breakdown in each.breakdowns]
    units, past = futures.units, futures.recent
    layers = {key: name for key, name in LAYERS.items() if key != "change" or past.usual_days}
    drawn = None
    tiles = None
    credits = []
    if units.box is not None and units.projection is not None:
        chart = WebMap(units.box, units.projection)
        context = Context.around(units.box, units.projection)
        tiles = page.tiles.url if chart.globe else None
        credits = [*context.credits, webmap.CREDIT]
        drawn = chart.backdrop(context, units.streets) | {
            "region": chart.rings(futures.region) if units.grid else [],
            "sets": [_drawn(chart, breakdown, layers) for breakdown in shown],
            "events": chart.points(_recent_events(futures)) if page.show_events else [],
            "tiles": tiles,
            "tileCredit": page.tiles.credit,
            "period": duration(past.days),
        }
    write_page(
        folder / "forecast.html",
        "forecast.html",
        futures=futures,
        total=forecast.total,
        before=futures.recent_total(),
        period=duration(past.days),
        usual_period=duration(past.usual_days),
        record_end=moment(futures.clock, past.edges[-1]),
        history=_history(futures),
        rankings=[_ranking(breakdown) for breakdown in shown],
        nouns=[breakdown.units.noun for breakdown in forecast.breakdowns],
        types=[] if forecast.types is None else forecast.types.to_dict("records"),
        mapped_types=list(mapped),
        layers=layers,
        map=drawn,
        tile_host=_origin(tiles) if tiles else "",
        leaflet=webmap.leaflet() if drawn else None,
        credits=credits,
        most_events=_MOST_EVENTS,
        percent=percent,
    )


def _drawn(chart: WebMap, breakdown: Breakdown, layers: dict[str, str]) -> dict[str, Any]:
    """What the page's script needs to draw one breakdown. Every list is in order of rank."""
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
    """Rounded to three digits, with null for NaN, to keep the page small."""
    rounded = np.where(values % 1 == 0, values, significant(values, 3)).tolist()
    return [None if value != value else value or 0 for value in rounded]


def _ranking(breakdown: Breakdown) -> dict[str, Any]:
    table = breakdown.table
    count = _HOT_SPOTS if breakdown.units.grid else _MOST_ROWS
    rows = table.head(count).assign(label=breakdown.labels(count))
    return {"noun": breakdown.units.noun, "rows": rows.to_dict("records"), "of": len(table)}


def _recent_events(futures: Futures) -> Floats:
    """(N, 2) km: the latest of the last period. A model of cells knows only their centres."""
    past = futures.recent
    recent = np.flatnonzero(past.t >= past.edges[-1] - past.days)[-_MOST_EVENTS:]
    if past.places is not None:
        return past.places.T[recent]
    return futures.units.centres()[past.unit[recent]] if futures.units.grid else np.empty((0, 2))


def _history(futures: Futures) -> list[dict[str, Any]]:
    past = futures.recent
    starts = (moment(futures.clock, day) for day in past.edges)
    totals = past.totals()
    return [{"start": start, "events": n} for start, n in zip(starts, totals, strict=False)]


def _origin(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc}"
