"""The simulation of Das, Banerjee and Sun (2025), Section 3: plans for 200 nodes of known rates.

python scripts/experiments/intervention_simulation.py
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from convhawkes.families.network.intervention.planner import BEST, Planner
from convhawkes.families.network.intervention.settings import InterveneSettings
from convhawkes.families.network.network import Network
from convhawkes.forecasting.stats.cascades import simulate_cascades
from convhawkes.forecasting.stats.stability import spectral_radius
from convhawkes.plots.shades import BLUE, GREEN, ORANGE
from convhawkes.plots.style import panels, save_figure

NODES, DECAY, HISTORY, HORIZON = 200, 0.2, 10.0, 10.0
PAIRS = list(itertools.product((0.1, 0.3), (0.6, 0.8, 1.0)))
BUDGETS = range(10, 100, 10)


def random_network(seed: int, radius: float, most_background: float) -> Network:
    """Places are not drawn: they integrate out of both objectives."""
    rng = np.random.default_rng(seed)
    background, branching = rng.uniform(0.01, most_background, NODES), rng.random((NODES, NODES))
    branching *= radius / spectral_radius(branching)
    past = simulate_cascades(background, branching, DECAY, HISTORY, rng)
    state = np.bincount(past.node, np.exp(-DECAY * (HISTORY - past.t)), NODES)
    events, nodes = np.bincount(past.node, minlength=NODES), tuple(map(str, range(NODES)))
    return Network(nodes, background, csr_array(branching), DECAY, state, 1.0 + events, events)


def reductions(network: Network) -> Iterator[dict[str, Any]]:
    for objective, (p, gamma) in itertools.product(("count", "rate"), PAIRS):
        settings = {"objective": objective, "survival": p, "damping": gamma, "horizon": HORIZON}
        planner = Planner(network, InterveneSettings.parse(settings))
        for budget in BUDGETS:
            plans = {BEST: planner.best(budget / 100)[0], **planner.by_rules(budget / 100)}
            for name, chosen in plans.items():
                case = {"objective": objective, "p": p, "gamma": gamma, "strategy": name}
                yield case | {"budget": budget, "fall": planner.reduction(chosen)[objective]}


def draw(falls: pd.Series, path: Path) -> None:
    figure, axes = panels(len(PAIRS), size=(3.4, 2.7))
    for panel, (p, gamma) in zip(axes, PAIRS, strict=True):
        panel.set_prop_cycle(color=[BLUE, ORANGE, GREEN])
        curves = falls[p, gamma].unstack("strategy")
        panel.plot(curves, label=curves.columns)
        panel.set(title=f"p = {p}, gamma = {gamma}", ylim=(0, 1.05 * falls.max()))
        panel.grid(alpha=0.3)
    axes[0].legend(frameon=False)
    figure.supxlabel("budget, % of the cost of all nodes")
    figure.supylabel("fall in expected events, %")
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--radius", type=float, default=0.9, help="the paper says only below 1")
    parser.add_argument("--most-background", type=float, default=0.05, help="printed as 0.0.5")
    parser.add_argument("--picture", type=Path, help="a PNG file for the falls in the count")
    arguments = parser.parse_args()
    falls = pd.DataFrame(
        row
        for seed in range(arguments.runs)
        for row in reductions(random_network(seed, arguments.radius, arguments.most_background))
    )
    groups = falls.groupby(["objective", "p", "gamma", "strategy", "budget"])["fall"]
    print(f"Mean fall in the objective, %; standard errors are at most {groups.sem().max():.2f}.")
    print(groups.mean().unstack().round(1).to_string())
    if arguments.picture:
        draw(groups.mean()["count"], arguments.picture)


if __name__ == "__main__":
    main()
