"""`neural` against `multiscale` on short records: runs of consecutive events from real catalogues.

python -m scripts.experiments.short_records DATA
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from convhawkes.data.records.catalogue import Timeline
from convhawkes.kernels.tensors import seeded
from convhawkes.training.fitting import train
from scripts.benchmarks.hawkes import load

SOURCES = ("syria", "nigeria", "disease", "san_jacinto", "japan", "los_angeles")
SIZES = (400, 1200, 2500)
RUNS = 5  # of each size, spread evenly over each catalogue


def gain(data: Path, source: str) -> list[dict[str, float]]:
    """In test NLL, with each run of events split 80/10/10."""
    whole, rows = load(data, source, "neural"), []
    catalogue = whole.catalogue
    for size in SIZES:
        for first in np.linspace(0, len(catalogue.events) - size - 1, RUNS).astype(int):
            edges = catalogue.events.t[first + (size * np.array([0, 0, 0.8, 0.9, 1])).astype(int)]
            events = catalogue.events.between(edges[0], edges[-1])
            run = replace(catalogue, events=events, timeline=Timeline(*edges))
            with seeded(0):
                fit = whole.with_catalogue(run)
            train(fit)
            network = fit.networks()["history"]
            found = network["gain"]["test"] if network["kept"] else 0.0
            rows.append({"events": size, "kept": network["kept"], "gain": found})
            print(source, rows[-1], flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    logging.getLogger("convhawkes").setLevel(logging.ERROR)
    runs = pd.DataFrame(row for source in SOURCES for row in gain(data, source))
    print(runs.groupby("events").agg({"kept": ["count", "sum"], "gain": ["mean", "min", "max"]}))


if __name__ == "__main__":
    main()
