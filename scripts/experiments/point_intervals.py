"""How often the 90% intervals of hawkes, etas and multiscale hold the true parameters.

python scripts/experiments/point_intervals.py
"""

import argparse
import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import convhawkes

SIDE, DAYS, IMMIGRANTS = 100.0, 1000.0, 500
DATA = {
    "crs": "planar",
    "bounds": [0, 0, SIDE, SIDE],
    "start": 0,
    "end": DAYS,
    "resolution": {"days": 0, "km": 0},
}
RATE = IMMIGRANTS / DAYS / SIDE**2
HAWKES = {"background_rate": RATE, "branching_ratio": 0.6, "decay_per_day": 0.5, "sigma_km": 1.0}
ETAS = {"log10_mu": np.log10(RATE), "log10_k0": -2.3, "log10_c": -2, "log10_tau": 1.5}
ETAS |= {"log10_d": -0.5, "a": 1.8, "omega": 0.1, "gamma": 0.6, "rho": 0.8}


def simulate(model: str, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """By the formulas, with none of the package's code; and the true parameters."""
    born = rng.uniform(0, [DAYS, SIDE, SIDE], (rng.poisson(IMMIGRANTS), 3))
    events = []
    while len(born):
        marks = rng.exponential(0.43, len(born))
        events.append(np.c_[born, marks])
        born = (etas_children if model == "etas" else hawkes_children)(born, marks, rng)
        born = born[((born > 0) & (born < [DAYS, SIDE, SIDE])).all(1)]
    table = pd.DataFrame(np.concatenate(events), columns=["time", "x", "y", "mark"])
    return (table, ETAS) if model == "etas" else (table.drop(columns="mark"), HAWKES)


def hawkes_children(born: np.ndarray, marks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    parents = born.repeat(rng.poisson(HAWKES["branching_ratio"], len(born)), axis=0)
    lags = rng.exponential(1 / HAWKES["decay_per_day"], len(parents))
    return parents + np.c_[lags, rng.normal(0, HAWKES["sigma_km"], (len(parents), 2))]


def etas_children(born: np.ndarray, marks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Drawn without the taper, then thinned by it."""
    k0, c, tau, d = (10 ** ETAS[f"log10_{name}"] for name in ("k0", "c", "tau", "d"))
    omega, rho = ETAS["omega"], ETAS["rho"]
    core = d * np.exp(ETAS["gamma"] * marks)
    means = k0 * np.exp(ETAS["a"] * marks) * np.pi / rho / core**rho / omega / c**omega
    parent = np.repeat(np.arange(len(born)), rng.poisson(means))
    u, v, turn, keep = rng.random((4, len(parent)))
    lags = c * (u ** (-1 / omega) - 1)
    offsets = np.sqrt(core[parent] * (v ** (-1 / rho) - 1)) * np.exp(2j * np.pi * turn)
    return (born[parent] + np.c_[lags, offsets.real, offsets.imag])[keep < np.exp(-lags / tau)]


def trials(model: str, count: int) -> Iterator[dict[str, Any]]:
    for seed in range(count):
        table, truth = simulate(model, np.random.default_rng(seed))
        settings = {"name": model} | ({"mark_origin": 0} if model == "etas" else {})
        fitted = convhawkes.fit(table, settings, data=DATA, raster={"size": 16})
        for name, interval in fitted.metrics()["intervals"].items():
            for low, high in np.reshape(interval, (-1, 2)) if name in truth else ():
                covered = low <= truth[name] <= high
                yield {"model": model, "name": name, "covered": covered, "low": low, "high": high}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--models", nargs="+", default=["hawkes", "multiscale", "etas"])
    asked = parser.parse_args()
    logging.disable(logging.WARNING)
    for model in asked.models:
        table = pd.DataFrame(trials(model, asked.trials))
        print(table.groupby(["model", "name"], sort=False).mean().round(3), flush=True)


if __name__ == "__main__":
    main()
