"""Run benchmarks, each in a process of its own, and print one Markdown table."""

import argparse
import os
import platform
import traceback
from pathlib import Path

from scripts.benchmarks.measure import Options, in_fresh_process, print_rows

USUAL = [
    "commands",
    "hawkes",
    "scale",
    "neural",
    "forecasting",
    "ten_million",
    "imagery",
    "inner_loop",
    "tensors",
    "seahorse",
    "reading",
    "roads",
    "intervention",
    "attribution",
    "districts",
    "surveillance",
]


def main() -> None:
    parser = argparse.ArgumentParser("python -m scripts.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", default=USUAL, help=f"of {USUAL}")
    parser.add_argument("--data", type=Path, help="the folder with events/, quakes/ and so on")
    parser.add_argument("--device", default="cpu", help="for `tensors`, such as cuda")
    parser.add_argument("--baseline", type=Path, help="another checkout, for `forecasting`")
    parser.add_argument("--picture", type=Path, help="a PNG file for the speed-ups")
    arguments = parser.parse_args()
    options = Options(
        arguments.data and arguments.data.resolve(), arguments.device, arguments.baseline
    )
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Case | convhawkes | Yardstick | Ratio |\n|---|---|---|---|", flush=True)
    rows = []
    failed = []
    for name in arguments.names:
        try:
            rows += in_fresh_process(print_rows, name, options)[0]
        except Exception:  # one failure should not cost the rest of a long run
            traceback.print_exc()
            failed.append(name)
    if arguments.picture:
        from scripts.benchmarks.chart import draw_speed_ups  # last, to keep this process small

        draw_speed_ups(rows, arguments.picture)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
