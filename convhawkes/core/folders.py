"""Run folders: every run gets its own, and none is overwritten."""

import os
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from convhawkes.core.errors import InputError

# Files whose presence means that the verb already ran in a folder.
_RESULTS = {
    "train": ("config.yaml", "best.ckpt", "last.ckpt", "metrics.json"),
    "inspect": ("events.png",),
    "evaluate": ("report.html", "metrics.json"),
    "forecast": ("forecast.json",),
    "score": ("score.json",),
    "simulate": ("events.csv",),
    "backtest": ("backtest.json",),
    "intervene": ("plan.json",),
    "attribute": ("attribution.csv",),
    "compare": ("table.csv",),
    "export": ("model.ckpt",),
}


def new_folder_name(verb: str) -> str:
    # The random part keeps runs that start in the same second apart.
    return f"checkpoints/{time.strftime('%Y%m%d-%H%M%S')}-{verb}-{secrets.token_hex(2)}"


def claim_folder(out: str | None, verb: str) -> Path:
    """Make the folder for a verb's output, or refuse before any work is done."""
    folder = Path(out or new_folder_name(verb)).expanduser()
    if any((folder / name).exists() for name in _RESULTS[verb]):
        resume = f", or continue it with resume={folder}" if verb == "train" else ""
        raise InputError(f"out={folder} already holds a run. Choose a new folder{resume}.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder out={folder}: {error.strerror}. Choose another."
        ) from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write to the folder out={folder}. Choose another.")
    return folder


def cache_folder() -> Path:
    """Where downloads and computed tables are kept: $CONVHAWKES_CACHE, or the user's cache."""
    return Path(os.environ.get("CONVHAWKES_CACHE") or platformdirs.user_cache_dir("convhawkes"))


@contextmanager
def caching(path: Path) -> Iterator[Path]:
    """Yield a draft of a file in the cache, which takes the place of `path` once it is written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # In a folder of its own, so that runs which start together do not collide.
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        yield (draft := Path(folder, path.name))
        draft.replace(path)
