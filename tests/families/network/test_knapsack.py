import itertools

import numpy as np
import pytest

from convhawkes.families.network.intervention import knapsack as module
from convhawkes.families.network.intervention.knapsack import knapsack

SUBSETS = np.array(list(itertools.product([0, 1], repeat=12)))
GAINS = {
    "unrelated": lambda cost, rng: rng.random(len(cost)),
    "nearly proportional": lambda cost, rng: cost * rng.uniform(0.99, 1.01, len(cost)),
    "proportional": lambda cost, rng: 0.3 * cost,
    "cost less one": lambda cost, rng: np.maximum(cost - 1, 0),
    "tied": lambda cost, rng: rng.integers(0, 3, len(cost)) * 1e-30,
}


@pytest.mark.parametrize("kind", GAINS)
@pytest.mark.parametrize("whole", [True, False])
def test_matches_brute_force(kind, whole):
    rng = np.random.default_rng(0)
    for _ in range(60):
        cost = 5.0 * rng.integers(0, 12, 12) if whole else rng.uniform(0, 12, 12)
        gain, capacity = GAINS[kind](cost, rng), rng.random() * cost.sum()
        chosen, gap = knapsack(gain, cost, capacity)
        best = (SUBSETS @ gain)[SUBSETS @ cost <= capacity].max()
        assert cost[chosen].sum() <= capacity and gap == 0
        assert gain[chosen].sum() == pytest.approx(best, rel=1e-10, abs=0)


@pytest.mark.parametrize("kind", GAINS)
def test_matches_the_textbook_table_on_many_items(kind):
    rng = np.random.default_rng(1)
    cost = rng.integers(1, 60, 400)
    gain, capacity = GAINS[kind](cost.astype(float), rng), 4001
    table = np.zeros(capacity + 1)
    for item_gain, item_cost in zip(gain, cost, strict=True):
        table[item_cost:] = np.maximum(table[item_cost:], table[:-item_cost] + item_gain)
    chosen, gap = knapsack(gain, cost.astype(float), capacity + 0.5)
    assert cost[chosen].sum() <= capacity and gap == 0
    assert gain[chosen].sum() == pytest.approx(table[-1], rel=1e-10, abs=0)


def test_a_search_cut_short_says_by_how_much_it_may_miss(monkeypatch):
    monkeypatch.setattr(module, "_WIDEST", 4)
    monkeypatch.setattr(module, "_NARROWEST", 4)
    cost = np.random.default_rng(2).uniform(1, 2, 12)
    chosen, gap = knapsack(cost, cost, 9.0)
    sums = SUBSETS @ cost
    assert gap > 0
    assert cost[chosen].sum() <= sums[sums <= 9].max() <= cost[chosen].sum() + gap + 1e-12
