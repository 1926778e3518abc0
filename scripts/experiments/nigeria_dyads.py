"""Hide a tenth of the dyads of UCDP's events in Nigeria, and attribute them again.

python scripts/experiments/nigeria_dyads.py --data DATA
"""

import argparse
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from convhawkes.commands.attribute import pose
from convhawkes.families.attribution.hidden_labels import grade, simple_rules
from convhawkes.families.attribution.methods import attribute
from convhawkes.families.attribution.settings import AttributeSettings, Score

VARIANTS: dict[str, dict[str, Any]] = {
    **{score: {"method": score} for score in get_args(Score)},
    "posterior, time alone": {"posterior": {"location": False}},
    "posterior": {},
}
ONE_SIDE = {"candidates": {"column": "side_b", "sides": " - "}}


def trial(common: dict[str, Any], variants: dict[str, dict[str, Any]]) -> dict[str, Any]:
    rng = np.random.default_rng(common["seed"])
    catalogue, problem = pose(AttributeSettings.parse(common), rng)
    truth, answers = catalogue.events.node[problem.unknown], simple_rules(problem, rng)
    for name, changes in variants.items():
        settings = AttributeSettings.parse(common | changes)
        answers[name] = attribute(problem, settings, rng, truth).probabilities
    return {name: grade(answer, truth) for name, answer in answers.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds events/")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    data = {
        "path": str(arguments.data / "events" / "conflict_nigeria.csv"),
        "columns": {"time": "date_start", "node": "dyad_name"},
        "resolution": {"days": 1, "km": 2},
    }
    rows = []
    for seed in range(arguments.seeds):
        common = {"data": data, "hide": 0.1, "seed": seed}
        for known, grades in (
            ("neither side", trial(common, VARIANTS)),
            ("side B", trial(common | ONE_SIDE, {"posterior": {}})),
        ):
            rows += [{"known": known, "method": name, **row} for name, row in grades.items()]
    groups = pd.DataFrame(rows).groupby(["known", "method"], sort=False)
    errors = groups[["top_1", "log_loss"]].sem().add_suffix("_error")
    print(groups.mean().join(errors).round(3).to_string())


if __name__ == "__main__":
    main()
