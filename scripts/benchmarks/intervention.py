"""Plans for large, sparsely linked networks."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import expm, solve
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from convhawkes.core.arrays import Bools, Floats
from convhawkes.families.network.intervention.planner import Planner
from convhawkes.families.network.intervention.settings import InterveneSettings
from convhawkes.families.network.network import Network
from convhawkes.forecasting.stats.stability import spectral_radius
from scripts.benchmarks.all_pairs import in_passes
from scripts.benchmarks.measure import Options, Row, apart, faster, timed

SETTINGS = InterveneSettings(budget=0.3, survival=0.1, damping=0.75, horizon=30)
LINKS_A_NODE, RADIUS, DECAY = 10, 0.8, 0.5


def run(options: Options) -> Iterator[Row]:
    network = sparse_network(2000)
    planner, ours, case = (
        Planner(network, SETTINGS),
        timed(lambda: plan(network)),
        "Whole plan, 2,000 nodes",
    )
    generator = DECAY * (network.branching.toarray() - np.eye(2000))
    exponential = partial(expm, generator * SETTINGS.horizon)
    np.testing.assert_allclose(
        planner.gain, dense_gain(network, generator, exponential()), rtol=1e-9
    )
    yield faster(case, ours, "SciPy's dense expm alone", timed(exponential))

    solved = partial(integer_program, planner.gain, network.cost)
    np.testing.assert_allclose(planner.gain[plan(network)].sum(), solved(), rtol=1e-8)
    yield faster(case, ours, "SciPy's milp alone", timed(solved))
    yield in_passes(
        "Plan for 10,000 nodes, with budget curve and spill-overs", apart(large_plan, 10_000)
    )


def sparse_network(size: int) -> Network:
    rng = np.random.default_rng(0)
    sources = np.repeat(np.arange(size), LINKS_A_NODE)
    targets = rng.integers(size, size=(size, LINKS_A_NODE))
    targets[:, 0] = np.arange(size)
    branching = csr_array((rng.random(len(sources)), (targets.ravel(), sources)), (size, size))
    branching *= RADIUS / spectral_radius(branching)
    background = rng.uniform(0.01, 0.5, size)
    events = rng.poisson(30 * background / (1 - RADIUS)).astype(float)
    state = rng.gamma(1 + events / (30 * DECAY))
    nodes = tuple(map(str, range(size)))
    return Network(nodes, background, branching, DECAY, state, 1 + events, events)


def plan(network: Network) -> Bools:
    """Every node's gain, the proven best set, and the expected outcome at every node."""
    planner = Planner(network, SETTINGS)
    chosen, gap = planner.best(SETTINGS.budget)
    assert gap == 0
    planner.outcome(chosen)
    return chosen


def large_plan(size: int) -> float:
    network = sparse_network(size)
    began = time.perf_counter()
    chosen = plan(network)
    planner = Planner(network, SETTINGS)
    planner.node_table(chosen)
    planner.budget_curve()
    return time.perf_counter() - began


def dense_gain(network: Network, generator: Floats, exponential: Floats) -> Floats:
    """The gains from the closed form, which inverts the generator."""
    children = DECAY * network.branching.sum(0)
    once = solve(generator.T, children @ exponential - children)
    twice = solve(generator.T, once - SETTINGS.horizon * children)
    damped = (1 - SETTINGS.damping) * network.background * (SETTINGS.horizon + twice)
    return damped + (1 - SETTINGS.survival) * network.state * once


def integer_program(gain: Floats, cost: Floats) -> float:
    result = milp(
        -gain,
        constraints=LinearConstraint(cost, ub=SETTINGS.budget * cost.sum()),
        integrality=1,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    return -result.fun
