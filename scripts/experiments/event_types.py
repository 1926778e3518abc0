"""Typed fits against their two rivals, and what features of each event are worth.

python scripts/experiments/event_types.py DATA
"""

import argparse
import logging
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import convhawkes

TYPED = {  # the file, its column of times, its start, and its resolution in days and km
    "Swine fever": ("types/swine_fever_europe.csv", "date", "2015-07-01", 1, 1),
    "Iraq": ("types/iraq_2007/events.csv.gz", "date", None, 1, 0.1),
    "Philadelphia": ("types/shootings_philadelphia.csv", "time", None, 0.001, 0.05),
}
CONFLICT = {"time": "date_start", "features": "best"}
FEATURES: dict[str, tuple[str, dict[str, Any]]] = {
    "Deaths in Syria": ("events/conflict_syria.csv", {"columns": CONFLICT, "start": "2016-01-01"}),
    "Deaths in Nigeria": (
        "events/conflict_nigeria.csv",
        {"columns": CONFLICT, "start": "2010-01-01"},
    ),
    "Depth in Japan": (
        "types/quakes_japan_depth.csv",
        {"columns": {"mark": "magnitude", "features": "depth_km"}},
    ),
}


def timed_fit(table: pd.DataFrame, data: dict[str, Any]) -> tuple[dict[str, Any], float]:
    began = time.perf_counter()
    model = convhawkes.fit(table, "multiscale", data=data)
    seconds = time.perf_counter() - began
    return model.metrics(), seconds


def against_rivals(folder: Path, name: str, split: str) -> dict[str, float]:
    """NLLs of time, place and type, with the events split 70/10/20."""
    file, column, start, days, km = TYPED[name]
    table = pd.read_csv(
        folder / file, parse_dates=[column], usecols=[column, "longitude", "latitude", "type"]
    )
    table = table[table[column] >= (start or table[column].min())]
    times, places = table[column].sort_values(), table[["longitude", "latitude"]]
    val, test = (times.iloc[int(share * len(times))] for share in (0.7, 0.8))
    data = {"resolution": {"days": days, "km": km}, "val_start": val, "test_start": test}
    data |= {"start": start or times.iloc[0], "end": times.iloc[-1] + pd.Timedelta(days=days)}
    data |= {"bounds": [*(places.min() - 0.01), *(places.max() + 0.01)]}

    each = [timed_fit(rows, data)[0] for _, rows in table.groupby("type")]
    sizes = [metrics["events"][split] for metrics in each]
    pooled, untyped_seconds = timed_fit(table, data)
    shares = table[table[column] < val]["type"].value_counts(normalize=True)
    held_out = (
        table[column] >= test if split == "test" else table[column].between(val, test, "left")
    )
    typed, seconds = timed_fit(table, data | {"columns": {"type": "type"}})
    return {
        "constant shares": pooled[split]["nll"] - np.log(shares[table[held_out]["type"]]).mean(),
        "a model for each": np.average([metrics[split]["nll"] for metrics in each], weights=sizes),
        "typed": typed[split]["nll"],
        "time over untyped": seconds / untyped_seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds types/ and events/")
    parser.add_argument("--split", choices=["val", "test"], default="test")
    asked = parser.parse_args()
    logging.disable(logging.WARNING)
    scores = {name: against_rivals(asked.data, name, asked.split) for name in TYPED}
    print(pd.DataFrame(scores).T.round(3).to_string(), flush=True)
    for name, (file, data) in FEATURES.items():
        metrics = convhawkes.fit(asked.data / file, "multiscale", data=data).metrics()
        (feature,) = metrics["features"].values()
        print(f"\n{name}: {feature['gain'][asked.split]:+.4f} nats per event")
        print(pd.DataFrame(feature["classes"]).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
