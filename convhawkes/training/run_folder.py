"""Starting a training run in its folder, or picking one up again."""

import logging
import shlex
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
from convhawkes.training import jobs

if TYPE_CHECKING:
    import pandas as pd

    from convhawkes.forecasting.forecaster import Forecaster

log = logging.getLogger(__name__)

_CHECKPOINTS = ("best.ckpt", "last.ckpt")
_FREE_ON_RESUME = {
    *("out", "resume", "plugins", "data_dir"),
    *("trainer", "logger", "callbacks", "limits", "refit"),
}


def read_run_config(folder: str) -> dict[str, Any]:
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
    resume = settings.resume
    if settings.out is not None and jobs.is_requeued_into(Path(settings.out).expanduser()):
        log.info("This job was requeued, and resumes its run in %s.", settings.out)
        resume = settings.out
    source = None if resume is None else Path(resume).expanduser()
    folder = Path(settings.out or source or "").expanduser()
    fresh = False
    if resume is not None:
        _refuse_changes(settings, resume)
    if jobs.is_main_process():
        fresh = source is None or source.resolve() != folder.resolve()
        folder = claim_folder(settings.out, "train") if fresh else folder
        # Written first, so that a run killed at any later moment can be resumed.
        values = settings.model_dump(mode="json", exclude={"out", "resume"})
        text = yaml.safe_dump(values, sort_keys=False, allow_unicode=True)
        write_text(folder / "config.yaml", text)
        if fresh and source is not None and (source / "last.ckpt").exists():
            with replacing(folder / "last.ckpt") as draft:
                shutil.copyfile(source / "last.ckpt", draft)
        jobs.mark_as_own(folder)

    try:
        with jobs.job_signals():
            yield _forecaster(settings, events, folder / "last.ckpt"), folder
    except (KeyboardInterrupt, SystemExit):
        log.info("Stopped. To go on: convhawkes train resume=%s", shlex.quote(str(folder)))
        raise
    except InputError:
        if fresh and not any((folder / name).exists() for name in _CHECKPOINTS):
            for name in ("config.yaml", jobs.OWNER):  # free for the corrected command
                (folder / name).unlink(missing_ok=True)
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


def _forecaster(settings: TrainSettings, events: "pd.DataFrame | None", last: Path) -> "Forecaster":
    from convhawkes.forecasting.checkpoints import storage
    from convhawkes.forecasting.forecaster import untrained

    return storage.resumed(last, settings) if last.exists() else untrained(settings, events)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):  # it holds files, or is not ours to remove
        if folder.resolve() != Path.cwd():
            folder.rmdir()


def _refuse_changes(asked: TrainSettings, folder: str) -> None:
    saved = TrainSettings.parse(read_run_config(folder))
    for name in TrainSettings.model_fields.keys() - _FREE_ON_RESUME:
        if getattr(asked, name) != getattr(saved, name):
            raise InputError(
                f"resume={folder} continues with the run's own settings, but {name} differs "
                "from its config.yaml. Only trainer, logger, callbacks, limits and refit may "
                "change; start a new run."
            )
