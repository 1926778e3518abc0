"""As `scale`, on 10,000,000 events."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks.all_pairs import in_passes
from scripts.benchmarks.measure import Options, Row
from scripts.benchmarks.scale import train, write_events


def run(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        events = write_events(Path(name), 10_000_000)
        seconds, peak = train(events, "multiscale")
        case = "`train model=multiscale` on 10,000,000 events"
        yield Row(case, f"{seconds:.0f} s, {peak:.1f} GB", *in_passes(seconds))
