"""The neural model: the fit of Syria, and how a fit grows with the events."""

import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from scripts.benchmarks import scale
from scripts.benchmarks.all_pairs import in_passes
from scripts.benchmarks.hawkes import fit_syria
from scripts.benchmarks.measure import Options, Row, apart, beside


def run(options: Options) -> Iterator[Row]:
    if options.data is not None:
        yield in_passes("Fit `neural` on Syria", apart(fit_syria, options.data, "neural", False))
    with tempfile.TemporaryDirectory() as name:
        files = [scale.write_events(Path(name), count) for count in (1_000_000, 100_000)]
        many, few = (partial(scale.train, events, "neural") for events in files)
        row = beside("`train model=neural` on 1,000,000 events", many, "100,000 events", few)
        runs = (scale.run_folder(events, "neural") / "metrics.json" for events in files)
        epochs = " and ".join(str(json.loads(run.read_text())["epochs"]) for run in runs)
    yield replace(row, ratio=f"{row.ratio}, in {epochs} epochs")
