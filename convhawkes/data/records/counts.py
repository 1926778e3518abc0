"""Time bins, and counts by bin and unit (a cell or a district)."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.core.settings.lengths import YEAR_DAYS, parse_length
from convhawkes.data.records.catalogue import SPLITS, Catalogue, Split
from convhawkes.data.records.clock import Clock
from convhawkes.data.text.dates import calendar_months, month_starts

log = logging.getLogger(__name__)

PARTIAL_BIN = "in a partly observed first or last bin"
_FIRST_MONDAY = 4  # 1970-01-05
_ROUNDING = 1e-9  # days; keeps a time on an edge from falling into the bin before
_CHANCE_GAPS = 5  # a Poisson process waits five mean gaps less than once in a hundred


@dataclass(frozen=True)
class Bins:
    """Consecutive time bins, unbounded in both directions. Bin 0 starts at `origin`."""

    clock: Clock
    origin: float
    days: float  # a bin's length; the mean length for calendar months
    months: int = 0  # calendar months in a bin; 0 for bins of one length

    @classmethod
    def parse(cls, text: str, clock: Clock, start: float) -> Self:
        """Bins of `data.bin`, of which bin 0 holds `start`.

        Dated weeks begin on Monday, and months fill years from January. Other bins count from
        the midnight before `start`.
        """
        if (length := parse_length(text)) is None:
            raise InputError(f"data.bin={text} is not a time bin. Write it like 6h, 1D, 1W or 1M.")
        if length.months:
            if not clock.dated:
                raise InputError(
                    f"data.bin={text} needs dates, but the times are plain numbers. "
                    "Give a length in days, such as data.bin=30D."
                )
            bins = cls(clock, 0.0, float(length), length.months)
        else:
            anchor = math.floor(start)
            if clock.dated and text.strip()[-1] in "wW":
                anchor -= (anchor - _FIRST_MONDAY) % 7
            bins = cls(clock, float(anchor), float(length))
        return bins.starting_at(int(bins.index(start)))

    def starting_at(self, index: int) -> Self:
        """The same bins, renumbered so that bin `index` becomes bin 0."""
        return replace(self, origin=float(self.start(index)))

    def start(self, index: Any) -> Floats:
        """When each numbered bin starts, in days."""
        if not self.months:
            return self.origin + np.asarray(index) * self.days
        return month_starts(calendar_months(self.origin) + np.asarray(index) * self.months)

    def edges(self, first: int, last: int) -> Floats:
        """The edges of bins `first` to `last - 1`, which may lie in the future."""
        return self.start(np.arange(first, last + 1))

    def index(self, t: Any) -> Ints:
        """The bin that holds each time."""
        t = np.asarray(t) + _ROUNDING
        if self.months:
            return (calendar_months(t) - calendar_months(self.origin)) // self.months
        return np.floor((t - self.origin) / self.days).astype(np.int64)

    def first_after(self, t: Any) -> Ints:
        """The first bin that starts at or after each time."""
        return self.index(np.asarray(t) - 2 * _ROUNDING) + 1

    def nearest_edge(self, t: float) -> int:
        index = int(self.index(t))
        return index + int(t > self.edges(index, index + 1).mean())

    def spanning(self, first: int, days: float) -> int:
        """How many whole bins from `first` come closest to `days`; at least one."""
        count = max(self.nearest_edge(float(self.start(first)) + days) - first, 1)
        covered = float(self.start(first + count) - self.start(first))
        if not math.isclose(covered, days, rel_tol=1e-6):
            log.info("horizon=%g is rounded to whole bins: %g days.", days, covered)
        return count

    def weekday(self, index: Any) -> Ints:
        """The day on which each bin starts: 0 is Monday, or day 0 of plain numbers."""
        monday = _FIRST_MONDAY if self.clock.dated else 0
        return (np.floor(self.start(index) + _ROUNDING).astype(np.int64) - monday) % 7

    def season(self, index: Any) -> Floats:
        """How far through the year each bin's middle lies, from 0 to 1."""
        middle = (self.start(index) + self.start(np.asarray(index) + 1)) / 2
        return middle / YEAR_DAYS % 1

    @property
    def period(self) -> int:
        """The seasonal period in bins: a day for bins under a day, a week for days, else a year."""
        cycle = 1 if self.days < 1 else 7 if self.days == 1 else YEAR_DAYS
        return max(round(cycle / self.days), 1)

    def covered(self, first: int, last: int, since: float, until: float) -> Floats:
        """The share of each of bins `first` to `last - 1` that lies in [since, until]."""
        edges = self.edges(first, last)
        return np.diff(edges.clip(since, until)) / np.diff(edges)

    def label(self, index: int) -> str:
        return self.clock.label(float(self.start(index)))


@dataclass(frozen=True)
class Counts:
    """Counts in bins 0 to T - 1. Bins before `splits[0]` are history only."""

    values: Ints  # (T, U)
    bins: Bins
    splits: tuple[int, ...]  # the first bin of train, val and test
    dropped: dict[str, int]  # rows left out, by reason
    # (3, N), for events reported late: their bin, unit, and the first bin to start after the report
    late: Ints | None = None
    unobserved: Bools | None = None  # (T, U): counts that are not known, for which `values` has 0

    def __len__(self) -> int:
        return len(self.values)

    def window(self, split: Split) -> tuple[int, int]:
        """The split's bins, [first, last), which may be none."""
        edges = (*self.splits, len(self))
        index = SPLITS.index(split)
        return edges[index], edges[index + 1]

    def split(self, split: Split) -> Ints:
        return self.values[slice(*self.window(split))]

    def before(self, origin: int) -> Self:
        """The bins before `origin`, with nothing held out."""
        unobserved = None if self.unobserved is None else self.unobserved[:origin]
        splits = self.splits[0], origin, origin
        return replace(self, values=self.values[:origin], splits=splits, unobserved=unobserved)

    def emptied(self) -> Self:
        """The same bins and units, without any count."""
        return replace(self, values=self.values[:0], late=None, unobserved=None)

    @property
    def observed(self) -> Bools:
        """(T, U): which counts are known."""
        if self.unobserved is None:
            return np.broadcast_to(True, self.values.shape)
        return ~self.unobserved

    def filled(self) -> Self:
        """With each unknown count interpolated in time, for a rule that needs every bin's.

        Past a unit's first or last known count, that count holds. `unobserved` stays.
        """
        if self.unobserved is None:
            return self
        values = self.values.copy()
        for unit in np.flatnonzero(self.unobserved.any(0) & self.observed.any(0)):
            known = np.flatnonzero(self.observed[:, unit])
            values[:, unit] = np.rint(np.interp(np.arange(len(self)), known, values[known, unit]))
        return replace(self, values=values)

    def known_at(self, origin: int) -> Self:
        """The bins before `origin`, without the events still unreported when that bin began."""
        past = self.before(origin)
        if self.late is None:
            return past
        index, unit, known = self.late
        unknown = (index < origin) & (known > origin)
        values = past.values.copy()
        np.subtract.at(values, (index[unknown], unit[unknown]), 1)
        return replace(past, values=values, late=self.late[:, known <= origin])


def count_events(
    catalogue: Catalogue, unit: Ints, units: int, bins: Bins, data: DataSettings, limits: Limits
) -> Counts:
    """Count events in the bins that were observed whole. Events of a negative unit are skipped.

    An event whose mark is NaN stands for a row without a count. Its bin and unit are unobserved,
    unless they have events from other rows.

    Where `data.start` or `data.end` is unset, a first or last bin counts as whole if its stretch
    outside the timeline is at most five mean gaps between events, and so may be empty by chance.
    """
    timeline = catalogue.timeline
    t = catalogue.events.t
    slack = min(_CHANCE_GAPS * (timeline.end - timeline.start) / max(len(t), 1), bins.days)
    start = timeline.start - (slack if data.start is None else 0)
    end = timeline.end + (slack if data.end is None else 0)
    first = int(bins.index(timeline.start))
    first += int(bins.start(first) < start - _ROUNDING)
    bins = bins.starting_at(first)
    length = int(min(bins.index(end), bins.index(timeline.end - 2 * _ROUNDING) + 1))
    if length < 1:
        raise InputError(
            f"The events, from {catalogue.clock.label(timeline.start)} to "
            f"{catalogue.clock.label(timeline.end)}, cover no whole bin. Choose a shorter data.bin."
        )
    if catalogue.resolution.days > 1.1 * bins.days:
        log.warning(
            "Times are recorded to %g days, so which bin of %g days an event falls in is chance. "
            "Choose a longer data.bin.",
            *(catalogue.resolution.days, bins.days),
        )
    limits.check("cell_bins", length * units, "Choose a longer data.bin or larger cells")

    index = bins.index(t)
    inside, blank = (unit >= 0) & (index >= 0) & (index < length), np.isnan(catalogue.events.mark)
    placed, kept = (unit >= 0) & ~blank, inside & ~blank
    values = np.zeros((length, units), np.int32)
    np.add.at(values, (index[kept], unit[kept]), 1)
    unobserved = None
    if (blank := blank & inside).any():
        unobserved = np.zeros(values.shape, bool)
        unobserved[index[blank], unit[blank]] = values[index[blank], unit[blank]] == 0
        log.info("%s counts are unobserved, and left out of the fit.", f"{unobserved.sum():,}")
    dropped = dict(catalogue.dropped)
    if partial := int(placed.sum() - kept.sum()):
        dropped[PARTIAL_BIN] = partial
        log.info(
            "Left out %s events %s; whole bins run from %s to %s. If those bins were observed "
            "whole, say so with data.start and data.end.",
            *(f"{partial:,}", PARTIAL_BIN, bins.label(0), bins.label(length)),
        )
    times = (timeline.train_start, timeline.val_start, timeline.test_start)
    edges = np.clip([bins.nearest_edge(time) for time in times], 0, length)
    edges[0] *= data.train_start is not None
    late = None
    if (reported := catalogue.reported(catalogue.events)) is not None:
        known = bins.first_after(np.fmax(reported, t))
        late = np.stack([index, unit, known])[:, kept & (known > index + 1)]
    return Counts(values, bins, tuple(edges.tolist()), dropped, late, unobserved)


def split_bins(bins: Bins, length: int, data: DataSettings) -> tuple[int, ...]:
    """`Counts.splits` for a ready table of counts: the given times, else 80/10/10 by bins."""

    def edge(name: str, default: int) -> int:
        if (time := getattr(data, name)) is None:
            return default
        nearest = bins.nearest_edge(float(bins.clock.days(time, f"data.{name}")[0]))
        return min(max(nearest, 0), length)

    train = edge("train_start", 0)
    tenth = (length - train) // 10
    test = edge("test_start", max(length - tenth, edge("val_start", 0)))
    val = edge("val_start", test - min(tenth, (test - train) // 2))
    if not train < val <= test:
        raise InputError(
            "data.train_start, data.val_start and data.test_start must be in that order and leave "
            f"a bin to train on; the bins run from {bins.label(0)} to {bins.label(length)}."
        )
    return train, val, test
