"""Backtests of the road models, and of their parts, on daily crime in Valencia.

python scripts/experiments/road_valencia.py DATA
"""

import argparse
from pathlib import Path

import pandas as pd

from convhawkes.commands.backtest import backtest
from convhawkes.core.settings.backtest import BacktestSettings
from convhawkes.forecasting.backtest.rolling_origin import Backtest
from convhawkes.forecasting.forecaster import untrained

# Each is a model's settings and a distance.
VARIANTS = {
    "road": ({"name": "road"}, "road"),
    "road_neural": ({"name": "road_neural"}, "road"),
    "road, straight lines": ({"name": "road"}, "straight"),
    "road, Poisson": ({"name": "road", "likelihood": "poisson"}, "road"),
    "road, no excitation": ({"name": "road", "lags": 0}, "road"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds events/ and roads/")
    parser.add_argument("--folds", type=int, default=8)
    arguments = parser.parse_args()
    events, roads = (
        arguments.data / "events/crime_valencia.csv",
        arguments.data / "roads/valencia.gpkg",
    )
    data = {"path": str(events), "crs": "EPSG:25831", "start": "2019-01-01", "end": "2020-01-01"}
    terms = {}
    for label, (model, distance) in VARIANTS.items():
        settings = BacktestSettings.parse(
            {
                "model": model,
                "data": data,
                "roads": {"path": str(roads), "distance": distance},
                "backtest": {"folds": arguments.folds},
            }
        )
        result = backtest(untrained(settings).binned(), settings)
        terms[label] = result.terms.pop(model["name"])
    joint = Backtest(result.origins, terms | result.terms)
    table = pd.DataFrame(joint.scores()).T
    for rival in ("mean", "road"):
        gains = [joint.gain(name, over=rival) for name in table.index]
        table[f"gain over {rival}"] = [
            "{nll:.6f} ± {standard_error:.6f}".format(**g) for g in gains
        ]
    print(table.to_string(float_format="{:.6f}".format))


if __name__ == "__main__":
    main()
