"""What every benchmark shares. A benchmark is a module with `run(options) -> Iterator[Row]`."""

import math
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Options:
    data: Path | None  # the folder with events/, quakes/, rasters/ and roads/
    device: str  # of the tensor back end
    baseline: Path | None = None  # a checkout of another version


@dataclass(frozen=True)
class Row:
    case: str
    ours: str
    yardstick: str = ""
    ratio: str = ""
    speed_up: float | None = None  # over a yardstick that does the same work


def print_rows(benchmark: str, options: Options) -> list[Row]:
    rows = []
    for row in import_module(f"scripts.benchmarks.{benchmark}").run(options):
        print(f"| {row.case} | {row.ours} | {row.yardstick} | {row.ratio} |", flush=True)
        rows.append(row)
    return rows


def best_seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    best = math.inf
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - began)
    return best


def faster(case: str, ours: float, yardstick: str, theirs: float) -> Row:
    ratio = theirs / ours
    return Row(
        case, f"{ours:.3g} s", f"{yardstick}: {theirs:.3g} s", f"{ratio:,.1f}x faster", ratio
    )


def python(*words: str, environment: dict[str, str] | None = None) -> tuple[float, float]:
    """The seconds and the peak memory in GB of a whole command."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *words], stdout=sys.stderr, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A module-level function's result, and the peak memory in GB of a process that ran only it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = function(*arguments)
    # Linux only. Unlike ru_maxrss, VmHWM does not inherit the parent's peak.
    status = Path("/proc/self/status").read_text()
    return result, int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
