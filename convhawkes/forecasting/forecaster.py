"""The contract between a model family and the verbs. Start reading here."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup
from convhawkes.core.settings.inference import Noise, SimulateSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.catalogue import Split
from convhawkes.data.records.counts import Counts
from convhawkes.forecasting import requests
from convhawkes.forecasting.backtest.protocol import BinnedModel
from convhawkes.forecasting.model import Model, OptimizerConfig
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.forecast import Forecast
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.stats.laplace import Uncertainty
from convhawkes.kernels.tensors import seeded

log = logging.getLogger(__name__)

NO_EVENTS = "This checkpoint holds no events, so the history is empty. Give events=FILE."


class Forecaster(ABC):
    """A model with its data: what `fit` and `load` return. Each family registers one subclass."""

    settings: TrainSettings
    model: Model
    setup_seconds = 0.0  # of fitting that was done before training began
    closing_seconds = 0.0  # and in `post_fit`
    stored_uncertainty: Uncertainty | None = None  # once estimated; a checkpoint keeps it
    _warned: frozenset[str] = frozenset()

    # What users ask.

    def forecast(
        self,
        horizon: float,
        *,
        step: float | None = None,
        start: Any = None,
        bounds: Any = None,
        region: Any = None,
        paths: int = requests.PATHS,
        quantiles: Sequence[float] = requests.QUANTILES,
        seed: int = 0,
        areas: requests.Areas | None = None,
        area_name: str | None = None,
        csep: bool = False,
        fine: bool = False,
    ) -> Forecast:
        """Forecast counts, with all offspring to come.

        Args:
            horizon: Its length: days, or such as "1W". A model of counts rounds it to whole bins.
            step: The length of its periods, likewise; the last may be shorter. By default there is
                one period, or for a model of counts one for each bin.
            start: Its beginning, as the training file gives times. By default, the history's end.
            bounds: (west, south, east, north) in the training file's coordinates, to count only
                that box. For models on a grid.
            region: A polygon file or a shapely geometry, in place of `bounds`.
            paths: How many futures are simulated.
            quantiles: Probabilities to report, beside 0.05 and 0.95.
            seed: Fixes the simulation.
            areas: A polygon file, or shapely polygons by name, to forecast as well.
            area_name: The file's column of names.
            csep: Whether `write` adds catalogs.csv, for pyCSEP. For point processes.
            fine: Whether it adds forecast_fine.tif, on the finest raster's pixels. Likewise.
        """
        if (csep or fine) and self.model.family != "point":
            asked = "csep" if csep else "fine"
            raise InputError(f"{asked}=true needs a point-process model, such as multiscale.")
        polygons = requests.named_areas(areas, area_name)
        request = ForecastRequest(
            horizon, step, start, bounds, region, paths, quantiles, seed, polygons, csep, fine
        ).checked()
        if polygons is not None:
            size = request.paths * len(polygons.names)
            self.settings.limits.check("table_values", size, "Lower paths")
        futures = replace(self.sample(request), settings=self.settings)
        forecast = Forecast.of(futures, request)
        self.warn_once(forecast.warnings)
        return forecast

    @abstractmethod
    def sample(self, request: ForecastRequest) -> Futures:
        """Simulate the futures that a forecast is made from, and compute their means."""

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

    # Reading and saving.

    @classmethod
    @abstractmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        """Read the data (`events`, else the file, else a simulation) and start a model."""

    @classmethod
    @abstractmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        """Rebuild from the result of `to_dict`, touching no file. The caller loads the weights."""

    @abstractmethod
    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        """The data and what the model took from them, as primitives and tensors."""

    def use_events(self, events: str | Path | pd.DataFrame) -> None:
        """Replace the history, without refitting."""
        self.uncertainty()  # it needs the training data, which are about to go
        self._replace_history(events)

    @abstractmethod
    def _replace_history(self, events: str | Path | pd.DataFrame) -> None:
        """Read the events in the terms of the training file, and take them as the history."""

    def use_rasters(self, paths: Sequence[str]) -> None:
        """Replace the rasters with others of the same channels, such as future ones."""
        raise InputError(f"model={self.settings.model.name} cannot take new images. Drop images=.")

    # Training, in the order of its stages.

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
        for key, weight in self.model.state_dict(keep_vars=True).items():
            frozen = isinstance(weight, torch.nn.Parameter) and not weight.requires_grad
            if frozen and not self.model.in_encoder(key):  # a setting fixes its value
                continue
            if key in theirs and theirs[key].shape == weight.shape:
                weight.copy_(theirs[key])
            elif weight.requires_grad:
                afresh.append(key)
        return afresh

    def warm_up(self) -> None:  # noqa: B027 (optional)
        """Compile or load the CPU kernels, which is not counted as fitting."""

    def select_rasters(self, once: Callable[[Callable[[], Any]], Any]) -> dict[str, float]:
        """Choose how the rasters enter the model, if that is still open; return figures to log.

        `once` runs a function in one process, and returns its result in every process.
        """
        return {}

    def fit_base(self, once: Callable[[Callable[[], Any]], Any]) -> dict[str, float]:
        """Likewise, fit the part of the model that stays frozen under the Trainer, if any."""
        return {}

    def optimizer_config(self) -> OptimizerConfig:
        chosen = self.settings.optimizer.model_dump(exclude_none=True)
        if chosen["name"] == "auto":
            del chosen["name"]
        return OptimizerConfig(**self.model.default_optimizer() | chosen)

    @abstractmethod
    def size(self, split: Split) -> int:
        """The number of observations that a split's NLL is averaged over; may be 0."""

    @abstractmethod
    def batch(self, split: Split, shard: int = 0, shards: int = 1) -> Any:
        """Precompute one of `shards` pieces of a split, on the model's device.

        The shards' losses add up to the split's, so they serve as mini-batches and as the shares
        of several processes.
        """

    def summary(self) -> dict[str, Any]:
        """Parameters in natural units: numbers, or lists of them."""
        return self.model.summary()

    def maps(self) -> dict[str, Floats]:
        """Quick arrays to watch during training, by name: positive, (H, W), row 0 southmost."""
        return {}

    def post_fit(self) -> None:
        """Complete the fit once the best weights are in place; the result is saved."""
        self.stored_uncertainty = self._estimate_uncertainty()
        self.warn_once(self.fit_warnings())

    @abstractmethod
    def with_all_data(self) -> Self:
        """An untrained model whose training split runs to the end of the record."""

    # How far the fit can be trusted.

    def uncertainty(self) -> Uncertainty:
        """Laplace's approximation; empty if it is neither stored nor to be had from the history.

        `post_fit` estimates it. A checkpoint saved before that has it estimated on first use.
        """
        if self.stored_uncertainty is None and self.holds_training_data():
            self.stored_uncertainty = self._estimate_uncertainty()
        return self.stored_uncertainty or Uncertainty()

    def _estimate_uncertainty(self) -> Uncertainty:
        """Call `fit_laplace` on the training split, naming the parameters that get a posterior."""
        return Uncertainty()

    def holds_training_data(self) -> bool:
        """Whether the history's training split is the one that the model was fitted to."""
        return False

    def networks(self) -> dict[str, dict[str, Any]]:
        """For each network that had to earn its place: whether it was `kept`, and its `gain`.

        That is by held-out split, in nats per observation, over the same model fitted without it.
        """
        return {}

    def fit_warnings(self) -> list[str]:
        """What a user should know before relying on the fitted parameters."""
        return []

    def warn_once(self, warnings: Iterable[str]) -> None:
        """Log each warning once per forecaster."""
        for warning in warnings:
            if warning not in self._warned:
                log.warning("%s", warning)
                self._warned |= {warning}

    @abstractmethod
    def binned(self, horizon: float | None = None) -> BinnedModel:
        """The model as a backtest sees it: a forecaster of counts by bin and unit."""

    @abstractmethod
    def test_bins(self, counts: Counts) -> int:
        """How many of the last bins of `binned` lie wholly in the test period."""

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

    def _fresh_copy(self) -> Self:
        """A copy that shares the model, without the cached properties of its history."""
        fresh = copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(fresh, name)
        return fresh


def forecaster_class(model: str) -> type[Forecaster]:
    return lookup("family", lookup("model", model).family)


def untrained(settings: TrainSettings, events: "pd.DataFrame | None" = None) -> Forecaster:
    """Read the data and draw the model's starting weights from the seed."""
    name = settings.model.name
    if settings.raster.offsets and not lookup("model", name).takes_exposure:
        raise InputError(
            f"model={name} cannot take raster.{next(iter(settings.raster.offsets))}. Drop it, or "
            "use hpp, hawkes, convhawkes, multiscale or neural. data.region bounds any model."
        )
    for role in ("type", "features"):
        if getattr(settings.data.columns, role) and not lookup("model", name).takes_kinds:
            raise InputError(
                f"model={name} cannot take data.columns.{role}. Drop it, or use hawkes, "
                "convhawkes, multiscale or neural."
            )
    with seeded(settings.seed):
        return forecaster_class(settings.model.name).from_data(settings, events)
