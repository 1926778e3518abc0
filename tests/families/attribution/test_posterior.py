from dataclasses import replace

import numpy as np
import pytest

from convhawkes.families.attribution.estimate_score import estimate_and_score
from convhawkes.families.attribution.example import DAYS, TRUE_PARAMETERS, simulate_rivalries
from convhawkes.families.attribution.gibbs import gibbs_sample
from convhawkes.families.attribution.hidden_labels import grade
from convhawkes.families.attribution.problem import Problem


def pose(rng, hidden=75):
    events = simulate_rivalries(rng)
    problem = Problem.hiding(events, DAYS, 5, rng.choice(len(events), hidden, replace=False))
    return problem, events.node[problem.unknown]


@pytest.fixture(scope="module")
def study():
    """The paper's simulation, 40 times: each problem, its truth and its posterior."""
    rng = np.random.default_rng(0)
    posed = [pose(rng) for _ in range(40)]
    return [(problem, truth, gibbs_sample(problem, rng, None, 150, 30)) for problem, truth in posed]


def test_it_beats_the_forward_backward_score(study):
    truth = np.concatenate([truth for _, truth, _ in study])
    ours = grade(np.vstack([result.probabilities for *_, result in study]), truth)
    scored = [estimate_and_score(problem, "forward_backward") for problem, *_ in study]
    theirs = grade(np.vstack([result.probabilities for result in scored]), truth)
    assert ours["log_loss"] < 1.35 < theirs["log_loss"]
    assert ours["top_1"] >= theirs["top_1"]


def test_probabilities_are_calibrated(study):
    chances = np.vstack([result.probabilities for *_, result in study])
    came_true = np.concatenate([truth for _, truth, _ in study])[:, None] == np.arange(5)
    for low, high in [(0, 0.1), (0.1, 0.3), (0.3, 0.6), (0.6, 1)]:
        inside = (chances >= low) & (chances < high)
        assert came_true[inside].mean() == pytest.approx(chances[inside].mean(), abs=0.04)


def test_intervals_cover_the_true_parameters(study):
    low, high = np.concatenate([result.intervals for *_, result in study], axis=1)
    assert (((low < TRUE_PARAMETERS) & (high > TRUE_PARAMETERS)).mean(axis=0) > 0.8).all()
    assert (np.median(high / low, axis=0) < 2.2).all()


def test_the_unit_of_time_does_not_matter():
    problem, _ = pose(np.random.default_rng(1))
    events = replace(problem.events, t=problem.events.t / 1024)
    days, other = (
        gibbs_sample(each, np.random.default_rng(0), None, 50, 10)
        for each in (problem, Problem(events, DAYS / 1024, 5))
    )
    assert other.probabilities == pytest.approx(days.probabilities, abs=1e-3)
    assert other.parameters == pytest.approx(days.parameters * [1024, 1, 1024], rel=1e-3)


def test_a_short_chain_is_reported():
    rng = np.random.default_rng(2)
    assert "posterior.sweeps" in gibbs_sample(pose(rng, 400)[0], rng, None, 2, 0).warnings[0]
