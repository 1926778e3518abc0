"""The checkpoint format: a Lightning checkpoint with one more key, holding no code."""

import io
import logging
import pickle
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from convhawkes.core.errors import InputError
from convhawkes.core.files import replacing
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.inference import CheckpointSettings, EvaluateSettings
from convhawkes.core.settings.train import NO_FLOAT64, TrainSettings
from convhawkes.forecasting.checkpoints.migrations import FORMAT_VERSION, KEY, migrate
from convhawkes.forecasting.forecaster import Forecaster, forecaster_class
from convhawkes.forecasting.packing import pack, unpack
from convhawkes.forecasting.stats.laplace import Uncertainty

log = logging.getLogger(__name__)

_WEIGHTS_PREFIX = "model."
# These concern the run, not the model; and a logger's address may hold a password.
_NOT_SAVED = {"out", "resume", "plugins", "logger", "callbacks", "init_from", "refit"}


def load(
    path: str | Path,
    events: str | Path | pd.DataFrame | None = None,
    device: str | torch.device = "cpu",
    images: str | Path | Sequence[str | Path] | None = None,
    *,
    limits: Mapping[str, int] | None = None,
) -> Any:
    """Open a checkpoint of any model.

    Args:
        path: A checkpoint file; or a run's folder, for its final.ckpt, or failing that best.ckpt.
        events: A file or DataFrame that replaces the history, without refitting.
        device: Where the model runs, as torch names it.
        images: Files that replace the rasters, with the same channels.
        limits: Size limits to use in place of those of training, such as `{"cell_bins": 10**9}`.

    Returns:
        The fitted model, with `forecast`, `simulate`, `expected_count` and `metrics`.
    """
    if str(device).startswith("mps"):
        raise InputError(f"device={device} cannot be used: {NO_FLOAT64}. Use cpu.")
    path = find_checkpoint(path)
    forecaster = restore(read_checkpoint(path), path)
    if limits:
        chosen = Limits.parse({**forecaster.settings.limits.model_dump(), **limits}, "limits")
        forecaster.settings = forecaster.settings.model_copy(update={"limits": chosen})
    if events is not None:
        forecaster.use_events(events)
    if images is not None:
        paths = [images] if isinstance(images, str | Path) else images
        forecaster.use_rasters([str(image) for image in paths])
    try:
        forecaster.model.to(device).eval()
    except (RuntimeError, AssertionError) as error:
        raise InputError(f"device={device} cannot be used here ({error}). Try cpu.") from error
    return forecaster


def load_for_verb(path: str | Path, settings: CheckpointSettings | EvaluateSettings) -> Forecaster:
    """Open a checkpoint with a command's events, images, device and limits."""
    images = getattr(settings, "images", None)
    limits = settings.limits
    forecaster = load(path, settings.events, settings.device, images, limits=limits.changed())
    forecaster.settings = forecaster.settings.model_copy(update={"limits": limits})
    return forecaster


def find_checkpoint(path: str | Path, *, held_out: bool = False) -> Path:
    """The file itself, or the one meant by a run's folder. `held_out` passes over final.ckpt."""
    folder = Path(path).expanduser()
    if not folder.is_dir():
        return folder
    names = ["best.ckpt", "model.ckpt"] if held_out else ["final.ckpt", "best.ckpt", "model.ckpt"]
    for name in names:
        if (folder / name).is_file():
            log.info("Using %s.", folder / name)
            return folder / name
    raise InputError(f"The folder {path} has no best.ckpt. Give a run's folder, or a checkpoint.")


def save(forecaster: Forecaster, path: str | Path, events: bool = True) -> None:
    """Write a checkpoint for `load`.

    Args:
        forecaster: What `fit` or `load` returned.
        path: The file to write.
        events: Whether it holds the event history. If not, what could give one away is rounded
            or dropped too, and a warning names anything that cannot be.
    """
    if not events and (disclosed := forecaster.model.discloses):
        log.warning("%s cannot be made private: %s.", path, disclosed)
    weights = forecaster.model.state_dict()
    checkpoint = {
        KEY: describe(forecaster, events=events),
        "state_dict": {_WEIGHTS_PREFIX + name: value.cpu() for name, value in weights.items()},
    }
    write_checkpoint(checkpoint, Path(path))


def describe(forecaster: Forecaster, *, events: bool = True) -> dict[str, Any]:
    """What a checkpoint holds under KEY."""
    if not events:
        forecaster.uncertainty()  # it could not be estimated later
    return {
        "format": FORMAT_VERSION,
        "settings": saved_settings(forecaster),
        "data": forecaster.to_dict(events=events),
        "uncertainty": pack(forecaster.stored_uncertainty),
    }


def saved_settings(forecaster: Forecaster) -> dict[str, Any]:
    return forecaster.settings.model_dump(mode="json", exclude=_NOT_SAVED)


def resumed(path: Path, settings: TrainSettings) -> Forecaster:
    """A run's forecaster under new settings. Those of its model stay as saved and migrated."""
    forecaster = restore(read_checkpoint(path), path)
    forecaster.settings = settings.model_copy(update={"model": forecaster.settings.model})
    return forecaster


def restore(checkpoint: dict[str, Any], path: str | Path) -> Forecaster:
    with _naming_damage(path):
        settings = TrainSettings.parse(checkpoint[KEY]["settings"])
        family = forecaster_class(settings.model.name)
        with torch.random.fork_rng(devices=[]):
            forecaster = family.from_dict(settings, checkpoint[KEY]["data"])
        forecaster.stored_uncertainty = unpack(Uncertainty, checkpoint[KEY]["uncertainty"])
        weights = checkpoint["state_dict"].items()
        forecaster.model.load_state_dict({k.removeprefix(_WEIGHTS_PREFIX): w for k, w in weights})
    return forecaster


@contextmanager
def _naming_damage(path: str | Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Use another checkpoint.") from error


def read_checkpoint(path: str | Path) -> dict[str, Any]:
    if not Path(path).is_file():
        raise InputError(f"There is no checkpoint file at {path}. Give one, or a run's folder.")
    foreign = f"{path} is not a convhawkes checkpoint. Give a best.ckpt that `train` wrote."
    try:
        with warnings.catch_warnings(action="ignore"):  # about the pickles of foreign files
            checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError(foreign) from error
    except Exception as error:  # torch raises many kinds on broken bytes
        raise InputError(
            f"{path} cannot be read: it is cut short, damaged or not a checkpoint. Copy it again, "
            "or use the run's other checkpoint."
        ) from error
    header = checkpoint.get(KEY) if isinstance(checkpoint, dict) else None
    if not isinstance(header, dict) or not isinstance(header.get("format"), int):
        raise InputError(foreign)
    if header["format"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['format']}, newer than this release's "
            f"{FORMAT_VERSION}. Upgrade convhawkes."
        )
    with _naming_damage(path):
        migrate(checkpoint)
    return checkpoint


def write_checkpoint(checkpoint: dict[str, Any], path: Path) -> None:
    # torch's own writer turns a full disk into an opaque RuntimeError.
    content = io.BytesIO()
    torch.save(checkpoint, content)
    with replacing(path) as draft:
        draft.write_bytes(content.getbuffer())
