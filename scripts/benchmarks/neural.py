"""The neural model: the fit of Syria, and how a fit grows with the events."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks import scale
from scripts.benchmarks.all_pairs import in_passes
from scripts.benchmarks.hawkes import fit_syria
from scripts.benchmarks.measure import Options, Row, in_fresh_process


def run(options: Options) -> Iterator[Row]:
    if options.data is not None:
        fit, peak = in_fresh_process(fit_syria, options.data, "neural", False)
        yield Row("Fit `neural` on Syria", f"{fit:.3g} s, {peak:.1f} GB", *in_passes(fit))
    with tempfile.TemporaryDirectory() as name:
        unit, _, few = _train(Path(name), 100_000)
        seconds, peak, many = _train(Path(name), 1_000_000)
    yield Row(
        f"`train model=neural` on 1,000,000 events, {many} epochs",
        f"{seconds:.3g} s, {peak:.1f} GB",
        f"100,000 events, {few} epochs: {unit:.3g} s",
        f"{seconds / unit:.1f}x the time",
    )


def _train(folder: Path, count: int) -> tuple[float, float, int]:
    """The command's seconds, its peak of memory in GB, and its epochs."""
    events = scale.write_events(folder, count)
    seconds, peak = scale.train(events, "neural")
    metrics = json.loads((scale.run_folder(events, "neural") / "metrics.json").read_text())
    return seconds, peak, metrics["epochs"]
