"""How a future's events hang together: in short-lived clusters, and in parts that drift.

Both leave each event's own distribution as it is, so futures have the forecast's mean exactly.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.point.horizon.drift import Drift
from convhawkes.families.point.horizon.fitted_record import FittedRecord
from convhawkes.families.point.horizon.record import Record
from convhawkes.families.point.horizon.window_maps import WindowMaps, pick
from convhawkes.families.point.process.history import Paths
from convhawkes.families.point.process.marks import UNMARKED, MarkDistribution
from convhawkes.families.point.process.triggering import short_lived_days

_MOST_CHILDREN = 0.9  # as a share of the events
_CANDIDATES = 64  # earlier events among which a child's parent is drawn; it bounds a cluster's size


@dataclass(frozen=True)
class Clusters:
    marks: MarkDistribution
    productivity: Floats  # of each mark
    masses: Floats  # (A, B) mean children from each short-lived rate and width
    rates: Floats  # (A,) per day
    widths: Floats  # (B,) km
    drift: Drift

    @classmethod
    def of(cls, fitted: FittedRecord, record: Record) -> Self:
        history, horizon = fitted.latest, fitted.end - record.now
        short = record.rates * min(short_lived_days(record.now - record.first), horizon) > 1
        masses = fitted.triggering.masses(fitted.some).mean(0).numpy() * short[:, None] + 1e-12
        masses *= min(_MOST_CHILDREN / masses.sum(), 1)
        marks = fitted.model.domain.marks or UNMARKED
        order = np.argsort(history.mark)
        children = record.offspring.sum(2).numpy()[order] @ short + 1e-12
        productivity = np.interp(marks.values, history.mark[order], children)
        drift = Drift.of(record, horizon, 1 / (1 - masses.sum()))
        return cls(marks, productivity, masses, record.rates, fitted.triggering.widths, drift)

    def sample(
        self, counts: Ints, days: Floats, maps: WindowMaps, rng: np.random.Generator
    ) -> Paths:
        """Events for (paths, L) `counts`, in windows of these lengths. `t` is in windows.

        Each is an immigrant, or the child of one drawn before it in its path and window. A lag that
        passes the window's end goes on from its start.
        """
        group = np.repeat(np.arange(counts.size), counts.ravel())
        path, window = np.divmod(group, counts.shape[1])
        mark = rng.choice(len(self.productivity), len(group), p=self.marks.shares)
        parent = self._parents(group, self.productivity[mark], rng)
        placed = parent < 0
        parts = self.drift.shares(len(counts), rng)
        part = pick(parts, path[placed], rng.random(placed.sum()))
        phase, cell = rng.random(len(group)), np.empty_like(group)
        places, along = np.empty((2, len(group))), (part + rng.random(len(part))) / parts.shape[1]
        cell[placed] = maps.quantile(window[placed], along, rng)
        places[:, placed] = maps.scatter(cell[placed], rng)
        waiting = np.flatnonzero(~placed)
        while len(waiting):  # a generation at a time
            ready = placed[parent[waiting]]
            born, waiting = waiting[ready], waiting[~ready]
            of, placed[born] = parent[born], True
            kernel = pick(self.masses.reshape(1, -1), 0 * born, rng.random(len(born)))
            a, b = np.divmod(kernel, len(self.widths))
            phase[born] = (phase[of] + rng.exponential(1 / self.rates[a]) / days[window[born]]) % 1
            moved = maps.step(window[born], cell[of], places[:, of], self.widths[b], rng)
            cell[born], places[:, born] = moved
        return Paths.drawn(window + phase, places[0], places[1], self.marks.values[mark], path)

    def _parents(self, group: Ints, productivity: Floats, rng: np.random.Generator) -> Ints:
        """An earlier event of the same group, drawn by its productivity; -1 for an immigrant."""
        index, cumulative = np.arange(len(group)), np.r_[0, productivity.cumsum()]
        first = np.maximum(np.searchsorted(group, group), index - _CANDIDATES)
        child = np.flatnonzero((index > first) & (rng.random(len(group)) < self.masses.sum()))
        drawn, parent = rng.uniform(cumulative[first[child]], cumulative[child]), 0 * index - 1
        parent[child] = (
            np.searchsorted(cumulative, drawn, "right").clip(first[child] + 1, child) - 1
        )
        return parent
