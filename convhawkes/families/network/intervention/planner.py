"""Optimal intervention in a Hawkes network (Das, Banerjee and Sun 2025), as a 0/1 knapsack.

At a chosen node, each past event stays able to trigger with chance `survival`, and the background
is multiplied by `damping`. Expectations are linear in both, so the nodes' gains add up:

    gain = (1 - damping) * caused by its background + (1 - survival) * caused by its past events
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.errors import InputError
from convhawkes.data.regions.node_tables import node_index
from convhawkes.families.network.generations import Outcome, caused, caused_at_home, expected
from convhawkes.families.network.intervention.knapsack import ROUNDING, knapsack
from convhawkes.families.network.intervention.settings import InterveneSettings
from convhawkes.families.network.network import Network

BEST = "best plan"
_CURVE = np.arange(21) / 20  # the budgets of `budget_curve`, as shares of the total cost


@dataclass(frozen=True)
class Planner:
    """Plans for one network, under the assumptions and constraints of `settings`."""

    network: Network
    settings: InterveneSettings

    @cached_property
    def gains(self) -> Outcome:
        """For each node, how far the network's total count and final rate fall if it is chosen."""
        return self._prevented(*self._causes)

    @cached_property
    def gain(self) -> Floats:
        return getattr(self.gains, self.settings.objective)

    @cached_property
    def required(self) -> Bools:
        return self._named("require")

    @cached_property
    def barred(self) -> Bools:
        return self._named("bar")

    def best(self, budget: float) -> tuple[Bools, float]:
        """The nodes of most gain for this share of the total cost, and the knapsack's gap."""
        gain = np.where(self.required | self.barred, 0, self.gain)
        chosen, gap = knapsack(gain, self.network.cost, self._spendable(budget))
        return chosen | self.required, gap

    def lead(self, chosen: Bools) -> float | None:
        """The share of the plan's gain that the same cost would not buy at the average node.

        Required and barred nodes are left aside. None if the plan takes all others, or none.
        """
        free = ~(self.required | self.barred)
        picked = chosen & free
        cost = self.network.cost
        if not (self.gain[picked].sum() > 0 and cost[free & ~chosen].sum() > 0):
            return None
        average = self.gain[free].sum() / cost[free].sum()
        return float(1 - average * cost[picked].sum() / self.gain[picked].sum())

    def by_rules(self, budget: float) -> dict[str, Bools]:
        """Rules of thumb: go down a ranking, taking every node that is still affordable."""
        rankings = {"highest background": self.network.background}
        if self.network.events is None:
            rankings["most recent events"] = self.network.state
        else:
            rankings["most events"] = self.network.events
        return {name: self._greedy(score, budget) for name, score in rankings.items()}

    def outcome(self, chosen: Bools) -> Outcome:
        """Each node's expected count and final rate after intervening at `chosen`."""
        network = self.network
        settings = self.settings
        background = network.background * np.where(chosen, settings.damping, 1)
        state = network.state * np.where(chosen, settings.survival, 1)
        return expected(replace(network, background=background, state=state), settings.horizon)

    def reduction(self, chosen: Bools) -> dict[str, float]:
        """The percentages by which the total count and rate fall."""
        shares = {}
        for name, gain in vars(self.gains).items():
            total = sum(getattr(cause, name).sum() for cause in self._causes)
            shares[name] = float(100 * gain[chosen].sum() / total) if total else 0.0
        return shares

    def node_table(self, chosen: Bools) -> pd.DataFrame:
        """Each node's outcomes, and its gain: at the node itself, and spilling over to others."""
        before, after = self.outcome(np.zeros_like(chosen)), self.outcome(chosen)
        at_home = self._prevented(*caused_at_home(self.network, self.settings.horizon))
        direct = np.minimum(getattr(at_home, self.settings.objective), self.gain)
        return pd.DataFrame(
            {
                "node": self.network.nodes,
                "chosen": chosen,
                "cost": self.network.cost,
                "gain": self.gain,
                "direct_gain": direct,
                "spillover_gain": self.gain - direct,
                "baseline_count": before.count,
                "expected_count": after.count,
                "baseline_rate": before.rate,
                "expected_rate": after.rate,
            }
        )

    def strategies(self, budget: float) -> pd.DataFrame:
        """The best plan beside the rules of thumb."""
        plans = {BEST: self.best(budget)[0], **self.by_rules(budget)}
        rows = []
        for name, chosen in plans.items():
            size = {"nodes": int(chosen.sum()), "cost": float(self.network.cost[chosen].sum())}
            falls = {f"{k}_reduction_percent": fall for k, fall in self.reduction(chosen).items()}
            rows.append({"budget": budget, "strategy": name, **size, **falls})
        return pd.DataFrame(rows)

    def budget_curve(self) -> pd.DataFrame:
        """`strategies` at every twentieth of the total cost that covers the required nodes."""
        budgets = sorted({*_CURVE.tolist(), self.settings.budget})
        return pd.concat([self.strategies(share) for share in budgets if self._left(share) >= 0])

    @cached_property
    def _causes(self) -> tuple[Outcome, Outcome]:
        return caused(self.network, self.settings.horizon)

    def _prevented(self, by_background: Outcome, by_past: Outcome) -> Outcome:
        damped = 1 - self.settings.damping
        stopped = 1 - self.settings.survival
        return Outcome(
            damped * by_background.count + stopped * by_past.count,
            damped * by_background.rate + stopped * by_past.rate,
        )

    def _named(self, setting: str) -> Bools:
        named = np.zeros(len(self.network.nodes), bool)
        named[node_index(self.network.nodes, getattr(self.settings, setting), setting)] = True
        return named

    def _left(self, budget: float) -> float:
        cost = self.network.cost
        return float(budget * cost.sum() * (1 + ROUNDING) - cost[self.required].sum())

    def _spendable(self, budget: float) -> float:
        if (left := self._left(budget)) < 0:
            share = self.network.cost[self.required].sum() / self.network.cost.sum()
            raise InputError(
                f"The nodes in require cost more than budget={budget:g} allows. "
                f"Require fewer, or raise budget to {np.ceil(share * 1000) / 1000:g}."
            )
        return left

    def _greedy(self, score: Floats, budget: float) -> Bools:
        chosen = self.required.copy()
        left = self._spendable(budget)
        order = np.argsort(-score, kind="stable")
        order = order[~(self.required | self.barred)[order]]
        for node, cost in zip(order.tolist(), self.network.cost[order].tolist(), strict=True):
            if cost <= left:
                chosen[node], left = True, left - cost
        return chosen
