"""A Poisson cluster process of the short-lived kernels, with a given mean in time and space."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.model.multiscale.mixture import Mixture
from convhawkes.families.point.process.history import Paths, SampleRequest
from convhawkes.families.point.process.marks import UNMARKED, MarkDistribution

_MOST_BRANCHING = 0.9  # the kernels are scaled down to at most this branching ratio
_NOISE_PATHS = 400  # simulated to estimate the scatter that clustering gives the total
_NOISE_EVENTS = 300  # on each; the noise of larger totals is scaled from it


@dataclass(frozen=True)
class Clusters:
    """Simulated parents have the average crowding of their mark, so the mean is linear."""

    marks: MarkDistribution
    masses: Floats  # (marks, B, A) mean children
    rates: Floats  # (A,) per day
    widths: Floats  # (B,) km

    @classmethod
    def of(cls, mixture: Mixture, marks: MarkDistribution | None, effects: Floats) -> Self:
        """`effects`: (B,) the mean effect on the children from each width."""
        design, marks = mixture.design, marks or UNMARKED
        crowding = design.unit_counts[..., -1] + 1e-9
        crowding /= crowding.sum(1, keepdims=True)
        productivity = mixture.productivity_at_knots(marks.values).sum(1) * crowding.ravel()
        masses = np.einsum("vc,bca,b->vba", productivity, mixture.weights.cpu().numpy(), effects)
        masses *= _MOST_BRANCHING / max(marks.shares @ masses.sum((1, 2)), _MOST_BRANCHING)
        return cls(marks, masses, design.rates, design.widths)

    def immigrants(self, edges: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """Immigrants between `edges` whose clusters add up to `wanted`; and the counts they give.

        The counts exceed `wanted` only where it falls faster than clusters die out.
        """
        # All generations together are again a mixture of exponentials.
        root = np.sqrt(self._by_rate * self.rates)
        decays, modes = np.linalg.eigh(np.diag(self.rates) - np.outer(root, root))
        totals = (root @ modes) ** 2 / decays
        first, given, pending = np.zeros(len(wanted)), np.zeros(len(wanted)), 0 * totals
        for k, days in enumerate(np.diff(edges)):
            spent = -np.expm1(-decays * days)
            later = totals * spent / (decays * days)
            size = 1 + (totals - later).sum()
            first[k] = max(wanted[k] - pending @ spent, 0) / size
            given[k] = first[k] * size + pending @ spent
            pending = pending * (1 - spent) + first[k] * later
        return first, given

    def noise(self, edges: Floats, first: Floats, counts: Floats, start: float) -> Floats:
        """Draws of (total - mean) / sqrt(mean) from `start` on."""
        scale = min(_NOISE_EVENTS / counts.sum(), 1)
        draw = SampleRequest(
            start, edges[-1], _NOISE_PATHS, 100 * _NOISE_EVENTS, np.random.default_rng(0)
        )
        generations = self._generations(edges, first, np.full(draw.paths, scale), draw)
        paths = np.concatenate([path[t >= start] for t, path, *_ in generations])
        mean = scale * counts[edges[:-1] >= start].sum()
        return (np.bincount(paths, minlength=draw.paths) - mean) / mean**0.5

    def sample(
        self,
        edges: Floats,
        first: Floats,
        grid: Grid,
        shares: Floats,
        levels: Floats,
        draw: SampleRequest,
    ) -> Paths:
        """`shares`: of the cells of `grid`. `levels`: a factor on each path."""
        rng = draw.rng
        born: list[Paths] = []
        for t, path, mark, parent, width in self._generations(edges, first, levels, draw):
            if born:
                x, y = _step(grid, shares, born[-1].x[parent], born[-1].y[parent], width, rng)
            else:
                x, y = _scatter(grid, _choose(shares.cumsum(), len(t), rng), rng)
            born.append(Paths.drawn(t, x, y, mark, path))
        return Paths.joined(born)

    def _generations(
        self, edges: Floats, first: Floats, levels: Floats, draw: SampleRequest
    ) -> Iterator[tuple[Floats, Ints, Floats, Ints, Floats]]:
        """Times, paths and marks; each event's parent in the generation before, and its width."""
        rng = draw.rng
        path = np.repeat(np.arange(draw.paths), rng.poisson(levels * first.sum()).clip(0, draw.cap))
        t = np.interp(rng.random(len(path)) * first.sum(), np.r_[0, first.cumsum()], edges)
        cumulative = self.masses.reshape(len(self.masses), -1).cumsum(1)
        ladder = (cumulative / cumulative[:, -1:] + np.arange(len(cumulative))[:, None]).ravel()
        counts = np.zeros(draw.paths, np.int64)
        parent = b = path[:0]
        while True:
            size = _choose(self.marks.shares.cumsum(), len(t), rng)
            yield t, path, self.marks.values[size], parent, self.widths[b]
            counts += np.bincount(path, minlength=draw.paths)
            children = rng.poisson(cumulative[size, -1] * (counts[path] < draw.cap))
            if not children.any():
                return
            parent = np.repeat(np.arange(len(t)), children)
            kernel = np.searchsorted(ladder, size[parent] + rng.random(len(parent)))
            b, a = np.divmod(kernel % cumulative.shape[1], len(self.rates))
            t = t[parent] + rng.exponential(1 / self.rates[a])
            in_time = t < edges[-1]
            t, parent, b = t[in_time], parent[in_time], b[in_time]
            path = path[parent]

    @cached_property
    def _by_rate(self) -> Floats:
        return self.marks.shares @ self.masses.sum(1)


def _step(
    grid: Grid, shares: Floats, x: Floats, y: Floats, km: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A Metropolis step, so that children follow the map if their parents do."""
    home = grid.pixel(x, y)
    east, north = rng.normal(x, km), rng.normal(y, km)
    there = shares.ravel()[grid.pixel(east, north)] * grid.contains(east, north)
    refused = rng.random(len(x)) * shares.ravel()[home] >= there
    east[refused], north[refused] = _scatter(grid, home[refused], rng)
    return east, north


def _scatter(grid: Grid, cells: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    row, column = np.divmod(cells, grid.shape[1]) + rng.random((2, len(cells)))
    return grid.west + column * grid.pixel_km[0], grid.south + row * grid.pixel_km[1]


def _choose(cumulative: Floats, count: int, rng: np.random.Generator) -> Ints:
    return np.searchsorted(cumulative, rng.random(count) * cumulative[-1], side="right")
