"""The distribution of marks, which is the same at all times and places."""

from dataclasses import dataclass

import numpy as np

from convhawkes.core.arrays import Floats

_KNOTS = 512  # most distinct values that are kept
_TAIL_SHARE = 0.02  # of the marks: the largest, to which an exponential tail is fitted
_FURTHEST_EXTRAPOLATION = 3.0  # past the largest mark, in e-foldings of the tail


@dataclass(frozen=True)
class MarkDistribution:
    values: Floats  # increasing
    shares: Floats

    @classmethod
    def of(cls, marks: Floats) -> "MarkDistribution":
        """The empirical law, on knots that grow denser toward the rare large marks."""
        ranks = np.geomspace(1, len(marks), _KNOTS).round().astype(np.int64)
        values = np.unique(np.sort(marks)[-ranks])
        counts = np.bincount(np.searchsorted(values, marks, side="right") - 1)
        return cls(values, counts / len(marks))

    def score(self, marks: Floats) -> Floats:
        """-log P(a larger mark), with ties counting half. It does not depend on the marks' unit."""
        scores = -np.log(self.shares[::-1].cumsum()[::-1] - self.shares / 2)
        if len(scores) == 1:
            return np.full(len(marks), scores[0])
        tail = min(int(np.searchsorted(scores, scores[-1] / 3)), len(scores) - 2)
        slope = (scores[-1] - scores[tail]) / (self.values[-1] - self.values[tail])
        beyond = np.clip(slope * (marks - self.values[-1]), 0, _FURTHEST_EXTRAPOLATION)
        return np.interp(marks, self.values, scores) + beyond

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.choice(self.values, count, p=self.shares)

    def with_tail(self, marks: Floats, rng: np.random.Generator) -> Floats:
        """Drawn marks, with the largest moved onto an exponential tail of the same ranks.

        For magnitudes that is Gutenberg and Richter's law, so they can pass the largest seen.
        """
        above = self.shares[::-1].cumsum()[::-1]
        first = int(np.count_nonzero(above >= _TAIL_SHARE)) - 1
        if first == len(self.values) - 1:
            return marks
        excess = self.values[first:] - self.values[first]
        scale = excess @ self.shares[first:] / above[first]
        knot = np.searchsorted(self.values, marks)
        chance = (above[knot] - rng.random(len(marks)) * self.shares[knot]) / above[first]
        tail = self.values[first] - scale * np.log(np.maximum(chance, 1e-12))
        highest = self.values[-1] + _FURTHEST_EXTRAPOLATION * scale
        return np.where(knot >= first, np.minimum(tail, highest), marks)


UNMARKED = MarkDistribution(np.zeros(1), np.ones(1))
