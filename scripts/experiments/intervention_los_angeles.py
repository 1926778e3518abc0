"""The Los Angeles study of Das, Banerjee and Sun (2025), Section 4, on February 2024.

python scripts/experiments/intervention_los_angeles.py --data DATA
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import convhawkes
from convhawkes.families.network.generations import caused
from convhawkes.families.network.intervention.planner import Planner
from convhawkes.families.network.intervention.settings import InterveneSettings
from convhawkes.families.network.network import Network
from convhawkes.forecasting.stats.stability import spectral_radius

HORIZON = 3.3 * 7  # the paper's 4.3 weeks, less the one observed
ROUNDED, EXACT = {"days": 1 / 24, "km": 0.2}, {"days": 0, "km": 0}
FITS = {
    "week": ("2024-02-08", ROUNDED),
    "month": ("2024-03-01", ROUNDED),
    "week, taken as exact": ("2024-02-08", EXACT),
}


def describe(model: Any, network: Network) -> dict[str, float]:
    by_background, by_past = (cause.count.sum() for cause in caused(network, HORIZON))
    summary = model.model.summary()
    return {
        "events": model.size("train"),
        "spectral radius": spectral_radius(network.branching),
        "decay, per day": network.decay,
        "sigma, km": summary["sigma_km"][0],
        "bandwidth, km": summary["bandwidth_km"],
        "background, per day": network.background.sum(),
        "events expected": by_background + by_past,
        "of them due to past events, %": 100 * by_past / (by_background + by_past),
    }


def reductions(network: Network) -> pd.DataFrame:
    tables = {}
    for gamma in (1.0, 0.75):
        for objective in ("count", "rate"):
            settings = {"objective": objective, "damping": gamma, "survival": 0.1}
            planner = Planner(network, InterveneSettings.parse(settings | {"horizon": HORIZON}))
            curve = pd.concat(planner.strategies(tenths / 10) for tenths in range(1, 10))
            column = f"{objective}_reduction_percent"
            tables[gamma, objective] = curve.pivot_table(column, "strategy", "budget")
    return pd.concat(tables, names=["gamma", "objective"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds events/")
    path = parser.parse_args().data / "events" / "crime_los_angeles.csv"
    columns = {"time": ["DATE OCC", "TIME OCC"], "node": "AREA NAME"}
    models, fits, falls = {}, {}, {}
    for name, (end, resolution) in FITS.items():
        window = dict.fromkeys(("val_start", "test_start", "end"), end)
        data = {"columns": columns, "resolution": resolution, **window}
        model = models[name] = convhawkes.fit(path, "network", data=data)
        network = model.process.network(model.origin(None))
        fits[name], falls[name] = describe(model, network), reductions(network)

    observed = models["month"].size("train") - models["week"].size("train")
    print(f"Events in the 22 days after the first week: {observed}")
    for name in (name for name in FITS if name != "month"):
        print(f"Forecast from the {name}: {models[name].forecast(22, paths=200).total}")
    print(pd.DataFrame(fits).to_string(float_format="{:.5g}".format))
    print(f"Fall in the objective over {HORIZON:g} days with p = 0.1, %")
    print(pd.concat(falls, names=["fit"]).round(2).to_string())


if __name__ == "__main__":
    main()
