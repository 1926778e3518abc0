"""The contract between a model family and the verbs."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self, cast

import numpy as np
import torch

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup
from convhawkes.core.settings.inference import (
    EvaluateSettings,
    ForecastSettings,
    Noise,
    SimulateSettings,
)
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.catalogue import Split
from convhawkes.forecasting.model import Model, OptimizerConfig

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from convhawkes.plots.html_report import Finding, Section

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` adds to the metrics, and shows."""

    metrics: dict[str, Any]
    sections: list["Section"]
    tables: dict[str, "pd.DataFrame"]  # by file name
    verdict: list["Finding"]


class Report(Protocol):
    """The functions of a family's `report.py`. Each takes its forecaster."""

    CAPTIONS: dict[str, tuple[str, str]]  # the title and text of each of the `figures`

    def figures(self, fit: Any, /) -> dict[str, "Figure"]:
        """Pictures of the fit, by name, for TensorBoard and the run's folder."""

    def evaluate(self, fit: Any, settings: EvaluateSettings, /) -> Evaluation:
        """Check the fit on the test split."""


class Forecaster(ABC):
    """A model with its data. A family registers one; its outputs are in `report` and `publish`."""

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

    @abstractmethod
    def with_all_data(self) -> Self:
        """An untrained model whose training split runs to the end of the record."""

    @torch.no_grad()
    def warm_start(self, source: "Forecaster") -> list[str]:
        """Take each of another fit's weights that has the same name and shape here.

        Args:
            source: A fit of the same model, to any data.

        Returns:
            The names of the trained weights that had no match, and so start afresh.
        """
        name = source.settings.model.name
        if name != self.settings.model.name:
            raise InputError(f"The weights to start from are those of {name}. Add model={name}.")
        theirs = source.model.state_dict()
        afresh = []
        for key, own in self.model.state_dict(keep_vars=True).items():
            frozen = isinstance(own, torch.nn.Parameter) and not own.requires_grad
            if frozen and not self.model.in_encoder(key):  # a setting fixes its value
                continue
            if key in theirs and theirs[key].shape == own.shape:
                own.copy_(theirs[key])
            elif own.requires_grad:
                afresh.append(key)
        return afresh

    def use_rasters(self, paths: Sequence[str]) -> None:
        """Replace the rasters with others of the same channels, such as future ones."""
        raise InputError(f"model={self.settings.model.name} cannot take new images. Drop images=.")

    def optimizer_config(self) -> OptimizerConfig:
        chosen = self.settings.optimizer.model_dump(exclude_none=True)
        if chosen["name"] == "auto":
            del chosen["name"]
        return OptimizerConfig(**self.model.optimizer_defaults | chosen)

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

    def post_fit(self) -> None:  # noqa: B027 (optional)
        """Complete the fit once the best weights are in place; the result is saved."""

    def summary(self) -> dict[str, Any]:
        """Parameters in natural units: numbers, or lists of them."""
        return self.model.summary()

    def maps(self) -> dict[str, Floats]:
        """Quick arrays to watch during training, by name: positive, (H, W), row 0 southmost."""
        return {}

    def comparison_keys(self) -> dict[str, Any]:
        """What two runs must share for their test losses to be compared."""
        metrics = self.metrics()
        data = self.settings.data
        kind = type(self).__name__, self.size("test")
        return {"data": (data, metrics["events"]), "kinds of observation": kind}

    @torch.no_grad()
    def block_losses(self, blocks: int) -> Floats:
        """The test NLL, summed within consecutive blocks of about equal size."""
        return np.array([float(self.model(self.batch("test", k, blocks))) for k in range(blocks)])

    @abstractmethod
    def metrics(self) -> dict[str, Any]:
        """Score the model on its own events.

        Returns:
            What metrics.json holds: `events` and `dropped` as counts, `train`, `val` and `test`
            with `nll` in nats per observation, and `parameters` in days and km.
        """

    @abstractmethod
    def simulate(self, horizon: float, seed: int = 0, *, start: Any = None) -> "pd.DataFrame":
        """Draw one possible future.

        Args:
            horizon: Its length, in days.
            seed: Fixes the draw.
            start: Its beginning, as the training file gives times. By default, the history's end;
                any gap after that is simulated too.

        Returns:
            A table that `fit` and `train` read as it is.
        """

    def simulated_table(self, settings: SimulateSettings) -> "pd.DataFrame":
        if settings.noise != Noise.parse({}):
            raise InputError("noise.* applies to the road models only. Drop it.")
        return self.simulate(settings.horizon, settings.seed, start=settings.start)

    def write_forecast(self, settings: ForecastSettings, folder: Path) -> dict[str, Any]:
        """Write the files of the family's `publish.py`; return the content of forecast.json."""
        module = import_module(f"convhawkes.families.{self.model.family}.publish")
        return module.write_forecast(self, settings, folder)

    @property
    def report(self) -> Report:
        """Imported on first use, since `load` should not wait for matplotlib."""
        return cast(Report, import_module(f"convhawkes.families.{self.model.family}.report"))

    def _warn(self, warnings: list[str]) -> None:
        """Each only once."""
        said = vars(self).setdefault("_warned", set())
        for warning in warnings:
            if warning not in said:
                log.warning("%s", warning)
                said.add(warning)


def forecaster_class(model: str) -> type[Forecaster]:
    return lookup("family", lookup("model", model).family)


def untrained(settings: TrainSettings, events: "pd.DataFrame | None" = None) -> Forecaster:
    """Read the data and draw the model's starting weights from the seed."""
    name = settings.model.name
    if settings.raster.offsets and not lookup("model", name).takes_exposure:
        raise InputError(
            f"model={name} cannot take raster.{next(iter(settings.raster.offsets))}. Drop it, or "
            "use hpp, hawkes, convhawkes or multiscale. data.region bounds any model."
        )
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        return forecaster_class(settings.model.name).from_data(settings, events)
