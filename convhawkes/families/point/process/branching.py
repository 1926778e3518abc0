"""Exact simulation of a cluster process by its branching structure, a generation at a time."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints, draw_columns
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.process.history import History, Paths, SampleRequest
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.process.triggering import Triggering
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.tensors import to_device

_BLOCK = 50_000  # parents, or proposed children, in hand at once
_RIPPLE = 1.01  # a sum of Gaussian nodes can stand this far above the largest value


class Branching:
    """Thinning: children are proposed at upper bounds of effect and gain, then some are kept."""

    def __init__(
        self,
        triggering: Triggering,
        effect: Surface,
        marks: MarkDistribution | None,
        draw: SampleRequest,
    ) -> None:
        self.triggering = triggering
        self.effect = effect
        self.marks = marks
        self.draw = draw
        peaks = torch.stack([factor.values.amax((0, 2, 3)) for factor in effect.factors])
        self.ceilings = peaks.prod(0).cpu().numpy() * _RIPPLE  # (G,)
        self.gains = triggering.lags.gain(np.array([draw.start]))

    def seed(self, history: History) -> Paths:
        """The children of real events, on every path."""
        born = []
        for parent, offset in self._proposals(history, self.draw.paths):
            path = self.draw.rng.integers(self.draw.paths, size=len(parent))
            born.append(self._bear(history[parent], offset, path))
        return Paths.joined(born)

    def children(self, parents: Paths) -> Paths:
        """The children of simulated events, each on its parent's path."""
        broods = self._proposals(parents, 1)
        return Paths.joined([self._bear(parents[j], b, parents.path[j]) for j, b in broods])

    def descend(self, first: Paths) -> Paths:
        """`first` and all its descendants, but none on a path that has reached the cap."""
        born = [first]
        waiting = [first]
        counts = np.bincount(first.path, minlength=self.draw.paths)
        while waiting:
            parents = waiting.pop(0)
            if len(parents) > _BLOCK:
                waiting.insert(0, parents[_BLOCK:])
            parents = parents[:_BLOCK]
            parents = parents[counts[parents.path] < self.draw.cap]
            brood = []
            for parent, offset in self._proposals(parents, 1):
                room = counts[parents.path[parent]] < self.draw.cap
                brood.append(self._within_cap(parents[parent[room]], offset[room], counts))
                if (counts[parents.path] >= self.draw.cap).all():
                    break
            if len(children := Paths.joined(brood)):
                born.append(children)
                waiting.append(children)
        return Paths.joined(born)

    def _within_cap(self, parents: Paths, offset: Ints, counts: Ints) -> Paths:
        children = self._bear(parents, offset, parents.path)
        added = np.bincount(children.path, minlength=len(counts))
        if (counts + added > self.draw.cap).any():
            children = children[np.argsort(children.path, kind="stable")]
            rank = np.arange(len(children)) - (added.cumsum() - added)[children.path]
            children = children[counts[children.path] + rank < self.draw.cap]
        counts += np.bincount(children.path, minlength=len(counts))
        return children

    def _proposals(self, parents: History, copies: int) -> Iterator[tuple[Ints, Ints]]:
        """Blocks of proposed children, as their parent and their offset density."""
        productivity = self.triggering.productivity(parents)
        masses = self.triggering.by_offset(productivity, self._shares(parents)[:, None])
        rates = masses[:, 0].cpu().numpy() * self.ceilings[self.triggering.groups] * copies
        cumulative = np.r_[0, rates.cumsum()]
        rng = self.draw.rng
        count = rng.poisson(cumulative[-1])
        for done in range(0, max(count, 1), _BLOCK):
            chosen = np.sort(rng.random(min(_BLOCK, count - done))) * cumulative[-1]
            yield np.divmod(np.searchsorted(cumulative, chosen, side="right") - 1, rates.shape[1])

    def _window(self, parents: History) -> Floats:
        """The least and the greatest lag inside the horizon, (2, N)."""
        return np.maximum(np.array([[self.draw.start], [self.draw.end]]) - parents.t, 0)

    def _shares(self, parents: History) -> Tensor:
        lags = to_device(self._window(parents), self.effect.values)
        before, after = self.triggering.lags.survival(lags)
        return (before - after) * to_device(self.gains, before)

    def _bear(self, parents: History, offset: Ints, path: Ints) -> Paths:
        """Propose one child of each parent, from the given offset density; return those kept."""
        triggering = self.triggering
        rng = self.draw.rng
        values = self.effect.values
        x, y = parents.x.copy(), parents.y.copy()
        for b in np.unique(offset):
            rows = np.flatnonzero(offset == b)
            for axis, place in enumerate((x, y)):
                share = to_device(rng.uniform(1e-16, 1, len(rows)), values)
                place[rows] += triggering.offsets[b].quantile(share, axis).cpu().numpy()
        chosen = torch.nn.functional.one_hot(to_device(offset, values), len(triggering.offsets))
        masses = triggering.by_lag(triggering.productivity(parents), chosen.double())
        cumulative = (masses * self._shares(parents)).cumsum(1).cpu().numpy()
        lag = draw_columns(cumulative, rng)
        low, high = self._window(parents)
        t = parents.t + triggering.lags.draw(lag, low, high, rng)

        group = triggering.groups[offset]
        index = np.arange(len(t))
        effect = self.effect.at(Events(t, x, y, t, index, index)).cpu().numpy()[index, group]
        gains = np.broadcast_to(triggering.lags.gain(t) / self.gains, cumulative.shape)
        kept = rng.random(len(t)) * self.ceilings[group] < effect * gains[index, lag]
        kept &= self.effect.basis.grid.contains(x, y) & (t < self.draw.end)
        count = int(kept.sum())
        mark = np.zeros(count) if self.marks is None else self.marks.draw(count, rng)
        children = Paths.drawn(t[kept], x[kept], y[kept], mark, path[kept])
        types = triggering.child_types(parents.type[kept], lag[kept], offset[kept], rng)
        return triggering.described(children, types, rng)
