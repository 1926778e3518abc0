import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array, random_array

from convhawkes.core.errors import InputError
from convhawkes.families.network import generations
from convhawkes.families.network.generations import caused_at_home, expected
from convhawkes.families.network.intervention.planner import Planner
from convhawkes.families.network.intervention.settings import InterveneSettings
from convhawkes.families.network.network import Network
from convhawkes.forecasting.stats.stability import spectral_radius


def network_of(branching, decay=0.7):
    rng, size = np.random.default_rng(0), branching.shape[0]
    background, state = rng.uniform(0.1, 1, size), rng.uniform(0, 4, size)
    nodes, cost = tuple(f"n{i}" for i in range(size)), rng.uniform(1, 5, size)
    return Network(nodes, background, csr_array(branching), decay, state, cost)


def random_branching(size, radius):
    matrix = np.random.default_rng(1).random((size, size)) ** 4
    return matrix * radius / np.abs(np.linalg.eigvals(matrix)).max()


def planner_of(network, **settings):
    return Planner(network, InterveneSettings.parse({"horizon": 5, **settings}))


MATRICES = {
    "stable": random_branching(4, 0.7),
    "critical, so branching - I is singular": np.full((4, 4), 0.25),
    "identity": np.eye(4),
    "unstable": random_branching(4, 1.6),
    "nilpotent": np.diag([2.0, 3.0, 1.0], 1),
    "zero": np.zeros((4, 4)),
}


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("horizon", [1e-4, 5, 150])
def test_expectations_solve_the_mean_equation(name, horizon):
    network, matrix = network_of(MATRICES[name]), MATRICES[name]

    def rate(state):
        return network.background + network.decay * matrix @ state

    def slope(_, y):
        return np.r_[rate(y[:4]) - network.decay * y[:4], rate(y[:4])]

    start = np.r_[network.state, np.zeros(4)]
    end = solve_ivp(slope, (0, horizon), start, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]
    outcome = expected(network, horizon)
    assert outcome.count == pytest.approx(end[4:], rel=1e-8)
    assert outcome.rate == pytest.approx(rate(end[:4]), rel=1e-8)


def test_a_fast_decay_over_a_long_horizon_reaches_the_stationary_rate():
    network = network_of(MATRICES["stable"], decay=1e6)
    stationary = np.linalg.solve(np.eye(4) - MATRICES["stable"], network.background)
    assert expected(network, 365).rate == pytest.approx(stationary)


def test_an_overflow_is_refused():
    with pytest.raises(InputError, match="unstable"):
        expected(network_of(3 * np.eye(2)), 1e4)


def test_formulas_match_simulation_with_the_intervention_applied():
    matrix, decay, horizon, paths, steps = MATRICES["stable"], 0.7, 5, 4000, 500
    rng = np.random.default_rng(2)
    node, fading = rng.integers(4, size=30), np.exp(-decay * rng.uniform(0, 3, 30))
    background, chosen = np.array([0.5, 0.2, 0.8, 0.1]), np.array([True, False, True, False])
    state = np.bincount(node, fading)
    network = Network(tuple("abcd"), background, csr_array(matrix), decay, state, np.ones(4))
    outcome = planner_of(network, survival=0.3, damping=0.6).outcome(chosen)

    # Strike out past events at random, then step through time.
    survives = ~chosen[node] | (rng.random((paths, 30)) < 0.3)
    states, counts = (survives * fading) @ np.eye(4)[node], np.zeros((paths, 4))
    damped, half = background * np.where(chosen, 0.6, 1), np.exp(-decay * horizon / steps / 2)
    for _ in range(steps):
        born = rng.poisson((damped + decay * half * states @ matrix.T) * horizon / steps)
        states, counts = (states * half + born) * half, counts + born
    for formula, draws in (
        (outcome.count, counts),
        (outcome.rate, damped + decay * states @ matrix.T),
    ):
        assert (np.abs(draws.mean(0) - formula) < 4 * draws.std(0) / paths**0.5).all()


@pytest.mark.parametrize("objective", ["count", "rate"])
@pytest.mark.parametrize("radius", [0.8, 1.0, 1.3])
def test_the_plan_matches_brute_force(objective, radius):
    network = network_of(random_branching(7, radius))
    subsets = np.array(list(itertools.product([False, True], repeat=7)))
    free = planner_of(network, objective=objective)
    bound = planner_of(network, objective=objective, require=["n1"], bar=["n4"])
    totals = np.array([getattr(free.outcome(subset), objective).sum() for subset in subsets])
    for budget in (0.3, 0.5, 0.8):
        affordable = subsets @ network.cost <= budget * network.cost.sum()
        for planner, allowed in (free, True), (bound, subsets[:, 1] & ~subsets[:, 4]):
            best = np.where(affordable & allowed, totals, np.inf).argmin()
            assert (planner.best(budget)[0] == subsets[best]).all()
            fall = planner.reduction(subsets[best])[objective]
            assert fall == pytest.approx(100 * (1 - totals[best] / totals[0]))


def test_budgets_of_zero_and_one():
    planner = planner_of(network_of(random_branching(30, 0.5)))
    for chosen in (planner.best(0)[0], *planner.by_rules(0).values()):
        assert not chosen.any()
    for chosen in (planner.best(1)[0], *planner.by_rules(1).values()):
        assert chosen.all()


def test_rules_of_thumb_go_down_their_rankings():
    background, cost, events = np.array([[4.0, 3, 2, 1], [3, 4, 2, 1], [0, 9, 1, 5]])
    network = Network(tuple("abcd"), background, csr_array((4, 4)), 1, np.ones(4), cost, events)
    rules = planner_of(network).by_rules(0.5)
    assert rules["highest background"].tolist() == [True, False, True, False]
    assert rules["most events"].tolist() == [False, True, False, True]
    rules = planner_of(network, require="d", bar="a").by_rules(0.5)
    assert rules["highest background"].tolist() == [False, True, False, True]


@pytest.mark.parametrize("objective", ["count", "rate"])
def test_gains_split_into_the_fall_at_the_node_and_elsewhere(objective):
    planner = planner_of(network_of(MATRICES["stable"]), objective=objective)
    table = planner.node_table(np.zeros(4, bool))
    for node, alone in enumerate(np.eye(4, dtype=bool)):
        fall = table[f"baseline_{objective}"] - getattr(planner.outcome(alone), objective)
        assert table["direct_gain"][node] == pytest.approx(fall[node])
        assert table["spillover_gain"][node] == pytest.approx(fall[~alone].sum())


def test_the_large_network_methods_agree_with_the_dense_ones(monkeypatch):
    matrix = 0.1 * random_array((120, 120), density=0.05, rng=np.random.default_rng(0))
    network = network_of(matrix.toarray() + 0.3 * np.eye(120))
    radius, exact = spectral_radius(network.branching), caused_at_home(network, 20)
    monkeypatch.setattr(generations, "DENSE_NODES", 50)
    assert spectral_radius(network.branching) == pytest.approx(radius, rel=1e-6)
    assert spectral_radius(csr_array(np.diag(np.full(99, 2.0), 1))) == 0
    for whole, pruned in zip(exact, caused_at_home(network, 20), strict=True):
        assert (pruned.count <= whole.count * (1 + 1e-12)).all()
        assert pruned.count == pytest.approx(whole.count, rel=0.01)
