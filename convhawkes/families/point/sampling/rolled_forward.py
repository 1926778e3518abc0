"""Iterated forecasting: simulate the fitted process, with uncertain parameters and level."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from convhawkes.core.arrays import Floats
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.history import History, InformationSet, Paths, SampleRequest
from convhawkes.families.point.surfaces.basis import box_edges
from convhawkes.forecasting.stats.delays import completed_events
from convhawkes.forecasting.stats.laplace import PARAMETERS_HELD, Laplace
from convhawkes.forecasting.stats.level import fit_level, period_edges
from convhawkes.forecasting.stats.stability import instability
from convhawkes.kernels.backends.footprints import Edges

_GROUPS = 16  # of paths, each with one draw of the parameters and level
_AVERAGED = 1_000_000  # simulated events, in whole paths; more would hardly move the mean
_MOST_PERIODS = 365  # of past totals that the level is fitted to, and of its simulated future
_EXPLOSIVE_GROWTH = 30  # a path has exploded at this multiple of `least_count`,
_LEAST_EXPLOSION = 200_000  # but never with fewer events than this,
_LEAST_SLOW_EXPLOSION = 10_000  # or than this, if they are simulated in turn


@dataclass(frozen=True)
class RolledForward:
    """Each path draws its parameters from Laplace's approximation, and a log-normal level.

    A path at level k + f, for a whole k, is the union of k simulations and a random share f of one
    more. That multiplies its mean by the level at every time and place, leaves cycles and dated
    rasters on their days, and cannot make a stable process explode.
    """

    model: PointModel
    known: InformationSet
    end: float
    laplace: Laplace | None
    branching_ratio: float
    levelled: bool = True  # if not, every path has the level 1

    @property
    def warnings(self) -> list[str]:
        unstable = instability(self.branching_ratio, "branching ratio")
        held = self.laplace is None and bool(self.model.uncertain_parameters())
        return unstable + [PARAMETERS_HELD] * held

    @cached_property
    def least_count(self) -> float:
        window = np.array([self.known.now, self.end])
        process = self.model.process(*window)
        return float(process.compensator(self._history, window, box_edges(process.grid)).sum())

    @property
    def most_count(self) -> float:
        if self.model.simulated_in_turn:  # its branching ratio depends on the path
            return max(_EXPLOSIVE_GROWTH * self.least_count, _LEAST_SLOW_EXPLOSION)
        if self.branching_ratio < 1:
            return np.inf
        return max(_EXPLOSIVE_GROWTH * self.least_count, _LEAST_EXPLOSION)

    def sample(self, draw: SampleRequest) -> Paths:
        rng = draw.rng
        groups = np.array_split(np.arange(draw.paths), min(_GROUPS, draw.paths))
        # Stratified sampling, scaled to a mean of exactly 1 where there are enough groups.
        strata = (rng.permutation(len(groups)) + rng.random(len(groups))) / len(groups)
        levels = np.exp(self._level_sd * ndtri(strata) - self._level_sd**2 / 2)
        levels /= levels.mean() if len(groups) == _GROUPS else 1
        pieces = []
        for paths, level, drawn in zip(groups, levels, self._draws(len(groups), rng), strict=True):
            copies = math.ceil(level)
            with drawn:
                process = self.model.process(draw.start, draw.end)
                events = process.sample(self._history, replace(draw, paths=copies * len(paths)))
            copy, path = np.divmod(events.path, len(paths))
            exploded = np.bincount(events.path)[events.path] >= draw.cap  # kept whole, to be seen
            kept = exploded | (rng.random(len(events)) < level - copy)
            pieces.append(replace(events, path=paths[path])[kept])
        return Paths.joined(pieces)

    def mean_counts(self, draw: SampleRequest, futures: Paths, edges: Edges) -> Floats:
        """Rao-Blackwellised: the compensator averaged over futures, at the fitted parameters."""
        stride = 1 + len(futures) // _AVERAGED  # every group keeps its share
        some = futures[futures.path % stride == 0]
        some = replace(some, path=some.path // stride)
        draw = replace(draw, paths=len(range(0, draw.paths, stride)))
        process = self.model.process(draw.start, draw.end)
        return process.mean_counts(self._history, draw, some, edges).cpu().numpy()

    def _draws(self, count: int, rng: np.random.Generator) -> list[AbstractContextManager[None]]:
        """Context managers, each of which holds one posterior draw in the model's parameters."""
        if self.laplace is None:
            return [nullcontext()] * count
        return [self.laplace.applied(self.model, row) for row in self.laplace.sample(count, rng)]

    @cached_property
    def _history(self) -> History:
        return completed_events(self.known.history, self.known.delays, self.known.now)

    @cached_property
    def _level_sd(self) -> float:
        """Root mean square of the log of the level's mean over the period, from past totals."""
        known, history = self.known, self._history
        if not self.levelled or not len(history) or known.now <= known.first:
            return 0.0
        edges = period_edges(known.first, known.now)[-_MOST_PERIODS - 1 :]
        integral = self.model.process(edges[0], edges[-1]).ground_intensity(history, edges)[1]
        level = fit_level(np.diff(np.searchsorted(history.t, edges)), np.diff(integral))
        periods = int(np.clip((self.end - known.now) / (edges[1] - edges[0]), 1, _MOST_PERIODS))
        means = level.sample(periods, 400, np.random.default_rng(0)).mean(1)
        return float(np.sqrt(np.mean(np.log(means) ** 2)))
