"""The count models on the influenza table, and the road model on 3,000 districts."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from convhawkes.core.settings.train import TrainSettings
from convhawkes.forecasting.forecaster import untrained
from convhawkes.training.fitting import train
from scripts.benchmarks.all_pairs import in_passes
from scripts.benchmarks.measure import Options, Row, apart, beside

PERIODS, NEIGHBOURS = 1000, 16
HELD_OUT = "2006-12-25"


def run(options: Options) -> Iterator[Row]:
    if options.data is not None:
        folder = options.data / "districts/flu_bybw"
        data = {"path": folder / "counts.csv", "val_start": HELD_OUT, "test_start": HELD_OUT}
        roads = {"matrix": folder / "neighbours.csv", "matrix_kind": "adjacency"}
        for model in ("road_neural", "district"):
            measure = apart(seconds, {"model": model, "data": data, "roads": roads})
            yield in_passes(f"Fit `{model}` on influenza, 140 districts by 312 weeks", measure)
    with tempfile.TemporaryDirectory() as name:
        many, few = (apart(seconds, write_epidemic(Path(name), count)) for count in (3000, 750))
        case = f"Fit `road_neural`, 3,000 districts by {PERIODS:,} days, {NEIGHBOURS} links each"
        yield beside(case, many, "750 districts", few)


def seconds(settings: dict[str, Any]) -> float:
    return train(untrained(TrainSettings.from_arguments(None, settings))).seconds


def write_epidemic(folder: Path, districts: int) -> dict[str, Any]:
    """Counts that are mostly above 0, which is the costly case, and each district's nearest."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 10 * districts**0.5, (districts, 2))
    km, near = KDTree(places).query(places, NEIGHBOURS + 1)
    origin = np.arange(districts).repeat(NEIGHBOURS + 1)
    weights = np.exp(-km / 5)
    spread = csr_array(((0.6 * weights / weights.sum(1)[:, None]).ravel(), (origin, near.ravel())))
    rates, counts = rng.gamma(2, 0.5, districts), [np.zeros(districts)]
    for _ in range(PERIODS):
        counts.append(rng.negative_binomial(5, 5 / (5 + rates + counts[-1] @ spread)))
    days = pd.date_range("2020-01-01", periods=PERIODS, name="date")
    table, links = (folder / f"{name}_{districts}.csv" for name in ("counts", "links"))
    pd.DataFrame(counts[1:], days).add_prefix("d").to_csv(table)
    pairs = pd.DataFrame({"origin": origin, "destination": near.ravel()}).map("d{}".format)
    pairs.assign(km=km.ravel()).to_csv(links, index=False)
    roads = {"matrix": links, "matrix_kind": "km"}
    return {"model": "road_neural", "data": {"path": table}, "roads": roads}
