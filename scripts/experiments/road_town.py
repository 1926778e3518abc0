"""What the road models recover of the simulated town, whose parameters are known.

python scripts/experiments/road_town.py
"""

import argparse
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import torch

import convhawkes
from convhawkes.core.arrays import Floats
from convhawkes.families.road import example
from convhawkes.families.road.on_cells import RoadsOnCells
from convhawkes.forecasting.scoring.count_scores import mean_scores, score_terms

TRAIN_DAYS, DAYS = 364, 728
DATA = {"crs": "planar", "val_start": TRAIN_DAYS, "test_start": TRAIN_DAYS}


def shelf(seconds: Floats) -> Floats:
    """A kernel that no exponential fits: flat for a minute, then falling away."""
    return 0.04 / (1 + np.exp((seconds - 70) / 6))


# By planted kernel: the fits, each a model and a distance.
TRIALS = {
    example.exponential: [("road", "road"), ("road", "straight"), ("road_neural", "road")],
    shelf: [("road", "road"), ("road_neural", "road")],
}


def grade(fit: RoadsOnCells, truth: Callable[[Floats], Floats], seed: int) -> dict[str, float]:
    test, rng = fit.counts.window("test"), np.random.default_rng(seed)
    scores = mean_scores(score_terms(fit.one_step(*test), fit.counts.split("test"), rng))
    found, seconds = fit.model.summary(), np.r_[0, 30:181:10].astype(float)
    kernel = fit.model.offspring(torch.from_numpy(seconds)).detach().numpy()
    covered = []
    for start in range(*test, 7):
        total = fit.forecast(7, start=start, paths=100, seed=start + DAYS * seed).total
        covered.append(total["q05"] <= fit.counts.values[start : start + 7].sum() <= total["q95"])
    return {
        "test NLL": scores["nll"],
        **{name: found.get(name, np.nan) for name in ("alpha", "beta", "dispersion")},
        "branching": found["branching_ratio"],
        "kernel error": np.abs(kernel - truth(seconds)).sum() / truth(seconds).sum(),
        "PIT coverage": scores["pit_coverage_90"],
        "weeks covered": float(np.mean(covered)),
    }


def trials(seed: int) -> Iterator[dict[str, object]]:
    for truth, fits in TRIALS.items():
        events, reference = example.example_table(seed, DAYS, truth), None
        for model, distance in fits:
            roads = {"path": "town", "distance": distance}
            row = grade(convhawkes.fit(events, model, data=DATA, roads=roads), truth, seed)
            reference = reference or row["test NLL"]
            names = {"truth": truth.__name__, "model": model, "distance": distance}
            yield names | row | {"NLL less road's": row["test NLL"] - reference}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    rows = pd.DataFrame([row for seed in range(parser.parse_args().seeds) for row in trials(seed)])
    groups = rows.groupby(["truth", "model", "distance"], sort=False)
    print(f"True alpha {example.ALPHA}, beta {example.BETA}, dispersion {example.DISPERSION}")
    for title, table in {
        "Standard deviation over seeds": groups.std(),
        "Mean": groups.mean(),
    }.items():
        print(f"\n{title}\n{table.to_string(float_format='{:.5f}'.format)}")


if __name__ == "__main__":
    main()
