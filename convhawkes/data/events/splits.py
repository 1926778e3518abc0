"""The observation window and its chronological splits. No edge cuts a recorded interval."""

import logging
from itertools import pairwise

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.records.catalogue import Resolution, Timeline
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.rounding import recorded_interval

log = logging.getLogger(__name__)

_EDGES = ("start", "train_start", "val_start", "test_start", "end")


def given_edges(data: DataSettings, clock: Clock) -> dict[str, float]:
    """The edges that the settings fix, in days."""
    edges = {
        name: float(clock.days(_year_as_date(value, clock), f"data.{name}")[0])
        for name in _EDGES
        if (value := getattr(data, name)) is not None
    }
    for early, late in pairwise(edges):
        if edges[early] > edges[late]:
            raise InputError(
                f"data.{early}={getattr(data, early)} comes after data.{late}="
                f"{getattr(data, late)}. Put them in the order {', '.join(_EDGES)}."
            )
    return edges


def _year_as_date(value: float | str, clock: Clock) -> float | str:
    return f"{value:.0f}-01-01" if clock.dated and value in range(1000, 3000) else value


def align_edges(edges: dict[str, float], resolution: Resolution, clock: Clock) -> dict[str, float]:
    """Move each edge that falls inside a recorded interval to that interval's end."""
    aligned = {}
    for name, edge in edges.items():
        start, end = (float(side[0]) for side in recorded_interval(np.array([edge]), resolution))
        aligned[name] = start if edge - start < 1e-8 else end
        if aligned[name] != start:
            log.info("data.%s moves to %s, between recorded times.", name, clock.label(end))
    return aligned


def end_of(t: Floats, resolution: Resolution) -> float:
    """The end of the last recorded interval, or just after the last exact time."""
    last = t.max(keepdims=True)
    return float(
        max(recorded_interval(last, resolution)[1][0], np.nextafter(last[0] + 1e-9, np.inf))
    )


def split_timeline(
    t: Floats, edges: dict[str, float], resolution: Resolution, clock: Clock
) -> Timeline:
    """Fill in the edges that are not given: 80/10/10 by count. `t` is the recorded times."""
    starts = np.sort(recorded_interval(t, resolution)[0])
    start = edges.get("start", min([float(starts[0]), *edges.values()]))
    end = edges.get("end", end_of(t, resolution))
    for name, edge in edges.items():
        if edge > end:
            raise InputError(
                f"data.{name}={clock.label(edge)} comes after the last event "
                f"({clock.label(t.max())}). Choose an earlier time, or set data.end."
            )
    train = edges.get("train_start", start)

    def cut(low: float, high: float, share: float) -> float:
        """The time that has `share` of the events in [low, high), at least one, before it."""
        inside = starts[slice(*np.searchsorted(starts, [low, high]))]
        if not len(inside):
            return high
        index = max(round(share * len(inside)), int(np.searchsorted(inside, inside[0], "right")))
        return float(inside[index]) if index < len(inside) else high

    val = edges.get("val_start")
    test = edges.get("test_start")
    if test is None:
        test = cut(train, end, 0.9) if val is None else cut(val, end, 0.5)
    if val is None:
        val = cut(train, test, 8 / 9) if "test_start" in edges else min(test, cut(train, end, 0.8))
    if not ((starts >= train) & (starts < val)).any():
        raise InputError(
            f"No events are left to train on between {clock.label(train)} and {clock.label(val)}; "
            f"they run from {clock.label(t.min())} to {clock.label(t.max())}. "
            "Move data.train_start, data.val_start or data.test_start."
        )
    return Timeline(start, train, val, test, end)
