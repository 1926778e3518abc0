"""The distribution of marks, which is the same at all times and places."""

from dataclasses import dataclass

import numpy as np

from convhawkes.core.arrays import Floats

_KNOTS = 512
_FURTHEST_EXTRAPOLATION = 3.0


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
        """Minus the log of the chance of a larger mark: the same for any unit or scale of marks."""
        scores = -np.log(self.shares[::-1].cumsum()[::-1] - self.shares / 2)
        if len(scores) == 1:
            return np.full(len(marks), scores[0])
        tail = min(int(np.searchsorted(scores, scores[-1] / 3)), len(scores) - 2)
        slope = (scores[-1] - scores[tail]) / (self.values[-1] - self.values[tail])
        beyond = np.clip(slope * (marks - self.values[-1]), 0, _FURTHEST_EXTRAPOLATION)
        return np.interp(marks, self.values, scores) + beyond

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.choice(self.values, count, p=self.shares)
