"""The wait for whole commands on Syria, in units of importing torch and Lightning."""

import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks.measure import Options, Row, python

REPEATS = 3
CACHES = ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "CONVHAWKES_CACHE")


def run(options: Options) -> Iterator[Row]:
    if options.data is None:
        yield Row("Whole commands on Syria", "skipped: needs --data")
        return
    train = ["train", "model=multiscale", "data=syria", f"data_dir={options.data}", "refit=false"]
    rounds = []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            fresh = os.environ | {cache: str(folder / cache) for cache in CACHES}
            forecast = ["forecast", f"checkpoint={folder / '0'}", "horizon=7"]
            seconds = [
                python("-m", "convhawkes", *words, f"out={folder / str(k)}", environment=fresh)[0]
                for k, words in enumerate([train, train, forecast, forecast])
            ]
        rounds.append([python("-c", "import torch, lightning")[0], *seconds])
    unit, *medians = map(statistics.median, zip(*rounds, strict=True))
    cases = (
        "`train model=multiscale` on Syria, with nothing compiled or cached",
        "The same, from then on",
        "`forecast horizon=7` from it, the first time",
        "The same, from then on",
    )
    for case, seconds in zip(cases, medians, strict=True):
        yardstick = f"`import torch, lightning`: {unit:.3g} s"
        yield Row(case, f"{seconds:.3g} s", yardstick, f"{seconds / unit:.2f}x its time")
