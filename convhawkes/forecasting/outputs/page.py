"""forecast.html: one file with the total, its warnings, an interactive map and a ranking."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.inference import PageSettings
from convhawkes.forecasting.result.breakdown import LAYERS, Breakdown
from convhawkes.forecasting.result.forecast import Forecast
from convhawkes.forecasting.result.futures import Futures
from convhawkes.plots import webmap
from convhawkes.plots.context import Context
from convhawkes.plots.html_report import write_page
from convhawkes.plots.webmap import WebMap
from convhawkes.plots.words import duration, number, percent, significant

_MOST_PIXELS = 250_000  # in all the maps of types and periods together
_MOST_PARTS = 40
_MOST_ROWS = 500
_MOST_EVENTS = 5000
_HOVERED = ("mean", "q05", "q95", "probability", "recent", "usual", "change")
_NOTABLE = 0.1  # a relative difference from usual
_STRETCH = 4  # periods, if the last alone does not explain the forecast


class _Part(NamedTuple):
    """One choice of the page's menu."""

    label: str
    forecast: Forecast
    coloured_as: Forecast  # periods share one key, so that their maps can be compared


def write(forecast: Forecast, folder: Path, page: PageSettings) -> None:
    futures, parts = forecast.futures, _parts(forecast, page.noun)
    units, past = futures.units, futures.recent
    layers = {key: name.format(page.noun) for key, name in LAYERS.items()}
    if not past.usual_days:
        del layers["change"]
    tables = [each.table for part in parts for each in part.forecast.breakdowns]
    if min(table["probability"].min() for table in tables) > 0.99:
        del layers["probability"]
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
            "sets": [each for part in parts for each in _drawn(chart, part, layers, parts[0])],
            "events": chart.points(_recent_events(futures)) if page.show_events else [],
            "tiles": tiles,
            "tileCredit": page.tiles.credit,
        }
    starts = list(map(futures.moment, futures.edges[:-1]))
    write_page(
        folder / "forecast.html",
        "forecast.html",
        futures=futures,
        title=page.title,
        noun=page.noun,
        reason=_reason(forecast, page.noun),
        total=forecast.total,
        before=futures.recent_total(),
        period=duration(past.days),
        usual_period=duration(past.usual_days),
        record_end=futures.moment(past.edges[-1]),
        history=_history(futures),
        rankings=[each for part in parts for each in part.forecast.rankings],
        nouns=[breakdown.units.noun for breakdown in forecast.breakdowns],
        types=[] if forecast.types is None else forecast.types.to_dict("records"),
        parts=[part.label for part in parts],
        periods=forecast.periods.assign(start=starts).to_dict("records"),
        layers=layers,
        map=drawn,
        tile_host="{0.scheme}://{0.netloc}".format(urlsplit(tiles)) if tiles else "",
        leaflet=webmap.leaflet() if drawn else None,
        credits=credits,
        most_rows=_MOST_ROWS,
        most_events=_MOST_EVENTS,
        percent=percent,
    )


def _parts(forecast: Forecast, noun: str) -> list[_Part]:
    """All events over the horizon; then, as far as the page can hold them, each type and period."""
    futures = forecast.futures
    room = min(_MOST_PIXELS // len(forecast.by_unit), _MOST_PARTS)
    parts = [_Part(f"All {noun}", forecast, forecast)]
    parts += [_Part(name, own, own) for name, own in islice(forecast.by_type.items(), room)]
    count = len(forecast.periods)
    if 1 < count <= room + 1 - len(parts) and (forecast.request.step or not futures.units.grid):
        periods = [Forecast.of(futures.of_period(k), forecast.request) for k in range(count)]
        busiest = periods[int(forecast.periods["mean"].argmax())]
        parts += [_Part(f"From {futures.moment(p.futures.edges[0])}", p, busiest) for p in periods]
    return parts


def _drawn(
    chart: WebMap, part: _Part, layers: dict[str, str], first: _Part
) -> Iterator[dict[str, Any]]:
    """What the page's script needs to draw each breakdown. Every list is in order of rank.

    Pixels borrow their names from the `first` part, to keep the page small.
    """
    own = part.forecast
    sets = zip(own.breakdowns, own.rankings, part.coloured_as.breakdowns, strict=True)
    for breakdown, ranking, coloured_as in sets:
        units, table = breakdown.units, breakdown.table
        at = chart.points(np.nan_to_num(units.centres()[ranking.table.index]))
        drawn = {
            "each": units.each,
            "period": duration(own.futures.recent.days),
            "names": None if units.grid and part is not first else breakdown.labels(),
            "values": {name: _listed(table[name].to_numpy(np.float64)) for name in _HOVERED},
            "shades": {layer: _key(coloured_as, layer) for layer in layers},
        }
        if units.grid is not None:
            peaks = table.index.get_indexer(ranking.table.index).tolist()
            drawn |= {"grid": chart.pixels(units.grid), "pixels": table.index.tolist()}
            yield drawn | {"at": at, "peaks": peaks, "spots": ranking.table["place"].tolist()}
            continue
        assert units.shapes is not None
        shapes = units.shapes[table.index]
        shapes[table["mean"].isna()] = None
        points = [None if shape is None else point for point, shape in zip(at, shapes, strict=True)]
        yield drawn | {"at": points, "rings": list(map(chart.rings, shapes))}


def _reason(forecast: Forecast, noun: str) -> str:
    """How the forecast differs from usual, what in the record goes with that, and where."""
    mean, before = forecast.total["mean"], forecast.futures.recent_total()
    usual, recent = before["usual"], before["recent"]
    if not usual > 0 or np.isnan(recent):
        return ""
    last = f"the last {duration(forecast.futures.recent.days)}"
    had = f"{last} had {number(recent)} {noun}, against the usual {number(usual)}"
    if abs(mean / usual - 1) < _NOTABLE:
        return f"The forecast is close to usual; {had}."
    sign = np.sign(mean - usual)
    size = f"{mean / usual:.1f} times" if mean > 2 * usual else f"{abs(mean / usual - 1):.0%} "
    size += "" if mean > 2 * usual else "above" if sign > 0 else "below"
    stretch = forecast.futures.recent.totals()[-_STRETCH:]
    if sign * (recent / usual - 1) > _NOTABLE:
        why = f"as {had}"
    elif sign * (stretch.mean() / usual - 1) > _NOTABLE:
        why = f"as the last {len(stretch)} such periods averaged {number(stretch.mean())} {noun}"
    else:
        why = f"although {had}: it goes by the longer record and the calendar"
    places = forecast.rankings[-1]
    change = (sign * places.table["change"]).set_axis(places.labels()).nlargest(2)
    leading = change.index[change > _NOTABLE * abs(mean - usual)]
    where = f" The largest {'rise' if sign > 0 else 'fall'} is in {', then '.join(leading)}."
    return f"The forecast is {size} usual, {why}." + where * bool(len(leading))


def _key(breakdown: Breakdown, layer: str) -> dict[str, Any]:
    shades = breakdown.shades(layer)
    return asdict(shades) | {"labels": shades.labels(layer == "probability")}


def _listed(values: Floats) -> list[Any]:
    """Rounded to three digits, with null for NaN, to keep the page small."""
    rounded = np.where(values % 1 == 0, values, significant(values, 3)).tolist()
    return [None if value != value else value or 0 for value in rounded]


def _recent_events(futures: Futures) -> Floats:
    """(N, 2) km: the latest of the last period. A model of cells knows only their centres."""
    past = futures.recent
    recent = np.flatnonzero(past.t >= past.edges[-1] - past.days)[-_MOST_EVENTS:]
    if past.places is not None:
        return past.places.T[recent]
    return futures.units.centres()[past.unit[recent]] if futures.units.grid else np.empty((0, 2))


def _history(futures: Futures) -> list[dict[str, Any]]:
    past = futures.recent
    starts = map(futures.moment, past.edges)
    totals = past.totals()
    return [{"start": start, "events": n} for start, n in zip(starts, totals, strict=False)]
