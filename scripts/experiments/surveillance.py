"""The count models on influenza, measles, Covid-19 and assaults, by district.

python scripts/experiments/surveillance.py DATA [fixed|measles|backtests ...]
"""

import argparse
import logging
from pathlib import Path
from typing import Any

import pandas as pd

import convhawkes
from convhawkes.commands.backtest import backtest
from convhawkes.core.settings.backtest import BacktestSettings
from convhawkes.forecasting.backtest.rolling_origin import Backtest
from convhawkes.forecasting.forecaster import untrained

MODELS: dict[str, dict[str, Any]] = {
    "road": {"name": "road"},
    "road_neural": {"name": "road_neural"},
    "district": {"name": "district"},
    "district, negbin": {"name": "district", "likelihood": "negbin"},
}


def tables(data: Path) -> dict[str, dict[str, Any]]:
    def linked(counts: str, matrix: str, kind: str) -> dict[str, Any]:
        roads = {"matrix": str(data / "districts" / matrix), "matrix_kind": kind}
        return {"data": {"path": str(data / "districts" / counts)}, "roads": roads}

    assaults = {"path": str(data / "events/assaults_chicago.csv.gz"), "bin": "1M"}
    return {
        "influenza": linked("flu_bybw/counts.csv", "flu_bybw/neighbours.csv", "adjacency"),
        "measles": linked("measles_weser_ems.csv", "measles_weser_ems_neighbours.csv", "adjacency"),
        "Italy": linked("covid_italy/counts.csv", "covid_italy/flows.csv.gz", "flow"),
        "Chicago": {"data": assaults | {"columns": {"node": "district"}}},
    }


def fixed(data: Path) -> None:
    """Fit once, and score one period ahead."""
    flu, italy = (tables(data)[name] for name in ("influenza", "Italy"))
    people = {"population": data / "districts/flu_bybw/districts.geojson"}
    roads = ["road", "road_neural"]
    cases = [
        ("influenza", flu, "2006-12-25", {}, list(MODELS)),
        ("influenza, populations", flu, "2006-12-25", people, roads),
        ("influenza, epidemic=false", flu, "2006-12-25", {"epidemic": False}, roads),
        ("Italy, flows", italy, "2020-04-27", {}, roads),
        ("Italy, all equally near", italy | {"roads": {}}, "2020-04-27", {}, roads[:1]),
        ("Italy, no neighbours", italy | {"roads": {"neighbours": 0}}, "2020-04-27", {}, roads[:1]),
    ]
    for case, table, start, options, names in cases:
        split = table | {"data": table["data"] | {"val_start": start, "test_start": start}}
        for name in names:
            scores = convhawkes.fit(None, MODELS[name] | options, **split).metrics()["test"]
            print(f"{case}: {name} {scores['nll']:.4f}", flush=True)


def measles(data: Path) -> None:
    """As hhh4's vignette: weeks 66 to 78, one week ahead, refitted each week."""
    table = tables(data)["measles"]
    table["data"]["end"] = "2002-07-01"
    for name, model in MODELS.items():
        scores = run(table, model, folds=13, horizon=1).scores()[model["name"]]
        print(f"measles: {name} {scores['nll']:.3f}, RPS {scores['crps']:.3f}", flush=True)


def backtests(data: Path) -> None:
    """Fit before the first origin, then forecast from later ones. Log scores by lead."""
    origins = {"influenza": (26, 4), "measles": (36, 1), "Italy": (13, 1), "Chicago": (21, 1)}
    for case, table in tables(data).items():
        rows, (folds, step) = {}, origins[case]
        for name, model in MODELS.items():
            result = run(table, model, folds=folds, horizon=4, step=step, quick=True)
            for label, terms in result.terms.items():
                scores = result.scores()[label]
                leads = dict(enumerate(terms["nll"].mean(0), 1))
                extra = {key: scores[key] for key in ("nll", "crps", "total_coverage_90")}
                rows[name if label == model["name"] else label] = leads | extra
        print(f"{case}\n{pd.DataFrame(rows).T.round(3).to_string()}", flush=True)


def run(table: dict[str, Any], model: dict[str, Any], **folds: Any) -> Backtest:
    settings = BacktestSettings.parse(table | {"model": model, "backtest": folds})
    whole = untrained(settings).binned()
    whole.baselines = dict  # the forest is slow to refit so often
    return backtest(whole, settings)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fixed, measles, backtests)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds districts/ and events/")
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.parts:
        parts[name](arguments.data)
