"""Reporting delays by Lynden-Bell's estimator, and imputation of the events not yet reported.

    P(delay <= d) = product over observed delays d_i > d of (1 - 1 / n_i)

n_i counts the reports with delay <= d_i <= age, which corrects for right truncation. Without
the times of the reports, a dip at the end of a steady record is put down to delay.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import SomeEvents
from convhawkes.data.records.counts import Counts

_MOSTLY_KNOWN = 0.9  # the reported share below which events of an age count as recent
_DIP_DAYS = 10  # the longest dip that is put down to delay; in longer periods, two of them
_STEADY_PERIODS = (10, 56)  # the fewest and most before a dip, which say what is usual
_STEADY = 0.2  # a steady record's standard deviation, at most, as a share of its mean
_DIP_ERRORS = 3.5  # standard errors by which a dip falls short
_AGES = 200  # steps of the grid on which the missing share is integrated


@dataclass(frozen=True)
class Delays:
    """The distribution of the delay. By default there is none."""

    days: Floats = field(default_factory=lambda: np.empty(0))  # increasing
    shares: Floats = field(default_factory=lambda: np.ones(1))  # the CDF before, between and after
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, t: Floats, reported: Floats | None, now: float, resolution: float = 0.0) -> Self:
        """Estimate it from the events at `t` that were `reported` by `now`."""
        if reported is None:
            period = max(resolution, 1.0)
            edges = now - period * np.arange(_STEADY_PERIODS[1] + _DIP_DAYS, -1, -1)
            whole = edges[edges >= t[0] - resolution] if len(t) else edges[:1]
            return cls.of_dip(np.diff(np.searchsorted(t, whole)), period)
        known = reported <= now
        days = np.sort((reported - t)[known].clip(0))
        too_young = np.searchsorted(np.sort(now - t[known]), days)
        # The half keeps one early report with no peers from ruling out all shorter delays.
        at_risk = np.maximum(np.arange(1, len(days) + 1) - too_young, 1) + 0.5
        return cls(days, np.r_[np.cumprod(1 - 1 / at_risk[::-1])[::-1], 1])

    @classmethod
    def of_dip(cls, totals: Floats, period: float) -> Self:
        """From consecutive totals of `period` days each: none, unless only the last fall short."""
        best, shares = _DIP_ERRORS, np.empty(0)
        for length in range(1, int(np.clip(_DIP_DAYS / period, 2, _DIP_DAYS)) + 1):
            before, last = totals[:-length][-_STEADY_PERIODS[1] :], totals[-length:]
            if len(before) < max(_STEADY_PERIODS[0], 2 * length):
                break
            cycle = 7 if period == 1 and len(before) >= 28 else 1  # weekdays, given four of each
            phase = np.arange(len(before) + length) % cycle
            means = np.bincount(phase[:-length], before) / np.bincount(phase[:-length])
            spread = (before - means[phase[:-length]]).std(ddof=cycle)
            spread, usual = max(spread, np.sqrt(means.mean() + 1)), means[phase[-length:]]
            errors = (usual - last).sum() / spread / np.sqrt(length + length**2 / len(before))
            still_low = usual[-1] - last[-1] > 2 * spread or usual[-1] < 2 * spread
            if spread < _STEADY * means.mean() and errors > best and still_low:
                falling = isotonic_regression((last + 1) / (usual + 1), increasing=False)
                best, shares = errors, falling.x.clip(max=1)
        if not len(shares):
            return cls()
        warning = (
            f"The record was steady, but its last {len(shares) * period:.3g} day(s) hold only "
            f"{shares.mean():.0%} of the usual events. They are taken as not yet fully reported. "
            "Set data.columns.reported to the column that says when each event became known, or "
            "forecast from an earlier start. If the fall is real, set it to the time column."
        )
        return cls(period * np.arange(1, len(shares) + 1), np.r_[shares[::-1], 1], (warning,))

    def known(self, age: Floats) -> Floats:
        """The share of events that have been reported at each age, in days."""
        return self.shares[np.searchsorted(self.days, age, side="right")]

    def mean_known(self, ages: Floats) -> Floats:
        """The mean of `known` between consecutive ages, along their last axis."""
        days = np.r_[0, self.days]
        missing = np.interp(ages, days, np.r_[0, (np.diff(days) * (1 - self.shares[:-1])).cumsum()])
        return 1 - abs(np.diff(missing)) / np.maximum(abs(np.diff(ages)), 1e-12)


def completed_events(events: SomeEvents, delays: Delays, now: float) -> SomeEvents:
    """The events known at `now`, and copies of recent ones at the times of those missing."""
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


def count_delays(counts: Counts, origin: int) -> Delays:
    """As they were known when bin `origin` began."""
    known, days = counts.known_at(max(origin, 0)), counts.bins.days
    if known.late is None or origin < 1:
        return Delays.of_dip(known.filled().values.sum(1), days)
    late, _, first_knowing = known.late
    prompt = np.repeat(np.arange(origin), known.values.sum(1) - np.bincount(late, minlength=origin))
    in_bins = Delays.of(np.r_[prompt, late], np.r_[prompt, first_knowing - 1], origin - 1)
    return replace(in_bins, days=in_bins.days * days)


def completed_counts(counts: Counts, origin: int) -> Counts:
    """The counts known when bin `origin` began, plus missing ones at each unit's recent rate."""
    if not len((delays := count_delays(counts, origin)).days):
        return counts
    known = counts.known_at(origin)
    shares = delays.known((origin - 0.5 - np.arange(origin)) * counts.bins.days)
    recent = np.count_nonzero(shares < _MOSTLY_KNOWN) + 1
    rates = known.values[-recent:].sum(0) / shares[-recent:].sum()
    missing = np.outer(1 - shares, rates) * known.observed
    whole = np.diff(np.round(missing.cumsum()), prepend=0).reshape(missing.shape)
    return replace(counts, values=known.values + whole.astype(known.values.dtype), late=None)
