"""Cluster jobs: which job this is, and how it exits or is requeued on a signal."""

import hashlib
import logging
import os
import signal
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from convhawkes.core.files import write_text
from convhawkes.core.folders import new_folder_name

log = logging.getLogger(__name__)

OWNER = ".job"  # in a run's folder: the job that last worked there


def is_main_process() -> bool:
    """Whether this is rank 0. Lightning, torchrun and Slurm each use their own variable."""
    names = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return all(os.environ.get(name, "0") == "0" for name in names)


def default_folder(verb: str, words: Sequence[str]) -> str:
    """A new folder; for training in a job, one that the same command finds again if requeued."""
    if verb == "train" and (job := _job()):
        command = hashlib.sha256(repr(list(words)).encode()).hexdigest()[:6]
        name = f"checkpoints/{job}-{verb}-{command}"
        if _may_be_requeued() or not is_main_process() or not Path(name).exists():
            return name
    return new_folder_name(verb)


def mark_as_own(folder: Path) -> None:
    if job := _job():
        write_text(folder / OWNER, job)


def is_requeued_into(folder: Path) -> bool:
    """Whether this very job began the run in a folder, before it was requeued."""
    owner = folder / OWNER
    return _may_be_requeued() and owner.is_file() and owner.read_text(encoding="utf-8") == _job()


@contextmanager
def job_signals() -> Iterator[None]:
    """Exit in order on SIGTERM; under Slurm, requeue on SIGUSR1. A launcher's handlers stay."""
    wanted = {signal.SIGTERM: _exit}
    if "SLURM_JOB_ID" in os.environ:
        wanted[signal.SIGUSR1] = _requeue
    in_main_thread = threading.current_thread() is threading.main_thread()
    free = [n for n in wanted if in_main_thread and signal.getsignal(n) == signal.SIG_DFL]
    for number in free:
        signal.signal(number, wanted[number])
    try:
        yield
    finally:
        for number in free:
            signal.signal(number, signal.SIG_DFL)


def _job() -> str | None:
    if job := os.environ.get("SUBMITIT_LOCAL_JOB_ID"):
        return f"submitit-{job}"
    job = os.environ.get("SLURM_JOB_ID")
    return f"slurm-{job}" if job else None


def _may_be_requeued() -> bool:
    restarted = os.environ.get("SLURM_RESTART_COUNT", "0") != "0"
    return restarted or "SUBMITIT_LOCAL_JOB_ID" in os.environ  # which does not count its restarts


def _exit(number: int, _: Any) -> None:
    raise SystemExit(128 + number)


def _requeue(number: int, _: Any) -> None:
    """Slurm answers with SIGTERM, on which the run saves and stops."""
    if not is_main_process():
        return
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_JOB_ID" in os.environ:  # the array's own number would requeue every task
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        subprocess.run(["scontrol", "requeue", job], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        log.warning("Job %s could not be requeued, and goes on: %s", job, error)
