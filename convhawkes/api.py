"""Training from Python, without Hydra."""

from pathlib import Path
from typing import Any

import pandas as pd

from convhawkes.core.settings.train import TrainSettings
from convhawkes.forecasting.forecaster import untrained
from convhawkes.training.fit import train
from convhawkes.training.run import train_into
from convhawkes.training.runs import open_run


def fit(
    events: pd.DataFrame | str | Path | list[str | Path] | None = None,
    model: str | dict[str, Any] = "convhawkes",
    **settings: Any,
) -> Any:
    """Train a model without Hydra.

    Args:
        events: A DataFrame, or one or more files. By default, the model's built-in simulation.
        model: A name, or a dict with `name` and that model's settings.
        **settings: Those of `convhawkes train`, nested: `data={"crs": "planar"}`, `seed=1`.
            Files are written only if `out` is given.

    Returns:
        The fitted model, as `load` would give it.
    """
    values = _with_text_paths(settings)
    values["model"] = {"name": model} if isinstance(model, str) else _with_text_paths(model)
    if isinstance(events, str | Path | list):
        values["data"] = {**values.get("data", {}), "path": _with_text_paths(events)}
    parsed = TrainSettings.with_plugins(values)
    table = events if isinstance(events, pd.DataFrame) else None
    if parsed.out is None and parsed.resume is None:
        train(forecaster := untrained(parsed, table))
    else:
        with open_run(parsed, table) as (forecaster, folder):
            train_into(forecaster, folder)
    return forecaster


def _with_text_paths(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_text_paths(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_text_paths(item) for item in value]
    return str(value) if isinstance(value, Path) else value
