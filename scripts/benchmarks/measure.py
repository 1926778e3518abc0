"""What every benchmark shares. A benchmark is a module with `run(options) -> Iterator[Row]`."""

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

import numpy as np

_PATIENCE = 120  # seconds
Measure = Callable[[], tuple[float, float]]  # does the work, and returns its seconds and peak GB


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


def timed(work: Callable[[], Any]) -> Callable[[], float]:
    """A function that does the work and returns its seconds."""

    def seconds() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return seconds


def in_turn(*measures: Callable[[], Any], rounds: int = 3) -> list[Any]:
    """Take the measures in turn, as the machine's speed drifts, and return each one's median.

    A measure returns a number, or several. Rounds end early once they have taken `_PATIENCE`. If
    that leaves one, the first measure is taken again after the others, so make it the yardstick.
    """
    began, taken = time.perf_counter(), [[] for _ in measures]
    for _ in range(rounds):
        for values, measure in zip(taken, measures, strict=True):
            values.append(measure())
        if time.perf_counter() - began > _PATIENCE:
            break
    if len(taken[0]) == 1 < len(measures):
        taken[0].append(measures[0]())
    return [np.median(values, axis=0).tolist() for values in taken]


def faster(
    case: str, ours: Callable[[], float], yardstick: str, theirs: Callable[[], float]
) -> Row:
    """A row for two ways to do the same work, each of which returns its seconds."""
    seconds, other = in_turn(ours, theirs)
    ratio = other / seconds
    figures = f"{seconds:.3g} s", f"{yardstick}: {other:.3g} s", f"{ratio:,.1f}x faster"
    return Row(case, *figures, ratio)


def beside(
    case: str, ours: Measure, yardstick: str, theirs: Callable[[], Any], unit: str = "x"
) -> Row:
    """A row for a case's time, as a multiple of a yardstick's, which may be a `Measure` too."""
    other, (seconds, peak) = in_turn(lambda: np.ravel(theirs())[0], ours)
    shown = f"{seconds:,.0f}" if seconds >= 100 else f"{seconds:.3g}"
    figures = f"{shown} s, {peak:.1f} GB", f"{yardstick}: {other:.3g} s"
    return Row(case, *figures, f"{seconds / other:.3g}{unit}")


def apart(function: Callable[..., float], *arguments: Any) -> Measure:
    """Measure a function that returns its seconds, in a process of its own."""
    return lambda: in_fresh_process(function, *arguments)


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
