"""How well model=network recovers the simulated town, by optimiser and by declustering.

python scripts/experiments/network_recovery.py
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd

import convhawkes
from convhawkes.families.network import example

DATA = {"crs": "planar", "start": 0, "val_start": 300, "test_start": 300, "end": 600}
VARIANTS = {"EM": ("em", 0), "L-BFGS": ("lbfgs", 0), "L-BFGS, declustered": ("lbfgs", 3)}


def grade(metrics: dict[str, Any]) -> dict[str, float]:
    found = metrics["parameters"]
    order = [example.NODES.index(node) for node in found["nodes"]]
    truth, branching = example.true_rates()[1][order][:, order], np.array(found["branching"])
    between = (truth > 0) & ~np.eye(len(truth), dtype=bool)
    return {
        "train NLL": metrics["train"]["nll"],
        "test NLL": metrics["test"]["nll"],
        "decay / true": found["decay_per_day"] / example.DECAY,
        "sigma / true": found["sigma_km"][0] / example.SIGMA_KM,
        "links between nodes / true": branching[between].sum() / truth[between].sum(),
        "summed error of branching": np.abs(branching - truth).sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    rows = []
    for seed in range(parser.parse_args().seeds):
        events = example.example_table(seed, days=600)
        for name, (optimizer, rounds) in VARIANTS.items():
            model = {"name": "network", "declustering": rounds}
            fitted = convhawkes.fit(events, model, data=DATA, optimizer={"name": optimizer})
            rows.append({"fit": name, **grade(fitted.metrics())})
    print(pd.DataFrame(rows).groupby("fit").mean().round(5).to_string())


if __name__ == "__main__":
    main()
