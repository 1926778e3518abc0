"""The likelihood of an event's place under each node, by kernel classification.

By Bayes' rule, density(place | time, node) is proportional to

    P(node | time, place) / P(node | time)

Each is estimated by a vote of the known events, earlier and later. A vote's weight is a mixture of
exponentials in the lag, multiplied in the numerator by Gaussians in the distance. The mixture
maximises the leave-one-out likelihood of the known labels. So a territory needs no assumed shape
and may move, and places that say nothing about nodes give a ratio near 1.

Where territories stay put, P(node | place) / P(node) is the same ratio with less noise. The
evidence is the geometric mean of the two.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.families.attribution.problem import Problem
from convhawkes.families.attribution.streams import future_sums, past_sums
from convhawkes.kernels.backends.lattice import lattice_sums
from convhawkes.kernels.backends.pairs import backwards
from convhawkes.kernels.backends.stencil import COARSE

# Sources and M targets -> (M, C) sums over the sources, one for each kernel of a mixture.
Sums = Callable[[Events, Events], Floats]

_WIDTHS, _RATES = 9, 6  # how many of each the mixture has
_NARROWEST = 1 / 2000  # the smallest width, as a share of the events' extent
_FITTED_EVENTS = 20_000  # the most known events that the mixture is fitted to
_FIT_STEPS = 300  # iterations of `vote_weights`


def log_place_evidence(problem: Problem, rng: np.random.Generator) -> Floats:
    """(U, K) log densities of the unknown events' places, up to a constant for each event."""
    known = problem.labelled
    widths = np.geomspace(problem.extent * _NARROWEST, problem.extent / 2, _WIDTHS)
    rates = np.geomspace(0.1, 10 * max(map(len, problem.known)), _RATES) / problem.end
    sample = known[np.sort(rng.permutation(len(known))[:_FITTED_EVENTS])]
    with_place = _votes(problem, sample, partial(_space_time_sums, rates, widths))
    moving = with_place / _votes(problem, sample, partial(_time_sums, rates))
    timeless = partial(_space_time_sums, rates[:1] * 1e-3, widths)
    return np.log(moving * _votes(problem, sample, timeless) / problem.frequencies) / 2


def vote_weights(right: Floats, cast: Floats) -> Floats:
    """The (C,) weights that maximise the sum over rows of log(right @ weights / cast @ weights).

    A row is an event, a column a kernel. `right` has votes for the true node, `cast` all votes.
    """
    # One pseudo-observation, shared evenly, keeps every weight above 0 when rows are few.
    usual = cast.mean(axis=0) + 1e-6
    pseudo_count = 1 / cast.shape[1]
    weights = 1 / usual
    for _ in range(_FIT_STEPS):  # minorise-maximise (MM) steps
        earned = weights * (1 / (right @ weights) @ right) + pseudo_count
        weights = earned / (1 / (cast @ weights) @ cast + usual / (usual @ weights))
    return weights


def _votes(problem: Problem, sample: Events, sums: Sums) -> Floats:
    """(U, K) votes. The nodes' frequencies add a vote, which prevails far from all events."""
    members = [problem.events[index] for index in problem.known]
    cast = np.column_stack([sums(problem.labelled, sample), np.ones(len(sample))])
    right = np.empty_like(cast)
    for k, sources in enumerate(members):
        right[sample.node == k, :-1] = sums(sources, sample[sample.node == k])
    right[:, -1] = problem.frequencies[sample.node]
    weights = vote_weights(right, cast)
    targets = problem.events[problem.unknown]
    votes = np.tile(weights[-1] * problem.frequencies, (len(targets), 1))
    for k, (sources, wanted) in enumerate(zip(members, problem.allowed.T, strict=True)):
        votes[wanted, k] += sums(sources, targets[wanted]) @ weights[:-1]
    return votes


def _time_sums(rates: Floats, sources: Events, targets: Events) -> Floats:
    """Sums of exp(-rate |lag|). Sources at the target's time, itself included, are left out."""
    t = np.r_[sources.t, targets.t]
    order = np.argsort(t, kind="stable")
    t = t[order]
    is_source = order < len(sources)
    weights = is_source.astype(np.float64)
    sums = [past_sums(t, weights, rate) + future_sums(t, weights, rate) for rate in rates]
    return np.array(sums).T[~is_source]


def _space_time_sums(rates: Floats, widths: Floats, sources: Events, targets: Events) -> Floats:
    """Sums of exp(-rate |lag| - distance² / (2 width²)), with an infinite width added last."""
    ones = np.ones((len(sources), 1))
    sums = []
    mirrored = backwards(sources), backwards(targets)
    for width in widths:
        past, future = (
            lattice_sums(these, those, ones, rates, np.full(2, width), COARSE)[:, 0, 0]
            for these, those in ((sources, targets), mirrored)
        )
        sums.append((past + future[::-1]) * (2 * np.pi * width**2 / rates))
    return np.hstack([*sums, _time_sums(rates, sources, targets)])
