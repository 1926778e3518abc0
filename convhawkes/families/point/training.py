"""How a point process is fitted: its start, the stages beside the epochs, and its parameters."""

import logging
import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy.special import ndtri
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup
from convhawkes.core.settings.base import PartSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.catalogue import SPLITS, Catalogue
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point.branching_summary import BranchingSummary
from convhawkes.families.point.data import PointData, read_events_and_rasters
from convhawkes.families.point.kinds.fitting import fit_kinds
from convhawkes.families.point.model.given import Domain, TrainingData
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.network_gains import keep_history_network_if_proven, network_gains
from convhawkes.families.point.pilot import fitted_weights
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.raster_selection.selection import RasterSelection, select, unselected
from convhawkes.families.point.surfaces.raster_factor import Covariates
from convhawkes.forecasting.stats.laplace import Uncertainty, fit_laplace
from convhawkes.forecasting.stats.quantiles import HIGH, LOW
from convhawkes.forecasting.stats.stability import instability
from convhawkes.kernels.encoders.backbone import check_backbone

log = logging.getLogger(__name__)

_AN_INSTANT = 1e-8  # days; a shorter training period is refused
_FEW_EVENTS = 30  # fewer training events get a warning
_AVERAGED = ("background_rate", "branching_ratio")  # reported as means over region or events


class PointTraining(PointData):
    _starting_weights: dict[str, Tensor] | None = None  # until the rasters are selected
    _base_is_unfitted = False

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        if isinstance(encoder := getattr(settings.model, "encoder", None), PartSettings):
            check_backbone(encoder)
        return cls.from_catalogue(settings, *read_events_and_rasters(settings, events))

    @classmethod
    def from_catalogue(
        cls,
        settings: TrainSettings,
        catalogue: Catalogue,
        rasters: RasterStack | None,
        covariates: Covariates | None = None,
    ) -> Self:
        """An untrained forecaster. Without `covariates`, only an encoder reads the rasters."""
        kind = lookup("model", settings.model.name)
        _check_training(catalogue)
        assert catalogue.grid is not None
        kind.warm_up()
        began = time.perf_counter()
        marks = MarkDistribution.of(catalogue.split("train").mark) if catalogue.marked else None
        domain = Domain(catalogue.grid, rasters, marks, covariates)
        data = TrainingData.of(catalogue, domain)
        design = kind.initialise(settings.model, data)
        if covariates is not None:
            domain = replace(domain, covariates=unselected(covariates, data, kind.components))
        model = kind.untrained(settings.model, domain, design)
        forecaster = cls(settings, catalogue, model)
        if covariates is not None and covariates.layers:
            forecaster._starting_weights = deepcopy(model.state_dict())
        forecaster._base_is_unfitted = kind.base is not PointModel.base
        forecaster.setup_seconds = time.perf_counter() - began
        if kind.process is PointModel.process:  # a user's own formulas, checked before training
            model.check(forecaster.event_batch("train"))
        return forecaster

    def with_catalogue(self, catalogue: Catalogue) -> Self:
        unchosen = self.covariates and replace(self.covariates, encoded=True)
        return self.from_catalogue(self.settings, catalogue, self.rasters, unchosen)

    def with_all_data(self) -> Self:
        """An encoder that was left out stays out, as no event remains to validate it on."""
        catalogue = self.catalogue.all_training()
        return self.from_catalogue(self.settings, catalogue, self.rasters, self.covariates)

    # The stages, in their order.

    def warm_up(self) -> None:
        self.model.warm_up()

    def select_rasters(self, once: Callable[[Callable[[], Any]], Any]) -> dict[str, float]:
        """Select rasters; start from the pilot's weights, except any that fine-tuning has set."""
        if (starting := self._starting_weights) is None:
            return {}
        data = TrainingData.of(self.catalogue, self.model.domain)
        base, seed = self.model.base(), self.settings.seed
        selection: RasterSelection = once(lambda: select(base, data, seed))
        self.model.use_covariates(selection.covariates)
        for name, weight in self.model.state_dict().items():
            if name in selection.weights and torch.equal(weight.cpu(), starting[name]):
                weight.copy_(selection.weights[name])
        self._starting_weights = None
        return selection.figures

    def fit_base(self, once: Callable[[Callable[[], Any]], Any]) -> dict[str, float]:
        if not self._base_is_unfitted:
            return {}
        began = time.perf_counter()
        batches = self.event_batch("train"), self.event_batch("val")
        weights = once(lambda: fitted_weights(self.model.base(), *batches))
        self.model.load_state_dict(weights, strict=False)
        self._base_is_unfitted = False
        return {"seconds": time.perf_counter() - began}

    def post_fit(self) -> None:
        self.model.domain = replace(self.model.domain, kinds=None)
        keep_history_network_if_proven(self.model, self.event_batch("val"))
        if self._fits_kinds:
            began = time.perf_counter()
            fit_kinds(self.model, self.event_batch("train"), self.catalogue)
            self.closing_seconds = time.perf_counter() - began
        try:  # a kernel may have grown past the model's memory
            self.model.check(self.event_batch("train"))
        except InputError as error:
            self.warn_once([f"After training, {error}"])
        super().post_fit()

    @property
    def _fits_kinds(self) -> bool:
        built_in = type(self.model).process is not PointModel.process
        return built_in and bool(self.catalogue.descriptions)

    def networks(self) -> dict[str, dict[str, Any]]:
        return network_gains(self.model, {split: self.event_batch(split) for split in SPLITS})

    # What the fit has come to.

    def branching(self) -> BranchingSummary | None:
        """A summary over the training events, or over the whole history if it holds none."""
        timeline = self.catalogue.timeline
        events = self.history.between(*timeline.window("train")) or self.history
        process = self.process(timeline.start, timeline.end)
        return BranchingSummary.of(process, events, timeline.end)

    @torch.no_grad()
    def summary(self) -> dict[str, Any]:
        return self._parameters(self.branching())

    def _parameters(self, branching: BranchingSummary | None) -> dict[str, Any]:
        """The model's parameters, with its background rate and branching ratio as averages."""
        summary, timeline = self.model.summary(), self.catalogue.timeline
        if branching is None:
            return summary
        window = timeline.window("train") if self.size("train") else (timeline.start, timeline.end)
        rate, ratio = branching.background_rate(*window), branching.branching_ratio()
        summary = {"background_rate": rate, **summary, "branching_ratio": ratio}
        varies = self.covariates or self.model.domain.kinds
        return summary | {"background_rate": rate} if varies else summary

    def maps(self) -> dict[str, Floats]:
        maps = {"intensity": self.scorer("val" if self.size("val") else "train").mean_intensity()}
        if self.rasters is not None and (branching := self.branching()) is not None:
            maps["effect"] = branching.effect_maps(self.catalogue.timeline.val_start)[0]
        return {name: np.where(self.grid.mask, values, np.nan) for name, values in maps.items()}

    @torch.no_grad()
    def _estimate_uncertainty(self) -> Uncertainty:
        """Laplace's approximation; or with many weights, the branching ratio's normal interval."""
        model, branching, training = self.model, self.branching(), self.event_batch("train")
        reported = self._parameters(branching)
        if names := model.uncertain_parameters():
            laplace = fit_laplace(model, model.prepare(training), names)
            fitted = model.summary()
            numbers = [name for name in fitted if np.asarray(fitted[name]).dtype.kind == "f"]
            intervals = laplace.intervals(model, numbers)
            for name in filter(fitted.get, _AVERAGED):
                intervals[name] = [end * reported[name] / fitted[name] for end in intervals[name]]
            return Uncertainty(laplace, {k: v for k, v in intervals.items() if np.diff(v).any()})
        error = None if branching is None else model.branching_error(training, branching.by_lag())
        if error is None:
            return Uncertainty()
        interval = (reported["branching_ratio"] + error * ndtri([LOW, HIGH])).clip(0).tolist()
        return Uncertainty(None, {"branching_ratio": interval})

    def fit_warnings(self) -> list[str]:
        """The horizon's networks stay stable at any branching ratio."""
        if getattr(self.settings.model, "forecast", None) == "horizon":
            return []
        return instability(self.summary().get("branching_ratio", 0.0), "branching ratio")


def _check_training(catalogue: Catalogue) -> None:
    events = catalogue.split("train")
    start, end = catalogue.timeline.window("train")
    if not len(events):
        raise InputError("The training period holds no events. Move data.val_start later.")
    if end - start < _AN_INSTANT:
        raise InputError(
            f"All training events are at one instant, {catalogue.clock.label(start)}, which gives "
            "no rate. Check data.columns.time, or set data.resolution.days."
        )
    if len(events) < _FEW_EVENTS:
        log.warning("Only %d events to train on: the parameters mean little.", len(events))
