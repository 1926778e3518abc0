"""Does the district model recover what a simulated city was made with?

python scripts/experiments/district_recovery.py [--cities 10] [--level 400]
"""

import argparse

import numpy as np
import pandas as pd

import convhawkes
from convhawkes.families.district.example import simulate_city


def check_city(seed: int, level: float) -> dict[str, float]:
    """Shares of the true values inside their intervals, and of pairs seen to change sign."""
    city = simulate_city(np.random.default_rng(seed), mean_count=level)
    model = convhawkes.fit(city.table, "district", data={"val_start": "2020-01-01"}, seed=seed)
    draws = {name: values[0].to_numpy() for name, values in model.to_arviz().posterior.items()}
    first, second = np.triu_indices(len(city.drift), 1)
    truths = {
        "drift": city.drift,
        "volatility": city.volatility,
        "correlation": city.correlation[:, first, second],
    }
    shares = {}
    for name, truth in truths.items():
        for mass in (50, 90):
            low, high = np.percentile(draws[name], [50 - mass / 2, 50 + mass / 2], axis=0)
            shares[f"{name} inside its {mass}% interval"] = np.mean((low < truth) & (truth < high))
    low, high = np.percentile(draws["correlation"], [5, 95], axis=0)
    changed = (low > 0).any(0) & (high < 0).any(0)
    shares["sign change found, in the pair that has one"] = changed[0]
    shares["sign change found, in the other pairs"] = changed[1:].mean()
    return shares


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cities", type=int, default=10)
    parser.add_argument("--level", type=float, default=400, help="events a month at the start")
    options = parser.parse_args()
    shares = [check_city(seed, options.level) for seed in range(options.cities)]
    cities = pd.DataFrame(shares, dtype=float)
    print(cities.agg(["mean", "sem"]).T.to_string(float_format="{:.1%}".format))
