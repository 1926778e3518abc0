"""The resolution of a table's times, and random times for events known less precisely than that."""

import logging
from collections import Counter
from dataclasses import replace

import numpy as np

from convhawkes.core.arrays import Bools, Floats
from convhawkes.data.events.rows import Rows
from convhawkes.data.records import rounding
from convhawkes.data.records.catalogue import Resolution

log = logging.getLogger(__name__)

_ALIKE = 1.11  # spans within this ratio count as equal: 31 / 28, the longest month to the shortest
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
    first, last = (
        others.min(),
        rounding.recorded_interval(others.max(keepdims=True), resolution)[1][0],
    )
    cut: Bools = (end - start > 1) & (start < last) & (end > first)
    return np.where(cut, start.clip(first), start), np.where(cut, end.clip(None, last), end)
