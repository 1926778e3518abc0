"""The contract between a model family and the verbs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import torch

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.inference import EvaluateSettings, ForecastSettings, SimulateSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records import Split
from convhawkes.forecasting.model import Model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from convhawkes.plots.report import Section


@dataclass(frozen=True)
class OptimizerConfig:
    """How to optimise. A model offers its own; the `optimizer` settings override it."""

    name: str = "lbfgs"
    lr: float = 0.002  # Adam only
    batch_size: int | None = None  # observations in a batch; None for all. Adam only
    steps: int = 20  # full-batch iterations in an epoch
    patience: int = 3  # epochs without a gain of `tolerance` nats per observation
    tolerance: float = 1e-5
    monitor: Literal["train", "val"] = "val"  # which loss picks the best epoch


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` adds to the metrics, and shows."""

    metrics: dict[str, Any]
    sections: list["Section"]
    tables: dict[str, "pd.DataFrame"]  # by file name


class Forecaster(ABC):
    """A model with its data. Plotting is imported inside methods, to keep `load` quick."""

    settings: TrainSettings
    model: Model
    setup_seconds = 0.0  # of fitting that was done before training began

    @classmethod
    @abstractmethod
    def from_data(cls, settings: TrainSettings, events: "pd.DataFrame | None" = None) -> Self:
        """Read the data (`events`, else the file, else a simulation) and start a model."""

    @classmethod
    @abstractmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        """Rebuild from `stored`, touching no file. The caller loads the weights."""

    @abstractmethod
    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        """Everything but the weights, as primitives and tensors."""

    @abstractmethod
    def use_events(self, events: "str | Path | pd.DataFrame") -> None:
        """Replace the history, without refitting."""

    def use_rasters(self, paths: Sequence[str]) -> None:
        """Replace the rasters with others of the same channels, such as future ones."""
        raise InputError(f"model={self.settings.model.name} cannot take new images. Drop images=.")

    def default_optimizer(self) -> OptimizerConfig:
        return OptimizerConfig()

    def optimizer_config(self) -> OptimizerConfig:
        chosen = self.settings.optimizer.model_dump(exclude_none=True)
        if chosen["name"] == "auto":
            del chosen["name"]
        return replace(self.default_optimizer(), **chosen)

    @abstractmethod
    def size(self, split: Split) -> int:
        """The number of observations that a split's NLL is averaged over; may be 0."""

    @abstractmethod
    def batch(self, split: Split, part: int = 0, parts: int = 1) -> Any:
        """Precompute one of `parts` pieces of a split, on the model's device.

        The pieces' losses add up to the split's. They serve as mini-batches and as the shares of
        several processes.
        """

    def warm_up(self) -> None:  # noqa: B027 (optional)
        """Compile or load the CPU kernels, which is not counted as fitting."""

    def finish(self) -> None:  # noqa: B027 (optional)
        """Complete the fit once the best weights are in place; the result is saved."""

    def summary(self) -> dict[str, Any]:
        """Parameters in natural units: numbers, or lists of them."""
        return self.model.summary()

    def comparison_keys(self) -> dict[str, Any]:
        """What two runs must share for their test losses to be compared."""
        metrics, data = self.metrics(), self.settings.data
        kind = type(self).__name__, self.size("test")
        return {"data": (data, metrics["events"]), "kinds of observation": kind}

    @torch.no_grad()
    def block_losses(self, blocks: int) -> Floats:
        """The test NLL, summed within consecutive blocks of about equal size."""
        return np.array([float(self.model(self.batch("test", k, blocks))) for k in range(blocks)])

    @abstractmethod
    def metrics(self) -> dict[str, Any]:
        """metrics.json's `events`, `dropped`, `train`, `val`, `test` and `parameters`."""

    @abstractmethod
    def figures(self) -> dict[str, "Figure"]:
        """Pictures of the fit, by name, for TensorBoard and the run's folder."""

    @abstractmethod
    def evaluation(self, settings: EvaluateSettings) -> Evaluation:
        """Check the fit on the test split."""

    @abstractmethod
    def write_forecast(self, settings: ForecastSettings, folder: Path) -> dict[str, Any]:
        """Write the forecast's map and table; return the content of forecast.json."""

    @abstractmethod
    def simulated_table(self, settings: SimulateSettings) -> "pd.DataFrame":
        """One simulated future, as a table that `train` reads."""
