"""From a CSV file to a catalogue on a 1,024-pixel grid, beside pandas parsing the file alone."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.events.read_catalogue import read_catalogue
from scripts.benchmarks.measure import Options, Row, apart, beside, timed

ISO, AMERICAN = "%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"


def run(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.csv"
        for size, form in [(1_000_000, ISO), (1_000_000, AMERICAN), (10_000_000, ISO)]:
            write_events(path, size, form)
            case = f"Read, project and split {size:,} rows, {'ISO' if form == ISO else 'US'} dates"
            parsing = timed(partial(parse, path, form))
            yield beside(case, apart(read, path, size), "pandas, parsing only", parsing)


def write_events(path: Path, size: int, form: str) -> None:
    rng = np.random.default_rng(0)
    times = pa.array(rng.integers(1_450_000_000, 1_580_000_000, size).astype("datetime64[s]"))
    x, y = rng.normal([[38], [35]], 0.5, (2, size)).round(5)
    times = times if form == ISO else pc.strftime(times, form)
    pyarrow.csv.write_csv(pa.table({"time": times, "longitude": x, "latitude": y}), path)


def read(path: Path, size: int) -> float:
    began = time.perf_counter()
    catalogue = read_catalogue(DataSettings(path=str(path)), size=1024, seed=0, limits=Limits())
    assert len(catalogue.events) == size
    return time.perf_counter() - began


def parse(path: Path, form: str) -> None:
    pd.to_datetime(pd.read_csv(path)["time"], format=form)
