"""Branching simulation in time order, since a parent's crowding depends on all earlier events."""

import heapq
import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.point.model.multiscale.crowding import MEMORY, crowding_of, softening
from convhawkes.families.point.model.multiscale.mixture import Mixture
from convhawkes.families.point.process.branching import Branching
from convhawkes.families.point.process.cluster import ClusterProcess
from convhawkes.families.point.process.history import History, Paths
from convhawkes.families.point.process.marks import UNMARKED
from convhawkes.families.point.process.scaled_triggering import ScaledTriggering
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.backends.compiled import compiled, inlined, threaded

_PROFILES = 256  # draws of the features for each type


class MultiscaleProcess(ClusterProcess):
    @property
    def mixture(self) -> Mixture:
        return cast(Mixture, getattr(self.triggering, "inner", self.triggering))

    def _descend(self, branching: Branching, history: History, first: Paths) -> Paths:
        mixture = self.mixture
        design = mixture.design
        draw = branching.draw
        grid = self.grid
        marks = self.immigrants.marks or UNMARKED
        ceilings = branching.ceilings[mixture.groups]
        proposals = mixture.weights.cpu().numpy().transpose(1, 0, 2) * ceilings[:, None]
        proposals = (proposals * branching.gains).reshape(len(proposals), -1)  # (C, B A)
        cumulative = (mixture.productivity_at_knots(marks.values) @ proposals).cumsum(2)
        kernel = (cumulative, design.rates, design.widths, mixture.groups)
        gains = (branching.gains[0], *map(float, design.record))
        sizes = (marks.values, marks.shares.cumsum())
        crowds = (design.classes.crowding_knots, *softening(design.rates, design.widths))
        place = (grid.mask.copy(), np.array([grid.west, grid.south, *grid.pixel_km]))
        thinning = (branching.ceilings, tuple(map(_as_arrays, self.effect.factors)))

        recent = np.stack([history.t, history.x, history.y], axis=1)[-MEMORY:]
        first = first[np.argsort(first.path, kind="stable")]
        starts = np.searchsorted(first.path, np.arange(1, draw.paths))
        seeds = np.split(np.c_[first.t, first.x, first.y, first.type.clip(0)], starts)
        profiles, kinds = self._profiles(draw.rng)
        model = (draw.end, draw.cap, kernel, gains, sizes, crowds, place, thinning, kinds)
        jobs = zip(seeds, draw.rng.spawn(draw.paths), strict=True)
        futures = threaded(lambda job: _one_future(recent, *job, *model), jobs)
        t, x, y, mark, crowding, profile = np.concatenate(futures, axis=1)
        path = np.repeat(np.arange(draw.paths), [future.shape[1] for future in futures])
        drawn = profiles[profile.astype(np.int64)]
        events = Paths.drawn(t, x, y, mark, path)
        return replace(events, crowding=crowding, type=drawn.type, features=drawn.features)

    def _profiles(self, rng: np.random.Generator) -> tuple[Paths, tuple[Floats, Floats]]:
        """R draws of the features for each of K types, from which simulated events take theirs.

        Then their factors, (K, R, B A), and the cumulative chances of a child's type, (K, B A, K).
        """
        scaled = self.triggering if isinstance(self.triggering, ScaledTriggering) else None
        pairs = np.ones((1, 1, 1, 1)) if scaled is None else scaled.kinds.pairs[:-1].astype(float)
        types = np.arange(len(pairs)).repeat(1 if scaled is None else _PROFILES)
        profiles = self.triggering.described(Paths.drawn(*[types] * 5), types, rng)  # type: ignore[arg-type]
        factors = pairs[0] if scaled is None else scaled.factors(profiles).astype(float)
        factors = factors.swapaxes(1, 2).reshape(len(pairs), len(types) // len(pairs), -1)
        chances = pairs.transpose(0, 3, 2, 1).reshape(len(pairs), -1, len(pairs)).cumsum(2)
        return profiles, (factors.copy(), chances)


def _as_arrays(surface: Surface) -> tuple[Floats, Floats, Floats, Ints]:
    schedule = surface.schedule
    values = np.ascontiguousarray(surface.values.cpu().numpy())
    return values, np.array(surface.basis.pitch), schedule.breaks.copy(), schedule.order.copy()


@compiled
def _one_future(
    recent: Floats,
    seeds: Floats,
    rng: np.random.Generator,
    end: float,
    cap: int,
    kernel: Any,
    gains: Any,
    sizes: Any,
    crowds: Any,
    place: Any,
    thinning: Any,
    kinds: Any,
) -> Floats:
    """(6, n) times, x, y, marks, crowding and profiles of the `seeds` and all their descendants."""
    cumulative, rates, widths, groups = kernel
    proposed_gains, first, head_start = gains
    marks, mark_cdf = sizes
    knots, days, km2 = crowds
    factors, child_types = kinds
    scaled = factors.size > 1
    pending = [(seeds[k, 0], seeds[k, 1], seeds[k, 2], int(seeds[k, 3])) for k in range(len(seeds))]
    heapq.heapify(pending)
    events = np.empty((6, 2 * len(recent) + 64))
    count = len(recent)
    for k in range(count):
        events[0, k], events[1, k], events[2, k] = recent[k, 0], recent[k, 1], recent[k, 2]
    while pending:
        if count == events.shape[1]:
            events = np.concatenate((events, events), axis=1)
        t, x, y, kind = heapq.heappop(pending)
        size = _choose(mark_cdf, rng)
        events[0, count], events[1, count], events[2, count] = t, x, y
        events[3, count] = marks[size]
        events[4, count] = crowding = crowding_of(events, count, days, km2) if len(knots) > 1 else 0
        profile = int(rng.random() * factors.shape[1]) if scaled else 0
        events[5, count] = kind * factors.shape[1] + profile
        highest = factors[kind, profile].max()  # children are proposed at it, and thinned
        count += 1
        for q in range(len(knots)):
            mean = _hat(crowding, knots, q) * cumulative[size, q, -1] * highest
            for _ in range(rng.poisson(mean) if mean > 0 else 0):
                if count - len(recent) + len(pending) >= cap:
                    break
                chosen = _choose(cumulative[size, q], rng)
                if scaled and rng.random() * highest > factors[kind, profile, chosen]:
                    continue
                b, a = divmod(chosen, len(rates))
                then = t + rng.standard_exponential() / rates[a]
                east = x + widths[b] * rng.standard_normal()
                north = y + widths[b] * rng.standard_normal()
                chance = _chance(then, east, north, groups[b], place, thinning)
                age = max(then - first, 0) + head_start
                chance /= -math.expm1(-rates[a] * age) * proposed_gains[a]
                if then < end and rng.random() < chance:
                    child = _choose(child_types[kind, chosen], rng) if scaled else 0
                    heapq.heappush(pending, (then, east, north, child))
    return events[:, len(recent) : count].copy()


@inlined
def _choose(cumulative: Floats, rng: np.random.Generator) -> Ints:
    return np.searchsorted(cumulative, rng.random() * cumulative[-1])


@inlined
def _hat(value: float, knots: Floats, k: int) -> float:
    """The weight of knot `k` in linear interpolation at `value`; flat beyond the ends."""
    other = k - 1 if value < knots[k] else k + 1
    if not 0 <= other < len(knots):
        return 1.0
    return max(0.0, 1 - (value - knots[k]) / (knots[other] - knots[k]))


@inlined
def _chance(t: float, x: float, y: float, group: int, place: Any, thinning: Any) -> float:
    """The effect at a proposed child over its upper bound; 0 outside the region."""
    mask, frame = place
    ceilings, factors = thinning
    x, y = x - frame[0], y - frame[1]
    column, row = math.floor(x / frame[2]), math.floor(y / frame[3])
    if not (0 <= row < mask.shape[0] and 0 <= column < mask.shape[1] and mask[row, column]):
        return 0.0
    chance = 1 / ceilings[group]
    for values, pitch, breaks, order in factors:
        image = order[np.searchsorted(breaks, t, side="right")]
        row = min(int(y / pitch[1]), values.shape[2] - 1)
        column = min(int(x / pitch[0]), values.shape[3] - 1)
        chance *= values[image, group, row, column]
    return chance
