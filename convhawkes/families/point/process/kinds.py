"""What was learned about types and features, as checkpoints store it."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats, Ints, draw_columns
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.surfaces.past_density import Density


@dataclass(frozen=True)
class FeatureEffect:
    """A feature cuts parents into C classes: its categories or its ranges, and last the missing."""

    cuts: Floats  # (C - 2,) the least value of each class but the first
    factors: Floats  # (C, A, B) on a parent's masses, by lag density and offset density
    typical: Floats  # (C,) a value in each class
    counts: Floats  # (K, C) training events, by type

    @staticmethod
    def classes(values: Floats, cuts: Floats) -> Ints:
        return np.where(np.isnan(values), len(cuts) + 1, np.searchsorted(cuts, values, "right"))

    def at(self, values: Floats) -> Floats:
        return self.factors[self.classes(values, self.cuts)]


@dataclass(frozen=True)
class Kinds:
    """For K types, or 1 without a column of them. A parent of unknown type takes the last row."""

    pairs: Floats  # (K + 1, K, A, B) on a parent's masses, by its type and its child's
    shares: Floats  # (K, S) of each term of the model's own background
    offspring: Floats | None = None  # (K, K, A) children of a training parent, by lag density
    short_lived: Floats | None = None  # (3, K, K) the short-lived ones, and their 90% interval
    density: Density | None = None  # with each type's own background in place of the widths
    features: tuple[FeatureEffect, ...] = ()

    def by_features(self, parents: Events) -> Floats:
        """(N, A, B), or 1: the product of the features' factors."""
        each = (effect.at(parents.features[:, f]) for f, effect in enumerate(self.features))
        return reduce(np.multiply, each, np.ones(1, np.float32))

    def drawn_features(self, types: Ints, rng: np.random.Generator) -> Floats:
        """(N, F): each feature on its own, as the training events of each type had it."""
        values = np.empty((len(types), len(self.features)))
        for f, effect in enumerate(self.features):
            cumulative = (effect.counts + 1e-9 * effect.counts.sum(0)).cumsum(1)[types]
            values[:, f] = effect.typical[draw_columns(cumulative, rng)]
        return values

    def without(self, feature: int) -> Self:
        effects = list(self.features)
        effects[feature] = replace(effects[feature], factors=np.ones_like(effects[feature].factors))
        return replace(self, features=tuple(effects))

    def coarsened(self, grid: Grid) -> Self:
        return replace(self, density=self.density and self.density.flattened(grid))
