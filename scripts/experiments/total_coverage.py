"""How often a road or network model's 90% interval holds the total, from rolling origins.

python scripts/experiments/total_coverage.py CHECKPOINT --horizons 1 7 28

The model is fitted once. Every bin's edge in the chosen splits is an origin, so windows overlap.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd

import convhawkes

LEVELS = np.arange(1, 20) / 20


def grade(model: Any, counts: Any, origin: int, bins: int, paths: int) -> dict[str, float]:
    start = counts.bins.label(origin)
    horizon = bins * counts.bins.days
    total = model.forecast(horizon, start=start, paths=paths, quantiles=LEVELS, seed=origin).total
    observed = counts.values[origin : origin + bins].sum()
    errors = observed - np.array([total[f"q{100 * level:02g}"] for level in LEVELS.round(2)])
    return {
        "coverage": total["q05"] <= observed <= total["q95"],
        "width": total["q95"] - total["q05"],
        "CRPS": 2 * np.mean(errors * (LEVELS - (errors < 0))),
        "forecast": total["mean"],
        "observed": observed,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint")
    parser.add_argument("--horizons", type=int, nargs="+", default=[1, 7], help="in bins")
    parser.add_argument("--splits", nargs="+", default=["val", "test"])
    parser.add_argument("--paths", type=int, default=400)
    arguments = parser.parse_args()
    model = convhawkes.load(arguments.checkpoint)
    counts = model.binned().counts
    first = counts.window(arguments.splits[0])[0]
    last = counts.window(arguments.splits[-1])[1]
    rows = [
        {"bins": bins, **grade(model, counts, origin, bins, arguments.paths)}
        for bins in arguments.horizons
        for origin in range(first, last - bins + 1)
    ]
    groups = pd.DataFrame(rows).groupby("bins")
    print(groups.mean().assign(origins=groups.size()).round(2).to_string())


if __name__ == "__main__":
    main()
