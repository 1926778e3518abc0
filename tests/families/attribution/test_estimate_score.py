import numpy as np
import pytest
from scipy.optimize import minimize

from convhawkes.data.records.catalogue import Events
from convhawkes.families.attribution.estimate_score import Streams, estimate_and_score
from convhawkes.families.attribution.example import DAYS, simulate_rivalries
from convhawkes.families.attribution.problem import Problem

PARAMETERS = np.array([[0.01, 0.5, 0.1], [0.03, 0.2, 0.3], [0.02, 0.7, 0.05]])


def pose(days, hidden):
    rng = np.random.default_rng(3)
    events = simulate_rivalries(rng, 3, days)
    return Problem.hiding(events, days, 3, rng.choice(len(events), hidden, replace=False))


def dense(problem, weights, k):
    """Node k's weight for every event, and its response as a matrix of [later, earlier]."""
    own = (problem.events.node == k).astype(float)
    own[problem.unknown] = weights[:, k]
    lag = problem.events.t[:, None] - problem.events.t
    _, branching, decay = PARAMETERS[k]
    return own, (lag > 0) * branching * decay * np.exp(-decay * np.abs(lag))


@pytest.mark.parametrize("name", ["ratio", "lambda", "probability", "forward_backward"])
def test_direct_scores_match_their_equations(name):
    problem = pose(1000.0, 20)
    weights = np.random.default_rng(0).dirichlet(np.ones(3), 20)
    scores = Streams(problem).score(name, weights, PARAMETERS)
    for k, background in enumerate(PARAMETERS[:, 0]):
        own, response = dense(problem, weights, k)
        intensity = background + response @ own
        expected = {
            "ratio": own @ response / background,
            "lambda": intensity,
            "probability": (own / intensity) @ response / (background / intensity),
            "forward_backward": (response + response.T) @ own / background,
        }
        assert scores[:, k] == pytest.approx(expected[name][problem.unknown])


def test_ssb_reaches_the_constrained_maximum():
    problem = pose(300.0, 8)

    def on_sphere(flat):
        return flat.reshape(8, 3) / np.linalg.norm(flat.reshape(8, 3), axis=1, keepdims=True)

    def loss(flat):
        nodes = [dense(problem, on_sphere(flat), k) for k in range(3)]
        return -sum(PARAMETERS[k, 0] * q.sum() + q @ g @ q for k, (q, g) in enumerate(nodes))

    best = on_sphere(minimize(loss, np.ones(24), tol=1e-10).x)
    assert Streams(problem).score("ssb", problem.shares(), PARAMETERS) == pytest.approx(
        best, abs=3e-3
    )


def test_the_answer_is_a_fixed_point_of_both_halves():
    problem = pose(DAYS, 40)
    result, streams = estimate_and_score(problem, "forward_backward", 500, 1e-6), Streams(problem)
    scores = streams.score("forward_backward", result.probabilities, result.parameters)
    assert streams.estimate(result.probabilities) == pytest.approx(result.parameters, rel=1e-3)
    assert problem.shares(scores) == pytest.approx(result.probabilities, abs=1e-5)
    assert not result.warnings
    assert "not settled" in estimate_and_score(problem, "forward_backward", 2).warnings[0]


def test_an_event_with_no_future_gets_equal_weights_among_its_candidates():
    events = Events.of(np.arange(4.0), node=np.array([0, 1, 2, -1]))
    result = estimate_and_score(Problem(events, 5.0, 3, np.array([[True, False, True]])), "ratio")
    assert result.probabilities.tolist() == [[0.5, 0, 0.5]]
    assert "1 events scored 0" in result.warnings[0]
