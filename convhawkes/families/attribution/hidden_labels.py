"""Scores of an attribution against labels that were hidden from it, and baselines to beat."""

import numpy as np
from scipy.spatial import KDTree

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.attribution.problem import Problem
from convhawkes.families.attribution.spatial_evidence import vote_weights

_LEAST_PROBABILITY = 1e-15  # keeps the log loss of a confident miss finite
_TUNING_EVENTS = 5000  # the most known events that a baseline is tuned on
_VOTERS = 32  # the k of the k-nearest-neighbour vote
_SPEEDS = np.geomspace(1e-3, 1e3, 13)  # km a day, in units of the events' extent over the window


def grade(probabilities: Floats, truth: Ints) -> dict[str, float]:
    """Top-n accuracy, with ties shared; log loss in nats; the mean probability of the best node."""
    right = probabilities[np.arange(len(truth)), truth]
    above = (probabilities > right[:, None]).sum(axis=1)
    tied = (probabilities == right[:, None]).sum(axis=1)
    return {
        **{f"top_{n}": float(np.clip((n - above) / tied, 0, 1).mean()) for n in (1, 2, 3)},
        "log_loss": float(-np.log(np.maximum(right, _LEAST_PROBABILITY)).mean()),
        "confidence": float(probabilities.max(axis=1).mean()),
    }


def simple_rules(problem: Problem, rng: np.random.Generator) -> dict[str, Floats]:
    """(U, K) probabilities by each rule, tuned on the known events alone."""
    return {
        "most_frequent": problem.shares(problem.frequencies),
        "nearest_neighbour": _neighbours(problem, 1, rng),
        "neighbours_vote": _neighbours(problem, _VOTERS, rng),
    }


def _neighbours(problem: Problem, voters: int, rng: np.random.Generator) -> Floats:
    """A k-nearest-neighbour vote in space and time, blended with the nodes' frequencies.

    The km that a day counts for, and the weight of each rank of neighbour, maximise the
    leave-one-out likelihood of the known labels.
    """
    events = problem.events
    known = problem.labelled
    frequencies = problem.frequencies
    if len(known) < 2:
        return problem.shares(frequencies)
    voters = min(voters, len(known) - 1)
    sample = rng.choice(len(known), min(len(known), _TUNING_EVENTS), replace=False)
    speeds = problem.extent / problem.end * _SPEEDS if problem.located else [1.0]
    best_fit = -np.inf
    for speed in speeds:
        points = np.column_stack([events.t * speed, events.x, events.y])
        tree = KDTree(np.delete(points, problem.unknown, axis=0))
        found = tree.query(tree.data[sample], voters + 1)[1]
        itself_last = np.argsort(found == sample[:, None], axis=1, kind="stable")
        others = np.take_along_axis(found, itself_last, axis=1)[:, :voters]
        truth = known.node[sample]
        hits = np.column_stack([known.node[others] == truth[:, None], frequencies[truth]])
        weights = vote_weights(hits, np.ones_like(hits))
        if (fit := np.log(hits @ weights / weights.sum()).sum()) > best_fit:
            best_fit = fit
            chosen = (tree, points[problem.unknown], weights)
    tree, targets, weights = chosen
    votes = np.tile(weights[-1] * frequencies, (len(targets), 1))
    for rank, found in enumerate(tree.query(targets, range(1, voters + 1))[1].T):
        votes[np.arange(len(targets)), known.node[found]] += weights[rank]
    return problem.shares(votes)
