"""Metropolis-within-Gibbs sampling of the unknown labels and of every node's Hawkes parameters.

The prior is hierarchical: log parameter[node] ~ Normal(centre, spread²), with a normal centre and
an inverse-gamma spread². So a node with few events borrows from the others, in any unit of time.
"""

import numpy as np
from tqdm import tqdm

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.attribution.estimation import first_guess, fit_stream
from convhawkes.families.attribution.label_sweep import by_label, log_likelihoods, relabel
from convhawkes.families.attribution.problem import Attribution, Problem

_CENTRE_SPREAD = np.array([3.0, 1.0, 3.0])  # prior sd of the centres, around the first guess
_SPREAD_SHAPE, _SPREAD_SCALE = 1.0, 0.25  # of the inverse-gamma prior on each squared spread
_EVENTS_TO_FIT = 30  # from this many known events, a node starts at its own maximum likelihood
_LARGEST_DISTANCE = 0.05  # total variation between the chain's halves, above which to warn


def gibbs_sample(
    problem: Problem, rng: np.random.Generator, log_places: Floats | None, sweeps: int, warmup: int
) -> Attribution:
    """Run the chain. `log_places` (U, K) has each unknown event's log density of place by node."""
    t = problem.events.t
    end = problem.end
    unknown = problem.unknown
    log_evidence = np.where(problem.allowed, 0.0 if log_places is None else log_places, -np.inf)
    nodes = _Parameters(problem)
    labels = problem.events.node.copy()
    sizes = np.log(problem.frequencies)
    labels[unknown] = np.argmax(log_evidence + sizes + rng.gumbel(size=log_evidence.shape), axis=1)
    chances = np.empty(log_evidence.shape)
    halves = np.zeros((2, *log_evidence.shape))
    draws = np.empty((sweeps, problem.nodes, 3))
    for sweep in tqdm(range(-warmup, sweeps), "Sampling", leave=False, disable=None, delay=2):
        values = np.exp(nodes.logs)
        uniforms = rng.random(len(unknown))
        relabel(t, labels, unknown, log_evidence, end, values, uniforms, chances)
        times, edges = by_label(t, labels, problem.nodes)
        nodes.update(times, edges, end, rng)
        if sweep >= 0:
            # Rao-Blackwellisation: average the conditional probabilities, not the drawn labels.
            halves[2 * sweep // sweeps] += chances
            draws[sweep] = values
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    probabilities = problem.shares(halves.sum(axis=0))
    return Attribution(probabilities, median, sweeps, np.stack([low, high]), _poor_mixing(halves))


class _Parameters:
    """The (K, 3) logarithms of the parameters, and the normal distributions they come from."""

    def __init__(self, problem: Problem) -> None:
        streams = [problem.events.t[known] for known in problem.known]
        guesses = np.log([first_guess(t, np.ones(len(t)), problem.end) for t in streams])
        self.anchor = guesses.mean(axis=0)
        self.logs = guesses.copy()
        for k, t in enumerate(streams):
            if len(t) >= _EVENTS_TO_FIT:
                fitted = np.log(fit_stream(t, np.ones(len(t)), problem.end))
                self.logs[k] = np.clip(fitted, guesses[k] - 5, guesses[k] + 5)
        self.centre = self.logs.mean(axis=0)

    def update(self, times: Floats, edges: Ints, end: float, rng: np.random.Generator) -> None:
        """Draw the spreads and centres, then make a Metropolis move in each parameter."""
        count = len(self.logs)
        squares = ((self.logs - self.centre) ** 2).sum(axis=0)
        precision = rng.gamma(_SPREAD_SHAPE + count / 2, 1 / (_SPREAD_SCALE + squares / 2))
        centre_precision = count * precision + _CENTRE_SPREAD**-2
        weighted_sum = precision * self.logs.sum(axis=0) + self.anchor * _CENTRE_SPREAD**-2
        self.centre = rng.normal(weighted_sum / centre_precision, centre_precision**-0.5)

        fit = log_likelihoods(times, edges, end, np.exp(self.logs))
        for p in range(3):
            # An event's Fisher information on each logarithm is roughly 1/4. Student's t makes
            # some moves far longer, for the parameters that a node's events say little about.
            length = 2.4 / np.sqrt(precision[p] + np.diff(edges) / 4)
            trial = self.logs.copy()
            trial[:, p] += np.clip(length * rng.standard_t(2, count), -5, 5)
            trial_fit = log_likelihoods(times, edges, end, np.exp(trial))
            old, new = ((logs[:, p] - self.centre[p]) ** 2 for logs in (self.logs, trial))
            taken = rng.exponential(size=count) > fit - trial_fit + precision[p] * (new - old) / 2
            self.logs[taken], fit[taken] = trial[taken], trial_fit[taken]


def _poor_mixing(halves: Floats) -> tuple[str, ...]:
    """A warning if the two halves of the chain disagree about the labels."""
    if not halves.size:
        return ()
    first, second = halves / halves.sum(axis=2, keepdims=True)
    distance = np.abs(first - second).sum(axis=1).mean() / 2
    if distance <= _LARGEST_DISTANCE:
        return ()
    return (
        f"The two halves of the chain differ by {distance:.0%} of an event's probability on "
        "average. Raise posterior.sweeps.",
    )
