"""Whole commands, from the file to the fit, on many clustered events."""

import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from convhawkes.core.arrays import Floats
from convhawkes.data.formats.geotiff import write_geotiff
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection
from convhawkes.families.point.example import layers
from scripts.benchmarks.measure import Options, Row, beside, python

SIDE_KM, DAYS, CRS = 600.0, 1400.0, "EPSG:6933"
MODELS = ("hawkes", "convhawkes", "multiscale")


def run(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small, large = (write_events(folder, count) for count in (100_000, 1_000_000))
        raster = write_raster(folder, 1024)
        for model in MODELS:
            words = [model, *[f"raster.paths=[{raster}]"] * (model == "convhawkes")]
            many, few = (partial(train, events, *words) for events in (large, small))
            yield beside(f"`train model={model}` on 1,000,000 events", many, "100,000 events", few)


def clustered_events(count: int) -> Floats:
    """A Hawkes process whose children fall at several scales, cut down to `count` rows."""
    rng, limits = np.random.default_rng(0), np.array([DAYS, SIDE_KM, SIDE_KM])
    generation = rng.random((int(0.42 * count), 3)) * limits
    events = [generation]
    while len(generation):
        parents = generation.repeat(rng.poisson(0.6, len(generation)), axis=0)
        days, km = (
            rng.choice([0.1, 1, 10], len(parents)),
            rng.choice([0.3, 1, 3], (len(parents), 1)),
        )
        children = parents + np.c_[rng.exponential(days), km * rng.normal(size=(len(parents), 2))]
        generation = children[((children > 0) & (children < limits)).all(1)]
        events.append(generation)
    events = np.concatenate(events)
    return events[rng.permutation(len(events))[:count]]


def write_events(folder: Path, count: int) -> Path:
    t, x, y = clustered_events(count).T
    path = folder / f"{count}.csv"
    pyarrow.csv.write_csv(pa.table({"time": t, "x": 1000 * x, "y": 1000 * y + 3.5e6}), path)
    return path


def write_raster(folder: Path, pixels: int) -> Path:
    grid = Grid(0, 3500, SIDE_KM, 3500 + SIDE_KM, np.ones((pixels, pixels), bool))
    x, y = grid.centres()
    bands, path = np.concatenate([layers(x, y), layers(y, x)]), folder / "raster.tif"
    write_geotiff(path, bands, list("abcd"), grid, Projection(CRS, CRS))
    return path


def run_folder(events: Path, model: str) -> Path:
    return events.with_name(f"{events.stem}_{model}")


def train(events: Path, model: str, *words: str) -> tuple[float, float]:
    """The command's seconds, and its peak of memory in GB."""
    shutil.rmtree(run_folder(events, model), ignore_errors=True)
    source = f"data.path={events}", f"data.crs={CRS}", f"out={run_folder(events, model)}"
    return python("-m", "convhawkes", "train", f"model={model}", "refit=false", *source, *words)
