"""As `scale`, on 10,000,000 events."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from scripts.benchmarks.all_pairs import in_passes
from scripts.benchmarks.measure import Options, Row
from scripts.benchmarks.scale import train, write_events


def run(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        events = write_events(Path(name), 10_000_000)
        case = "`train model=multiscale` on 10,000,000 events"
        yield in_passes(case, partial(train, events, "multiscale"))
