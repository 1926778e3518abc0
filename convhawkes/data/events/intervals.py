"""How precisely a table's rows are known, and a random time and place for each within that."""

import logging
from collections import Counter
from dataclasses import replace

import numpy as np

from convhawkes.core.arrays import Bools, Floats
from convhawkes.data.events.rows import Rows
from convhawkes.data.records import rounding
from convhawkes.data.records.catalogue import AsRecorded, Events, Resolution
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection

log = logging.getLogger(__name__)

_ALIKE = 1.11  # spans within this ratio count as equal: 31 / 28, the longest month to the shortest
_DAY = 86_400  # seconds
_HEAPS = (60, 300, 600, 900, 1800, 3600)  # seconds to which people round a clock
_LEAST_HEAP = 1.3  # times the count that finer steps explain,
_STANDARD_ERRORS = 5.0  # plus this many standard errors
_ODD_HEAP = 10.0  # times the usual count in a minute of the day
_HEAPING_STREAM = 1000  # of random numbers, past those of `spread_discs`
_WITHIN = {
    "an hour": 1 / 23,
    "a day": 1,
    "a week": 7,
    "a month": 31,
    "a year": 366,
    "years": np.inf,
}


def time_resolution(rows: Rows, days: float | None) -> Resolution:
    """The resolution of the times: `days` if given, else inferred from the most precise rows."""
    span = rows.span[rows.events.row].astype(float)
    # A handful of sharper rows does not set the resolution, and neither do the vaguer.
    usual = float(np.quantile(span, 0.05, method="lower"))
    t = rows.events.t[span <= _ALIKE * usual]
    dated = rows.clock.dated
    if days is None:
        days = rounding.infer_days(t, dated, usual)
        if rows.crs and rounding.is_batched(rows.events.t, rows.events.x, days):
            days = 1.0
            log.warning(
                "Most events share their instant with others, as the detections of a satellite "
                "overpass do. That is when they were seen, so each is spread over its day. For "
                "another interval, set data.resolution.days."
            )
    return Resolution(days, 0.0, rounding.phase(t, days), dated, rounding.is_full_precision(t))


def widen_heaped_times(rows: Rows, resolution: Resolution, seed: int) -> None:
    """Where clocks heap on round minutes, draw for each row how coarsely it was rounded.

    A clock that is rounded to a step falls evenly on that step's multiples. So the count at a
    minute of the hour is a sum over the steps that divide it, which gives each step's weight, and
    each row's odds. Rows are then spread over their steps, and a steady process looks steady again.
    """
    unit = max(round(resolution.days * _DAY), 1)
    timed = rows.events[rows.span[rows.events.row] == 0]
    if not rows.clock.dated or not len(timed) or _HEAPS[-1] % unit:
        return
    second = np.rint(timed.t % 1 * _DAY).astype(np.int64)
    steps = np.array([unit, *(step for step in _HEAPS if step > unit and step % unit == 0)])
    slots = np.arange(0, _HEAPS[-1], unit)
    coarsest = ((slots[:, None] % steps == 0) * steps).argmax(1)
    level = coarsest[second % _HEAPS[-1] // unit]
    sizes = np.bincount(coarsest)
    heights = np.bincount(level, minlength=len(steps)) / sizes
    divides = steps[:, None] % steps == 0
    weights = np.r_[max(heights[0], 1e-9), np.zeros(len(steps) - 1)]
    for k in range(1, len(steps)):
        expected = divides[k] @ weights
        chance = _STANDARD_ERRORS * (1 + np.sqrt(2 * expected * sizes[k])) / sizes[k]
        weights[k] = (heights[k] - expected) * (heights[k] > _LEAST_HEAP * expected + chance)
    if not weights[1:].any():
        return
    keys = rounding.record_keys(timed.t, timed.x, timed.y)
    drawn = rounding.uniforms(keys, rounding.canonical_order(keys)[1], seed, _HEAPING_STREAM)
    odds = (divides * weights).cumsum(1)[level]
    step = steps[(odds < drawn[:, None] * odds[:, -1:]).sum(1)]
    # Some agencies write 00:01 or 23:59 for a clock that is not known.
    usual = weights[0] * max(60 // unit, 1) / 24 + 1
    odd = (level <= (unit < 60)) & (np.bincount(second // 60)[second // 60] > _ODD_HEAP * usual)
    step[odd & np.isin(second // 60, (1, 1439))] = _HEAPS[-1]

    rough = step > unit
    moved, rows.span = np.zeros(len(rows.span)), rows.span.astype(float)
    moved[timed.row[rough]] = (second % step)[rough] / _DAY
    rows.span[timed.row[rough]] = step[rough] / _DAY
    rows.events = replace(rows.events, t=rows.events.t - moved[rows.events.row])
    log.warning(
        "The clocks in %s heap on round minutes, so about %.0f%% of them were rounded, by up to %d "
        "minutes. Taken as exact, they would pass for triggering. To give all rows one precision, "
        "set data.resolution.days.",
        *(rows.used["time"][-1], 100 * rough.mean(), step.max() // 60),
    )


def draw_vague_times(rows: Rows, resolution: Resolution, seed: int) -> None:
    """For events whose interval is longer than the resolution, draw a time uniformly from it."""
    events = rows.events
    span = rows.span[events.row].astype(float)
    vague = span > _ALIKE * (resolution.days or span.min()) + 1e-9
    if not vague.any():
        return
    start = events.t[vague]
    end: Floats = start + span[vague]
    if rows.reported is not None:
        reported = rows.reported[events.row[vague]]
        end = np.where(reported >= start, np.minimum(end, reported), end)
    if vague.mean() < 0.5:
        start, end = _within_the_others(start, end, events.t[~vague], resolution)
    keys = rounding.record_keys(events.t[vague], events.x[vague], events.y[vague], span[vague])
    repeats = rounding.canonical_order(keys, events.mark[vague], events.node[vague])[1]
    t = events.t.copy()
    drawn = start + rounding.uniforms(keys, repeats, seed, 3) * (end - start)
    t[vague] = rounding.recorded_interval(drawn, resolution)[0]
    rows.events = replace(events, t=t)
    sizes = Counter(np.searchsorted(list(_WITHIN.values()), span[vague]).tolist())
    columns = [
        name for role in ("time", "until", "time_precision") for name in rows.used.get(role, [])
    ]
    log.warning(
        "Some times (%s) are known only roughly: %s. Each is spread over its own interval.",
        ", ".join(columns),
        ", ".join(f"{sizes[i]:,} to within {name}" for i, name in enumerate(_WITHIN) if sizes[i]),
    )


def _within_the_others(
    start: Floats, end: Floats, others: Floats, resolution: Resolution
) -> tuple[Floats, Floats]:
    """Clip intervals of over a day to the range of the precise times, so as not to extend it."""
    first = others.min()
    last = rounding.recorded_interval(others.max(keepdims=True), resolution)[1][0]
    cut: Bools = (end - start > 1) & (start < last) & (end > first)
    return np.where(cut, start.clip(first), start), np.where(cut, end.clip(None, last), end)


def spread_events(
    rows: Rows, projection: Projection | None, grid: Grid | None, resolution: Resolution, seed: int
) -> Events:
    """Project events to km, spread them over their resolution, and sort them by time."""
    events = rows.events
    keys = rounding.record_keys(events.t, events.x, events.y)
    order, repeats = rounding.canonical_order(
        keys, *events.features.T, events.type, events.mark, events.node
    )
    if count := np.count_nonzero(repeats):
        what = "time and place" if projection else "time"
        log.info("%s events repeat the %s of another; all are kept.", f"{count:,}", what)

    t, x, y = events.t, events.x, events.y
    if resolution.days:
        t = rounding.spread_times(t, resolution, rounding.uniforms(keys, repeats, seed, 0))
    if projection is not None and grid is not None:
        x, y = projection.to_km(x, y)
        x, y = x.clip(grid.west, grid.east), y.clip(grid.south, grid.north)
        radius = np.zeros(1) if rows.radius is None else rows.radius[events.row]
        wide = np.flatnonzero(radius > resolution.km / 2)
        centres = x[wide], y[wide]
        if resolution.km:
            u, v = (rounding.uniforms(keys, repeats, seed, stream) for stream in (1, 2))
            x, y = rounding.spread_places(x, y, resolution.km, grid, u, v)
        if len(wide):
            x[wide], y[wide] = rounding.spread_discs(
                *centres,
                radius[wide],
                grid,
                lambda stream: rounding.uniforms(keys[wide], repeats[wide], seed, 4 + stream),
            )
            log.warning(
                "%s places (%s) are known only roughly, to within %.3g km at worst. Each is "
                "spread over its own radius, within the region.",
                *(f"{len(wide):,}", rows.used["place_precision"][0], radius.max()),
            )
    return replace(events, t=t, x=x, y=y)[order[np.argsort(t[order], kind="stable")]]


def as_recorded(
    rows: Rows, projection: Projection | None, resolution: Resolution
) -> AsRecorded | None:
    spread = projection is not None and (resolution.km > 0 or rows.radius is not None)
    if not spread and rows.reported is None:
        return None
    events = rows.events[np.unique(rows.events.row, return_index=True)[1]]
    places = np.stack(projection.to_km(events.x, events.y)) if projection and spread else None
    if rows.reported is None:
        return AsRecorded(events.row, places, None)
    reported = rows.reported[events.row]
    given = ~np.isnan(reported)
    step = rounding.infer_days(reported[given], rows.clock.dated) if given.any() else 0.0
    coarse = replace(resolution, days=step, phase=0.0)
    reported[given] = rounding.recorded_interval(reported[given], coarse)[1]
    reported[reported < events.t] = np.nan
    if count := np.count_nonzero(np.isnan(reported)):
        log.warning(
            "%s rows have no time in data.columns.reported, or one before the event. They count "
            "as known at once, and say nothing of the delay.",
            f"{count:,}",
        )
    return AsRecorded(events.row, places, reported)
