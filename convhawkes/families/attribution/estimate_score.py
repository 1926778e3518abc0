"""Estimate & Score (Hegemann, Lewis and Bertozzi 2013).

Unknown event i belongs to node k with weight S[i, k]. Weighted maximum likelihood for each node's
parameters alternates with S[i, k] = q[i, k] / sum of q[i, :], for a score q (Eq. 12 to 18).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.attribution.estimation import fit_stream
from convhawkes.families.attribution.problem import Attribution, Problem
from convhawkes.families.attribution.streams import future_sums, past_sums

# Times, weights and (background, branching, decay) of one node -> a score for each of its events.
Score = Callable[[Floats, Floats, Floats], Floats]

_SSB_TOLERANCE = 1e-3  # the change in a score below which the ascent stops
_SSB_STEPS = 50  # the most steps of that ascent


def _intensity(t: Floats, weights: Floats, parameters: Floats) -> Floats:
    background, branching, decay = parameters
    return background + branching * decay * past_sums(t, weights, decay)


def _ratio(t: Floats, weights: Floats, parameters: Floats) -> Floats:
    background, branching, decay = parameters
    return branching * decay / background * future_sums(t, weights, decay)


def _probability(t: Floats, weights: Floats, parameters: Floats) -> Floats:
    """An event's expected children, over the chance that it is itself a background event."""
    intensity = _intensity(t, weights, parameters)
    return _ratio(t, weights / intensity, parameters) * intensity


def _forward_backward(t: Floats, weights: Floats, parameters: Floats) -> Floats:
    background, branching, decay = parameters
    both_ways = past_sums(t, weights, decay) + future_sums(t, weights, decay)
    return branching * decay / background * both_ways


def _ssb_slope(t: Floats, weights: Floats, parameters: Floats) -> Floats:
    return parameters[0] * (1 + _forward_backward(t, weights, parameters))


_DIRECT_SCORES: dict[str, Score] = {
    "ratio": _ratio,  # Eq. 12: excitation of later events, over the background
    "lambda": _intensity,  # Eq. 13
    "probability": _probability,  # Eq. 16
    "forward_backward": _forward_backward,  # Eq. 18: as the ratio, with earlier events too
}


@dataclass(frozen=True)
class _Stream:
    """A node's known events, merged in time order with the unknown ones that may belong to it."""

    t: Floats
    unknown: Ints  # those unknown events, as indices from 0 to U
    positions: Ints  # their indices in t

    def weights(self, column: Floats) -> Floats:
        weights = np.ones(len(self.t))
        weights[self.positions] = column[self.unknown]
        return weights


class Streams:
    """The estimate step and the score step, for (U, K) weights and (K, 3) parameters."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._streams = []
        for known, allowed in zip(problem.known, problem.allowed.T, strict=True):
            unknown = np.flatnonzero(allowed)
            index = problem.unknown[unknown]
            places = np.searchsorted(known, index)
            times = problem.events.t[np.insert(known, places, index)]
            self._streams.append(_Stream(times, unknown, places + np.arange(len(unknown))))

    def estimate(self, weights: Floats, start: Floats | None = None) -> Floats:
        fits = np.empty((len(self._streams), 3))
        for k, stream in enumerate(self._streams):
            guess = None if start is None else start[k]
            fits[k] = fit_stream(stream.t, stream.weights(weights[:, k]), self.problem.end, guess)
        return fits

    def score(self, name: str, weights: Floats, parameters: Floats) -> Floats:
        """The (U, K) scores q, before each event's are scaled to sum to 1."""
        if name == "ssb":
            return self._maximise_ssb(weights, parameters)
        return self._apply(_DIRECT_SCORES[name], weights, parameters)

    def _apply(self, score: Score, weights: Floats, parameters: Floats) -> Floats:
        scores = np.zeros(weights.shape, order="F")
        for k, stream in enumerate(self._streams):
            values = score(stream.t, stream.weights(weights[:, k]), parameters[k])
            scores[stream.unknown, k] = values[stream.positions]
        return scores

    def _maximise_ssb(self, weights: Floats, parameters: Floats) -> Floats:
        """The Stomakhin-Short-Bertozzi score: ascent of Eq. 14, with each row of unit length."""
        scores = _unit(weights)
        for _ in range(_SSB_STEPS):
            # Setting the scores to the slope's direction could make two close events swap for ever.
            slope = _unit(self._apply(_ssb_slope, scores, parameters))
            previous = scores
            scores = _unit(scores + 3 * slope)
            if np.abs(scores - previous).max(initial=0) < _SSB_TOLERANCE:
                break
        return scores


def _unit(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def rounds(problem: Problem, score: str) -> Iterator[Attribution]:
    """The state after each round of estimating and scoring, without end."""
    streams = Streams(problem)
    weights = problem.shares()
    parameters = None
    for iteration in count(1):
        parameters = streams.estimate(weights, parameters)
        scores = streams.score(score, weights, parameters)
        weights = problem.shares(scores)
        yield Attribution(weights, parameters, iteration, warnings=_blank_scores(scores))


def estimate_and_score(
    problem: Problem, score: str, iterations: int = 100, tolerance: float = 1e-3
) -> Attribution:
    """Iterate until no weight moves by more than `tolerance`, for `iterations` rounds at most."""
    previous = problem.shares()
    for state in islice(rounds(problem, score), iterations):
        moving = (np.abs(state.probabilities - previous) > tolerance).any(axis=1).sum()
        if not moving:
            return state
        previous = state.probabilities
    unsettled = (
        f"The weights of {moving:,} events had not settled after {iterations} rounds. "
        "Raise score.iterations, or use method=posterior."
    )
    return replace(state, warnings=(*state.warnings, unsettled))


def with_fixed_weights(problem: Problem, weights: Floats) -> Attribution:
    """Estimate once under the given weights, then take the forward-backward score once."""
    streams = Streams(problem)
    parameters = streams.estimate(weights)
    scores = streams.score("forward_backward", problem.shares(), parameters)
    return Attribution(problem.shares(scores), parameters, warnings=_blank_scores(scores))


def _blank_scores(scores: Floats) -> tuple[str, ...]:
    blank = (~scores.any(axis=1)).sum()
    return (f"{blank:,} events scored 0 at every node, and got equal weights.",) if blank else ()
