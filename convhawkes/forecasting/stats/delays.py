"""Reporting delays by Lynden-Bell's estimator, and imputation of the events not yet reported.

    P(delay <= d) = product over observed delays d_i > d of (1 - 1 / n_i)

n_i counts the reports with delay <= d_i <= age, which corrects for right truncation.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import SomeEvents
from convhawkes.data.records.counts import Counts

_MOSTLY_KNOWN = 0.9  # the reported share below which events of an age count as recent
_AGES = 200  # steps of the grid on which the missing share is integrated


@dataclass(frozen=True)
class Delays:
    """The distribution of the delay. By default there is none."""

    days: Floats = field(default_factory=lambda: np.empty(0))  # increasing
    shares: Floats = field(default_factory=lambda: np.ones(1))  # the CDF before, between and after

    @classmethod
    def of(cls, t: Floats, reported: Floats | None, now: float) -> Self:
        """Estimate it from the events at `t` that were `reported` by `now`."""
        if reported is None:
            return cls()
        known = reported <= now
        days = np.sort((reported - t)[known].clip(0))
        too_young = np.searchsorted(np.sort(now - t[known]), days)
        # The half keeps one early report with no peers from ruling out all shorter delays.
        at_risk = np.maximum(np.arange(1, len(days) + 1) - too_young, 1) + 0.5
        return cls(days, np.r_[np.cumprod(1 - 1 / at_risk[::-1])[::-1], 1])

    def known(self, age: Floats) -> Floats:
        """The share of events that have been reported at each age, in days."""
        return self.shares[np.searchsorted(self.days, age, side="right")]


def completed_events(events: SomeEvents, reported: Floats | None, now: float) -> SomeEvents:
    """The events reported by `now`, and copies of recent ones at the times of those missing."""
    if reported is None:
        return events
    delays = Delays.of(events.t, reported, now)
    events = events[~(reported > now)]
    if not len(delays.days):
        return events
    reach = delays.days[np.searchsorted(delays.shares[1:], _MOSTLY_KNOWN)]
    ages = np.linspace(0, reach, _AGES + 1)
    missing = 1 - delays.known((ages[:-1] + ages[1:]) / 2)
    recent = np.flatnonzero(events.t > now - reach)
    count = round(len(recent) * missing.sum() / max(_AGES - missing.sum(), 1))
    evenly_spaced = np.linspace(0, missing.sum(), count + 2)
    times = now - np.interp(evenly_spaced, np.r_[0, missing.cumsum()], ages)
    copies = np.random.default_rng(0).choice(recent, count)
    both = replace(events[np.r_[np.arange(len(events)), copies]], t=np.r_[events.t, times[1:-1]])
    return both[np.argsort(both.t, kind="stable")]


def completed_counts(counts: Counts, origin: int) -> Counts:
    """The counts known when bin `origin` began, plus missing ones at each unit's recent rate."""
    if counts.late is None or origin < 1:
        return counts
    known = counts.known_at(origin)
    assert known.late is not None
    late, _, first_knowing = known.late
    bins = np.arange(origin)
    prompt = np.repeat(bins, known.values.sum(1) - np.bincount(late, minlength=origin))
    delays = Delays.of(np.r_[prompt, late], np.r_[prompt, first_knowing - 1], origin - 1)
    shares = delays.known(origin - 1.0 - bins)
    recent = np.count_nonzero(shares < _MOSTLY_KNOWN) + 1
    rates = known.values[-recent:].sum(0) / shares[-recent:].sum()
    missing = np.outer(1 - shares, rates)
    whole = np.diff(np.round(missing.cumsum()), prepend=0).reshape(missing.shape)
    return replace(counts, values=known.values + whole.astype(known.values.dtype), late=None)
