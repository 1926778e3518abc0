"""Training from Python, without Hydra."""

from pathlib import Path
from typing import Any

import pandas as pd

from convhawkes.core.settings.train import TrainSettings
from convhawkes.forecasting.forecaster import untrained
from convhawkes.training.fitting import train
from convhawkes.training.pipeline import train_into
from convhawkes.training.run_folder import open_run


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
            Files are written only if `out` is given; final.ckpt and the logs are among them.

    Returns:
        The fitted model, as `load` would give it from best.ckpt.
    """
    parsed = TrainSettings.from_arguments(events, {**settings, "model": model})
    table = events if isinstance(events, pd.DataFrame) else None
    if parsed.out is None and parsed.resume is None:
        train(forecaster := untrained(parsed, table))
    else:
        with open_run(parsed, table) as (forecaster, folder):
            train_into(forecaster, folder)
    return forecaster
