import numpy as np
import pytest
from scipy import stats

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.forecasting.stats.cascades import BACKGROUND, simulate_cascades

MU = np.array([0.5, 0.2, 0.0])
BRANCHING = np.array([[0.3, 0.0, 0.0], [0.2, 0.4, 0.0], [0.0, 0.5, 0.0]])


def test_rescaled_gaps_are_unit_exponentials():
    decay = np.array([2.0, 0.5, 1.0])
    drawn = simulate_cascades(MU, BRANCHING, decay, 1000, np.random.default_rng(0))
    for node in range(3):
        t = np.sort(drawn.t[drawn.node == node])
        spent = 1 - np.exp(-decay[drawn.node] * np.maximum(t[:, None] - drawn.t, 0))
        compensator = MU[node] * t + spent @ BRANCHING[node, drawn.node]
        assert stats.kstest(np.diff(compensator), "expon").pvalue > 0.01


def test_children_follow_their_parents_on_the_same_path():
    past = np.array([1, 0]), np.array([3.0, 1.0])
    drawn = simulate_cascades(MU, BRANCHING, 1.0, 5, np.random.default_rng(0), past, paths=50)
    assert set(drawn.parent[drawn.parent < 2]) == {BACKGROUND, 0, 1}
    child = np.flatnonzero(drawn.parent >= 2)
    parent = drawn.parent[child] - 2
    assert (drawn.t[child] > drawn.t[parent]).all() and drawn.t.max() < 5
    assert (drawn.path[child] == drawn.path[parent]).all()
    assert (drawn.generation[child] == drawn.generation[parent] + 1).all()
    assert (BRANCHING[drawn.node[child], drawn.node[parent]] > 0).all()


def test_an_explosion_stops_at_the_limit():
    limits = Limits(simulated_events=1000)
    with pytest.raises(InputError, match=r"limits\.simulated_events"):
        simulate_cascades(MU, 3 * np.eye(3), 1.0, 100, np.random.default_rng(0), limits=limits)
