"""Forecasts against those of another version, whose checkout is given as --baseline."""

import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

from scripts.benchmarks.measure import Measure, Options, Row, beside, python
from scripts.benchmarks.scale import run_folder, train, write_events

ROLLING = """
import sys, convhawkes, pandas
model = convhawkes.load(sys.argv[1])
for start in pandas.date_range("2019-01-01", periods=100, freq="3D"):
    model.forecast(7, start=start, paths=200)
"""


def run(options: Options) -> Iterator[Row]:
    if (baseline := options.baseline) is None or options.data is None:
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        events, syria = write_events(folder, 1_000_000), folder / "syria"
        with chdir(baseline):  # so that both versions can read the checkpoints
            train(events, "multiscale")
            words = "model=multiscale", "data=syria", f"data_dir={options.data}", f"out={syria}"
            python("-m", "convhawkes", "train", *words)
        checkpoint = run_folder(events, "multiscale")
        request = "forecast", "horizon=7", f"checkpoint={checkpoint}"

        def one_forecast() -> tuple[float, float]:
            return python("-m", "convhawkes", *request, f"out={tempfile.mkdtemp(dir=folder)}")

        cases = {
            "`forecast horizon=7` from 1,000,000 events": one_forecast,
            "Weekly forecasts from 100 origins in Syria": lambda: python("-c", ROLLING, str(syria)),
        }
        for case, command in cases.items():

            def before(command: Measure = command) -> tuple[float, float]:
                with chdir(baseline):
                    return command()

            yield beside(case, command, "the baseline", before)
