"""Infers how times and places were rounded, and spreads (jitters) events to undo the rounding.

Events that share a time or a place make the likelihood unbounded, so each is moved to a uniform
draw from its recorded interval and square.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.records.catalogue import Resolution
from convhawkes.data.records.grid import Grid

MONTH, QUARTER, YEAR = 365.25 / 12, 365.25 / 4, 365.25
_CALENDAR_STEPS = (MONTH, QUARTER, YEAR)
_FORTNIGHT = 14.0
_HOUR, _MINUTE, _SECOND = 1 / 24, 1 / 1440, 1 / 86_400
_CLOCK_STEPS = (7.0, 1.0, *(m / 1440 for m in (360, 180, 60, 30, 15, 10, 5, 1)), _SECOND)
_DECIMAL_STEPS = (0.1, 0.01, 1e-3, 1e-4)
_SEVERAL = 8  # distinct times; fewer can fall on a coarse step by chance
_SLACK = 1e-9  # days; a hundred times the rounding error of a time
_SAMPLE = 20_000  # about how many values the inference looks at in a long column
_ATTEMPTS = 200  # rounds of rejection sampling; a place that all of them miss stays where it is


def infer_days(t: Floats, dated: bool, written: float = 0.0) -> float:
    """The resolution in days: the coarsest usual step on which 90% of times lie, or 0 if none.

    `written` is the period in days that the text itself implies, as 2024-03 implies a month.
    """
    t = np.sort(t)
    tied = _tied(t).mean() >= 0.01
    t = _sample(t)
    distinct = len(np.unique(t))
    calendar = (*_CALENDAR_STEPS, _FORTNIGHT) if dated else _DECIMAL_STEPS
    for step in sorted({*_CLOCK_STEPS, *calendar}, reverse=True):
        if step < _MINUTE and not tied:
            continue
        share = _share_on(t, step, dated)
        if step <= 1 or abs(written / step - 1) < 0.1:
            fits = share >= 0.9
        elif step in (_FORTNIGHT, QUARTER):  # by chance, every other week is one in two
            fits = share == 1 and distinct >= (4 if _is_crowded(t) else 2 * _SEVERAL)
        else:
            sure = _is_crowded(t) or distinct >= _SEVERAL // 2
            fits = share >= 0.9 if distinct >= _SEVERAL else share == 1 and sure
        if fits:
            return step
    return 0.0


def _share_on(t: Floats, step: float, dated: bool) -> float:
    start, end = recorded_interval(t, Resolution(step, 0, phase(t, step), dated))
    share = float(np.mean(_on_step(t - start, step)))
    if dated and step >= MONTH and not (t % 1).any():
        # A period may also be dated by its last day, or by one day of it such as the 15th.
        month = recorded_interval(t, Resolution(MONTH, 0, calendar=True))[0]
        day = np.rint((month - start) / MONTH) * 31 + t - month
        if (end - t == 1).all() or (np.ptp(day) == 0 and len(np.unique(t)) > 2):
            return 1.0
    return share


def _is_crowded(t: Floats) -> bool:
    """Whether there are two or more distinct times, with two or more events each on average."""
    return 2 <= len(np.unique(t)) <= len(t) / 2


def is_batched(t: Floats, x: Floats, step: float) -> bool:
    """Whether most events share a few exact instants across places, as satellite passes give."""
    if not 0 < step < _HOUR or _tied(np.sort(t)).mean() < 0.5:
        return False
    times = np.unique(t + 1j * x).real
    sizes = np.unique(times, return_counts=True)[1]
    rare = len(sizes) < 0.015 * np.ptp(t) / _MINUTE  # rarer than the full hours
    return bool(rare and np.ptp(t) > 2 and sizes[sizes >= 4].sum() > max(len(times) / 2, 20))


def phase(t: Floats, step: float) -> float:
    """The offset in days of the recorded times within a step, such as weekly records' weekday."""
    if step < _HOUR:
        return 0.0
    t = _sample(np.sort(t))
    crowded = _is_crowded(t)
    t = np.unique(t)
    seconds, counts = np.unique(np.round((t + _SLACK) % step / _SECOND), return_counts=True)
    for start in (seconds[np.argsort(-counts)[:2]] * _SECOND).tolist():
        lag = (t - start + _SLACK / 2) % step
        if (len(t) >= _SEVERAL or step > 1 or crowded) and np.mean(_on_step(lag, step)) >= 0.9:
            return start
    return 0.0


def _on_step(lag: Floats, step: float) -> Bools:
    # Local midnights written in UTC move by an hour with the seasons.
    seasonal = step == 1 and len(lag) >= 30 and np.abs(lag - _HOUR) < _SLACK
    return (np.abs(lag) < _SLACK) | seasonal


def is_full_precision(t: Floats) -> bool:
    """Whether times have digits below a millisecond, as computed ones do."""
    milliseconds = _sample(t) * 86_400_000
    return bool(np.mean(np.abs(milliseconds - np.rint(milliseconds)) > 0.01) > 0.5)


def infer_km(t: Floats, x: Floats, y: Floats, digit_km: float) -> float:
    """The resolution in km, from the share s of events whose place another event has too.

    It is 0 if s < 1%, and otherwise the s / 4 quantile of nearest-neighbour distances between
    distinct places, but at least `digit_km`, the length of the coordinates' last digit.
    """
    place = record_keys(x, y)
    # One sort serves twice: the high bits tell places apart, and the low bits times.
    events = np.sort(place << np.uint64(20) | record_keys(t) >> np.uint64(44))
    events = events[np.r_[True, events[1:] != events[:-1]]]  # a repeated row shows no rounding
    shared = _tied(events >> np.uint64(20)).mean()
    if shared < 0.01:
        return 0.0
    from scipy.spatial import KDTree  # slow to import

    first = np.flatnonzero(~pd.Index(place).duplicated())
    first = first[np.argsort(place[first])]
    if len(first) < 2:
        return digit_km
    places = np.c_[x[first], y[first]]
    nearest = KDTree(places, balanced_tree=False).query(_sample(places), k=2)[0][:, 1]
    # The more events share places, the coarser the gazetteer they were looked up in.
    return float(f"{max(digit_km, np.quantile(nearest, shared / 4)):.2g}")


def last_digit(values: Floats) -> float:
    """The largest power of ten of which nine values in ten are multiples."""
    values = _sample(np.sort(values))
    for step in 10.0 ** np.arange(3, -7, -1):
        steps = values / step
        if np.mean((np.abs(steps - np.rint(steps)) < 1e-4) & (np.abs(steps) > 0.5)) >= 0.9:
            return float(step)
    return 0.0


def recorded_interval(t: Floats, resolution: Resolution) -> tuple[Floats, Floats]:
    """The start and end of the recorded interval that holds each time."""
    step = resolution.days
    if step == 0:
        return t, t
    unit = (
        "M" if 28 < step <= 31 else "3M" if 91 < step <= 92 else "Y" if 365 <= step <= 366 else ""
    )
    if unit and resolution.calendar:
        days = np.floor(t + _SLACK).astype("datetime64[D]").astype(f"datetime64[{unit}]")
        start, end = (d.astype("datetime64[D]").astype(np.float64) for d in (days, days + 1))
        return start, end
    index = np.floor((t - resolution.phase + _SLACK) / step)
    return resolution.phase + index * step, resolution.phase + (index + 1) * step


def record_keys(*columns: Floats) -> Ints:
    """A 64-bit hash of each record, rounded to 8 decimals since file formats differ past that."""
    keys: Ints = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        keys = _mix(keys ^ (np.round(column, 8) + 0.0).view(np.uint64))
    return keys


def canonical_order(keys: Ints, *tie_breaks: Floats | Ints) -> tuple[Ints, Ints]:
    """An order that ignores the file's row order, and each row's rank among those with its key."""
    order = np.argsort(keys)
    tied = np.flatnonzero(_tied(keys[order]))
    rows = order[tied]
    order[tied] = rows[np.lexsort([rows, *(column[rows] for column in tie_breaks), keys[rows]])]
    repeats = np.zeros(len(keys), np.uint32)
    repeats[order[tied]] = np.arange(len(tied)) - np.searchsorted(keys[rows], keys[rows])
    return order, repeats


def uniforms(keys: Ints, repeat: Ints, seed: int, stream: int) -> Floats:
    """A Uniform[0, 1) draw for each record, hashed from its key so that no other row affects it."""
    salt = np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)
    return (_mix(_mix(keys ^ salt) + repeat.astype(np.uint64)) >> np.uint64(11)) * 2.0**-53


def spread_times(t: Floats, resolution: Resolution, u: Floats) -> Floats:
    start, end = recorded_interval(t, resolution)
    return start + u * np.maximum(end - start - 2 * _SLACK, 0)


def spread_discs(
    x: Floats, y: Floats, radius: Floats, grid: Grid, draw: Callable[[int], Floats]
) -> tuple[Floats, Floats]:
    """Draw each place uniformly from its disc within the region, by rejection sampling.

    `draw(stream)` gives a uniform number for each place.
    """
    new_x, new_y = x.copy(), y.copy()
    waiting = np.ones(len(x), bool)
    for stream in range(0, 2 * _ATTEMPTS, 2):
        u, v = draw(stream), draw(stream + 1)
        tried_x = _within(x, radius, grid.west, grid.east, u)
        tried_y = _within(y, radius, grid.south, grid.north, v)
        fits = (
            waiting
            & (np.hypot(tried_x - x, tried_y - y) <= radius)
            & grid.contains(tried_x, tried_y)
        )
        new_x[fits], new_y[fits] = tried_x[fits], tried_y[fits]
        waiting &= ~fits
        if not waiting.any():
            break
    return new_x, new_y


def _within(
    centre: Floats, reach: Floats | float, low: Floats | float, high: Floats | float, u: Floats
) -> Floats:
    low, high = np.maximum(centre - reach, low), np.minimum(centre + reach, high)
    return low + u * (high - low)


def spread_places(
    x: Floats, y: Floats, km: float, grid: Grid, u: Floats, v: Floats
) -> tuple[Floats, Floats]:
    """Draw each place uniformly from the square of side `km` around it, cut to the grid's box.

    A draw that falls outside the region is repeated within the recorded place's pixel.
    """

    def within(centre: Floats, low: Floats | float, high: Floats | float, u: Floats) -> Floats:
        return _within(centre, km / 2, low, high, u)

    new_x = within(x, grid.west, grid.east, u)
    new_y = within(y, grid.south, grid.north, v)
    astray: Bools = ~grid.contains(new_x, new_y)
    row, column = np.divmod(grid.pixel(x[astray], y[astray]), grid.shape[1])
    new_x[astray] = within(x[astray], grid.x_edges[column], grid.x_edges[column + 1], u[astray])
    new_y[astray] = within(y[astray], grid.y_edges[row], grid.y_edges[row + 1], v[astray])
    return new_x, new_y


def describe_days(days: float) -> str:
    if days == 0:
        return "exact"
    units = {"year": YEAR, "month": MONTH, "day": 1, "hour": _HOUR, "minute": _MINUTE}
    whole = (
        (name, size) for name, size in units.items() if round(days / size, 6) in range(1, 1000)
    )
    name, size = next(whole, ("second", _SECOND) if days < 1e-3 else ("day", 1))
    return f"{days / size:g} {name}{'' if round(days / size, 6) == 1 else 's'}"


def _tied(ordered: Floats | Ints) -> Bools:
    same = ordered[1:] == ordered[:-1]
    return np.r_[same, False] | np.r_[False, same]


def _sample(values: Floats) -> Floats:
    return values[:: max(1, len(values) // _SAMPLE)]


def _mix(keys: Ints) -> Ints:
    """The SplitMix64 finaliser."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))
