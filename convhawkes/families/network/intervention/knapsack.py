"""The exact 0/1 knapsack for real gains and costs, by dynamic programming with bounds.

    maximise gain @ chosen, subject to cost @ chosen <= capacity

Start from the greedy choice. Flipping an item, in or out, lowers the bound of the linear relaxation
by its reduced cost, |gain - price * cost|, so items are tried in order of that loss. A partial
solution (a state) is kept only while no cheaper one gains as much and its bound beats the best so
far. Few items are ever tried, which makes this far quicker than a general integer program.
"""

import math

import numpy as np

from convhawkes.core.arrays import Bools, Floats, Ints

ROUNDING = 1e-12  # relative; sums of costs or gains this close count as equal
_WIDEST = 500_000  # the most states that one step extends
_MOST_STATES = 20_000_000  # kept over all steps; after that, a step extends only _NARROWEST
_NARROWEST = 1000  # states that a step may always extend


def knapsack(gain: Floats, cost: Floats, capacity: float) -> tuple[Bools, float]:
    """The items of most gain within the capacity, and the most by which it may miss the optimum.

    That gap is 0 unless the search outgrows its memory, as when gains are proportional to costs.
    Items with no gain are never chosen.
    """
    chosen = (gain > 0) & (cost == 0)
    items = np.flatnonzero((gain > 0) & (cost > 0) & (cost <= capacity))
    if cost[items].sum() <= capacity:
        chosen[items] = True
        return chosen, 0.0
    if not (cost[items] % 1).any():  # a tighter bound: whole costs cannot use the remainder
        capacity -= capacity % math.gcd(*map(int, cost[items]))
    items = items[np.argsort(-gain[items] / cost[items], kind="stable")]
    chosen[items], gap = _search(gain[items], cost[items], capacity)
    return chosen, gap


def _search(gain: Floats, cost: Floats, capacity: float) -> tuple[Bools, float]:
    """Solve for items that are sorted by falling gain per cost, and do not all fit."""
    edge = min(int(np.searchsorted(np.cumsum(cost), capacity, "right")), len(cost) - 1)
    chosen = np.arange(len(cost)) < edge
    price = gain[edge] / cost[edge]
    loss = np.abs(gain - price * cost)
    sign = np.where(chosen, -1.0, 1.0)
    tolerance = ROUNDING * gain.sum()
    # Among equal losses, additions and removals take turns.
    order = np.lexsort((np.abs(np.arange(len(cost)) - edge), np.floor(loss / tolerance)))

    spare = np.array([capacity - cost[chosen].sum()])
    value = np.array([gain[chosen].sum()])
    best = value[0]
    best_state = 0
    best_step = 0
    abandoned = 0.0
    origins: list[Ints] = []  # for each step and state: 2 * the state it came from + flipped
    room = _MOST_STATES
    for item in order:
        bound = value + price * spare - loss[item]
        alive = np.flatnonzero(bound > best + tolerance)
        if not len(alive):
            break
        width = max(_NARROWEST, min(_WIDEST, room))
        if len(alive) > width:
            alive = alive[np.argsort(2 * price * np.abs(spare[alive]) - bound[alive])]
            alive, abandoned = alive[:width], max(abandoned, bound[alive[width:]].max())
        spare = np.r_[spare[alive], spare[alive] - sign[item] * cost[item]]
        value = np.r_[value[alive], value[alive] + sign[item] * gain[item]]
        kept = _undominated(spare, value)
        spare = spare[kept]
        value = value[kept]
        room -= len(kept)
        origins.append(np.r_[2 * alive, 2 * alive + 1][kept].astype(np.int32))
        last = int(np.count_nonzero(spare >= 0)) - 1
        if last >= 0 and value[last] > best:
            best = value[last]
            best_state = last
            best_step = len(origins)

    for step in reversed(range(best_step)):
        best_state, flipped = divmod(int(origins[step][best_state]), 2)
        chosen[order[step]] ^= bool(flipped)
    return chosen, float(abandoned - best) if abandoned > best + tolerance else 0.0


def _undominated(spare: Floats, value: Floats) -> Ints:
    """The Pareto front of the states in (spare capacity, value), in falling order of `spare`."""
    order = np.argsort(-spare, kind="stable")
    record = np.maximum.accumulate(value[order])
    order = order[np.r_[True, record[1:] > record[:-1]]]
    return order[np.r_[spare[order[1:]] < spare[order[:-1]], True]]
