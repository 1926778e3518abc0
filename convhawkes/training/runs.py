"""Starting a training run in its folder, or picking one up again."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from convhawkes.core.errors import InputError
from convhawkes.core.files import replacing, write_text
from convhawkes.core.folders import claim_folder
from convhawkes.core.settings.train import TrainSettings

if TYPE_CHECKING:
    import pandas as pd

    from convhawkes.forecasting.forecaster import Forecaster

_CHECKPOINTS = ("best.ckpt", "last.ckpt")
_FREE_ON_RESUME = {"out", "resume", "trainer", "limits", "plugins", "data_dir"}


def is_main_process() -> bool:
    """Lightning, torchrun and Slurm each number the processes of DDP in their own variable."""
    names = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return all(os.environ.get(name, "0") == "0" for name in names)


def saved_settings(folder: str) -> dict[str, Any]:
    path = Path(folder).expanduser() / "config.yaml"
    try:
        values = yaml.safe_load(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, yaml.YAMLError):
        values = None
    if not isinstance(values, dict):
        raise InputError(f"resume={folder} has no readable config.yaml. Give the folder of a run.")
    return values


@contextmanager
def open_run(
    settings: TrainSettings, events: "pd.DataFrame | None" = None
) -> Iterator[tuple["Forecaster", Path]]:
    """Claim the folder, then read the data; or take both up from the run being resumed."""
    source = None if settings.resume is None else Path(settings.resume).expanduser()
    folder = Path(settings.out or source or "").expanduser()
    fresh = False
    if settings.resume is not None:
        _refuse_changes(settings, TrainSettings.parse(saved_settings(settings.resume)))
    if is_main_process():
        fresh = source is None or source.resolve() != folder.resolve()
        folder = claim_folder(settings.out, "train") if fresh else folder
        # Written first, so that a run killed at any later moment can be resumed.
        values = settings.model_dump(mode="json", exclude={"out", "resume"})
        write_text(
            folder / "config.yaml", yaml.safe_dump(values, sort_keys=False, allow_unicode=True)
        )
        if fresh and source is not None and (source / "last.ckpt").exists():
            with replacing(folder / "last.ckpt") as draft:
                shutil.copyfile(source / "last.ckpt", draft)

    from convhawkes.forecasting import checkpoint
    from convhawkes.forecasting.forecaster import untrained

    try:
        if (last := folder / "last.ckpt").exists():
            forecaster = checkpoint.restore(checkpoint.read_checkpoint(last), last)
            forecaster.settings = settings
        else:
            forecaster = untrained(settings, events)
        yield forecaster, folder
    except InputError:
        if fresh and not any((folder / name).exists() for name in _CHECKPOINTS):
            (folder / "config.yaml").unlink(missing_ok=True)  # free for the corrected command
            _remove_if_empty(folder)
        raise


@contextmanager
def output_folder(out: str | None, verb: str) -> Iterator[Path]:
    """Claim a folder for a verb's results; a mistake leaves no empty one behind."""
    folder = claim_folder(out, verb)
    try:
        yield folder
    except InputError:
        _remove_if_empty(folder)
        raise


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):  # it holds files, or is not ours to remove
        if folder.resolve() != Path.cwd():
            folder.rmdir()


def _refuse_changes(asked: TrainSettings, saved: TrainSettings) -> None:
    for name in TrainSettings.model_fields.keys() - _FREE_ON_RESUME:
        if getattr(asked, name) != getattr(saved, name):
            raise InputError(
                f"resume={asked.resume} continues with the run's own settings, but {name} differs "
                "from its config.yaml. Only trainer.* and limits.* may change; start a new run."
            )
