from dataclasses import replace

import numpy as np
import pytest

from convhawkes.families.attribution.example import DAYS, simulate_rivalries
from convhawkes.families.attribution.gibbs import gibbs_sample
from convhawkes.families.attribution.hidden_labels import grade
from convhawkes.families.attribution.problem import Problem
from convhawkes.families.attribution.spatial_evidence import log_place_evidence, vote_weights


@pytest.mark.parametrize(("apart", "slack"), [(0.0, 0.03), (2.0, 0.08)])
def test_evidence_is_nearly_as_good_as_the_true_territories(apart, slack):
    rng = np.random.default_rng(0)
    events = simulate_rivalries(rng, 5, 2 * DAYS)
    x, y = rng.normal(size=(2, len(events)))
    events = replace(events, x=x + apart * events.node, y=y)
    problem = Problem.hiding(events, 2 * DAYS, 5, np.arange(0, len(events), 5))
    hidden = events[problem.unknown]
    exact = -((hidden.x[:, None] - apart * np.arange(5)) ** 2) / 2
    ours, best = (
        grade(gibbs_sample(problem, rng, logs, 80, 20).probabilities, hidden.node)["log_loss"]
        for logs in (log_place_evidence(problem, rng), exact)
    )
    assert ours < best + slack


def test_territories_may_change_hands():
    rng = np.random.default_rng(1)
    events = simulate_rivalries(rng, 2, 2 * DAYS)
    x, y = rng.normal(size=(2, len(events)))
    events = replace(events, x=x + 10 * (events.node ^ (events.t > DAYS)), y=y)
    problem = Problem.hiding(events, 2 * DAYS, 2, np.arange(0, len(events), 5))
    guesses = log_place_evidence(problem, rng).argmax(axis=1)
    assert (guesses == events.node[problem.unknown]).mean() > 0.9


def test_vote_weights_find_the_shares_of_a_mixture():
    right = np.repeat(np.eye(2), [3000, 1000], axis=0)
    weights = vote_weights(right, np.ones_like(right))
    assert weights / weights.sum() == pytest.approx([0.75, 0.25], abs=1e-3)
