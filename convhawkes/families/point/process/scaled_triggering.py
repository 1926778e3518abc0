"""Any model's triggering, with each parent's masses scaled by its type and its features."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints, draw_columns
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.process.history import History, Paths
from convhawkes.families.point.process.kinds import Kinds
from convhawkes.families.point.process.triggering import Reduce, Triggering
from convhawkes.kernels.tensors import to_device


@dataclass(eq=False)
class ScaledTriggering(Triggering):
    inner: Triggering
    kinds: Kinds
    child: int | None = None  # the type of the children that count; None for all

    def __post_init__(self) -> None:
        self.lags, self.offsets = self.inner.lags, self.inner.offsets

    @property
    def groups(self) -> Ints:
        return self.inner.groups

    def factors(self, parents: Events) -> Floats:
        """(N, A, B)"""
        return self._by_type[parents.type] * self.kinds.by_features(parents)

    def productivity(self, parents: History) -> Tensor:
        """(N, A B): the masses themselves."""
        masses = self.inner.masses(self.inner.productivity(parents))
        return (masses * to_device(self.factors(parents), masses)).flatten(1)

    def masses(self, productivity: Tensor) -> Tensor:
        return productivity.unflatten(1, self._by_type.shape[1:])

    def by_width(
        self, history: History, points: Events, reduce: Reduce, factors: Tensor | None = None
    ) -> list[Tensor]:
        scale = torch.as_tensor(self.factors(history), device=self.lags.device)
        scale = scale if factors is None else scale * factors
        return self.inner.by_width(history, points, reduce, scale)

    def short_lived(self, days: float) -> Self:
        return replace(self, inner=self.inner.short_lived(days))

    def of_type(self, child: int) -> Self:
        return replace(self, child=child)

    def described(self, events: Paths, types: Ints, rng: np.random.Generator) -> Paths:
        return replace(events, type=types, features=self.kinds.drawn_features(types, rng))

    def child_types(self, parents: Ints, lag: Ints, offset: Ints, rng: np.random.Generator) -> Ints:
        return draw_columns(self.kinds.pairs[parents, :, lag, offset].cumsum(1), rng)

    @cached_property
    def _by_type(self) -> Floats:
        pairs = self.kinds.pairs
        return pairs.sum(1) if self.child is None else pairs[:, self.child]
