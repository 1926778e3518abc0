"""How often the 90% intervals of metrics.json hold the parameters of a simulation.

python scripts/experiments/parameter_coverage.py road --runs 40
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import convhawkes
from convhawkes.families.network import example as town
from convhawkes.families.road import example as roads
from convhawkes.forecasting.stats.cascades import BACKGROUND, simulate_cascades

DAYS = {"road": 120, "network": 200}
SIDE_KM = 20.0

Run = tuple[Any, dict[str, float]]  # a fit, and the true parameters


def on_everything(days: float) -> dict[str, Any]:
    return {"crs": "planar", "start": 0, "val_start": days, "test_start": days, "end": days}


def road(seed: int, days: int, even: bool) -> Run:
    events = roads.example_table(seed, days, even=even)
    fit = convhawkes.fit(events, "road", data=on_everything(days), roads={"path": "town"})
    travel = fit.domain.travel
    return fit, {
        "alpha": roads.ALPHA,
        "beta": roads.BETA,
        "dispersion": roads.DISPERSION,
        "branching_ratio": roads.exponential(travel.distances).sum() / travel.cells,
    }


def even_town(seed: int, days: int) -> pd.DataFrame:
    """The town's links, with every node's background spread evenly over one square."""
    rng = np.random.default_rng(seed)
    drawn = simulate_cascades(*town.true_rates(), town.DECAY, days, rng)
    places = rng.uniform(0, SIDE_KM, (len(drawn.t), 2))
    for child in np.flatnonzero(drawn.parent != BACKGROUND):
        places[child] = rng.normal(places[drawn.parent[child]], town.SIGMA_KM)
    x, y = places.T
    return pd.DataFrame({"time": drawn.t, "x": x, "y": y, "node": np.array(town.NODES)[drawn.node]})


def network(seed: int, days: int, even: bool, **settings: Any) -> Run:
    events = even_town(seed, days) if even else town.example_table(seed, days)
    fit = convhawkes.fit(events, {"name": "network", **settings}, data=on_everything(days))
    background, branching = town.true_rates()
    children = dict(zip(town.NODES, branching.sum(0), strict=True))
    truth = {
        "background_rate": background.sum(),
        "branching_ratio": events["node"].map(children).mean(),
        "decay_per_day": town.DECAY,
    }
    return fit, truth if settings.get("kernel") == "none" else truth | {"sigma_km": town.SIGMA_KM}


CASES: dict[str, Callable[[int, int], Run]] = {
    "road": partial(road, even=True),
    "road_river": partial(road, even=False),
    "network": partial(network, even=True),
    "network_in_time": partial(network, even=True, kernel="none"),
    "network_town": partial(network, even=False),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--days", type=int, help=f"by default, {DAYS}")
    arguments = parser.parse_args()
    days = arguments.days or DAYS[arguments.case.split("_")[0]]
    rows = []
    for seed in range(arguments.runs):
        fit, truth = CASES[arguments.case](seed, days)
        metrics = fit.metrics()
        for name, true in truth.items():
            low, high = np.ravel(metrics["intervals"][name])[:2] / true
            found = np.ravel(metrics["parameters"][name])[0] / true
            rows.append((name, low <= 1 <= high, found, (high - low) / 3.29))
    table = pd.DataFrame(rows, columns=["parameter", "coverage", "found / true", "stated error"])
    groups = table.groupby("parameter")
    print(groups.mean().assign(scatter=groups["found / true"].std()).round(3).to_string())


if __name__ == "__main__":
    main()
