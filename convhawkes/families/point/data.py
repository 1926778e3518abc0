"""What a point process is fitted to: a catalogue of events, and its rasters."""

import logging
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.read_catalogue import read_catalogue, replace_events
from convhawkes.data.formats.tables import Source
from convhawkes.data.rasters.exposure import confine, read_exposure
from convhawkes.data.rasters.read_rasters import read_layers, read_rasters
from convhawkes.data.rasters.stacking import stack
from convhawkes.data.records.catalogue import Catalogue, Split, Timeline
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point import example as landscape
from convhawkes.families.point.magnitudes import magnitudes_for
from convhawkes.families.point.model.given import Domain, EventBatch
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History, InformationSet
from convhawkes.families.point.process.kinds import Kinds
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.scorer import Scorer
from convhawkes.families.point.settings import LearnedRasterSettings
from convhawkes.families.point.surfaces.raster_factor import Covariates
from convhawkes.forecasting.checkpoints.coarsening import Coarsening
from convhawkes.forecasting.event_forecaster import EventForecaster
from convhawkes.forecasting.forecaster import NO_EVENTS
from convhawkes.forecasting.packing import pack, unpack

log = logging.getLogger(__name__)


class PointData(EventForecaster):
    """A model with its data. `PointTraining` adds the fit, and `PointForecaster` the queries."""

    model: PointModel
    _history_is_new = False

    def __init__(self, settings: TrainSettings, catalogue: Catalogue, model: PointModel) -> None:
        self.settings = settings
        self.catalogue = catalogue
        self.model = model

    @property
    def grid(self) -> Grid:
        return self.model.domain.grid

    @property
    def projection(self) -> Projection:
        assert self.catalogue.projection is not None
        return self.catalogue.projection

    @property
    def rasters(self) -> RasterStack | None:
        return self.model.domain.rasters

    @property
    def covariates(self) -> Covariates | None:
        return self.model.domain.covariates

    @property
    def history(self) -> History:
        return self.model.read(self._featurised)

    @cached_property
    def _featurised(self) -> History:
        if not len(self.catalogue.events):
            self.warn_once([NO_EVENTS])
        return self.model.featurise(self.catalogue.events)

    def known(self, now: float) -> InformationSet:
        """What had happened, and been reported, by a time."""
        catalogue, history = self.catalogue, self.history
        places, reported = catalogue.recorded_places(history), catalogue.reported(history)
        first = catalogue.timeline.start
        known = InformationSet(history, places, reported, catalogue.resolution, first, now).at(now)
        if reported is None:
            return known
        return replace(known, history=self.model.read(self.model.featurise(known.history)))

    def process(self, start: float, end: float) -> Process:
        return self.model.process(start, end)

    # The splits.

    def size(self, split: Split) -> int:
        return len(self.catalogue.split(split))

    def batch(self, split: Split, shard: int = 0, shards: int = 1) -> Any:
        start, end = self.cuts(split, shards)[shard : shard + 2]
        share = self.size(split) / (self.size("train") + self.size("val")) / shards
        return self.model.prepare(EventBatch(self.history.before(end), start, end), share)

    def cuts(self, split: Split, shards: int) -> Floats:
        """Times that cut a split into shards with about equal numbers of events."""
        start, end = self.catalogue.timeline.window(split)
        t = self.catalogue.split(split).t
        return np.r_[start, t[np.arange(1, shards) * len(t) // shards], end]

    def event_batch(self, split: Split) -> EventBatch:
        start, end = self.catalogue.timeline.window(split)
        return EventBatch(self.history.before(end), start, end)

    def scorer(self, split: Split) -> Scorer:
        return Scorer.of(self.model, self.history, *self.catalogue.timeline.window(split))

    def holds_training_data(self) -> bool:
        return bool(self.size("train")) and not self._history_is_new

    # Saving, loading and replacing.

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        kind = lookup("model", settings.model.name)
        catalogue = unpack(Catalogue, stored["catalogue"])
        assert catalogue.grid is not None
        domain = Domain(
            catalogue.grid,
            unpack(RasterStack, stored["rasters"]),
            unpack(MarkDistribution, stored["marks"]),
            unpack(Covariates, stored.get("covariates")),
            unpack(Kinds, stored.get("kinds")),
        )
        model = kind(settings.model, domain, unpack(kind.design_class, stored["design"]))
        return cls(settings, catalogue, model)

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        catalogue, domain, design = self.catalogue, self.model.domain, self.model.design
        if not events:
            coarse = Coarsening.of(catalogue, self.settings.data)
            catalogue, domain = coarse.catalogue, domain.coarsened(coarse)
            design = self.model.coarsened_design(coarse)
        fixed = {"rasters": domain.rasters, "marks": domain.marks, "design": design}
        fitted = {"covariates": domain.covariates, "kinds": domain.kinds}
        return pack({"catalogue": catalogue, **fixed, **fitted})

    def _replace_history(self, events: Source) -> None:
        """The region and the splits stay."""
        old, settings, seed = self.catalogue, self.settings, self.settings.seed
        catalogue = replace_events(
            old, events, settings.data, seed=seed, limits=settings.limits, any_nodes=True
        )
        if self.covariates is not None and self.covariates.exposure is not None:
            catalogue = confine(catalogue, self.covariates.exposure, seed)
        first, t = float(catalogue.events.t[0]), old.events.t
        # Any full copy of the old record has events before its first tenth has passed.
        if first > (t[len(t) // 10] if len(t) else old.timeline.val_start):
            log.warning(
                "These events replace the history, but begin only at %s. Without the earlier ones "
                "and their offspring, forecasts may be too low: give old and new events together.",
                old.clock.label(first),
            )
            # The time before them was not observed, and must not be scored as if it were quiet.
            timeline = Timeline(*(max(edge, first) for edge in astuple(catalogue.timeline)))
            catalogue = replace(catalogue, timeline=timeline)
        self.catalogue = catalogue
        self.model.extend_record(catalogue.timeline.start)
        self._history_is_new = True
        vars(self).pop("_featurised", None)

    def use_rasters(self, paths: Sequence[str]) -> None:
        """Take other images of the same channels, scaled as those of training were."""
        if self.rasters is None:
            raise InputError("This model was trained without rasters. Drop images=.")
        raster = self.settings.raster.model_copy(update={"paths": list(paths)})
        catalogue, covariates, limits = self.catalogue, self.covariates, self.settings.limits
        if covariates is None:
            rasters = read_rasters(raster, catalogue, limits=limits, like=self.rasters)
        else:
            if not (covariates.curves or covariates.encoded):
                log.warning("Training found no use for the rasters, so images= changes nothing.")
            like, fine = covariates.layers, _fits_curves(self.settings)
            layers = read_layers(raster, catalogue, limits=limits, like=like, fine=fine)
            covariates = replace(covariates, layers=tuple(layers))
            rasters = _on_grid(layers, self.grid, limits)
        domain = replace(self.model.domain, rasters=rasters, covariates=covariates)
        self.model = self.model.with_domain(domain)


def read_events_and_rasters(
    settings: TrainSettings, events: pd.DataFrame | None
) -> tuple[Catalogue, RasterStack | None, Covariates | None]:
    """Read `events`, else the file, else the simulated landscape.

    The rasters come twice: stacked on the model's grid, for an encoder; and as `Covariates` at
    their own resolution, for response curves and an exposure.
    """
    data, name, limits = settings.data, settings.model.name, settings.limits
    simulated = events is None and data.path is None
    if simulated:
        events = landscape.example_table(settings.seed)
        data = landscape.described(data)
    catalogue = read_catalogue(
        data,
        size=settings.raster.size,
        seed=settings.seed,
        limits=limits,
        table=events,
        magnitudes=magnitudes_for(name),
        any_nodes=True,
    )
    kind = lookup("model", name)
    if kind.has_kernels:
        _warn_of_shared_places(catalogue)
    assert catalogue.grid is not None
    layers = []
    if kind.reads_rasters:
        fine = _fits_curves(settings)
        layers = read_layers(settings.raster, catalogue, limits=limits, fine=fine)
        if not layers and simulated:
            layers = [landscape.rasters(catalogue.grid)]
    elif settings.raster.paths:
        log.warning("model=%s reads no rasters, so raster.paths is not used.", name)
    if simulated:
        log.info("These events are simulated. Give data.path=FILE to use your own.")
    rasters = _on_grid(layers, catalogue.grid, limits)
    if (exposure := read_exposure(settings.raster, catalogue, limits)) is not None:
        catalogue = confine(catalogue, exposure, settings.seed)
    elif not (layers and isinstance(settings.model, LearnedRasterSettings)):
        return catalogue, rasters, None
    return catalogue, rasters, Covariates(tuple(layers), exposure)


def _warn_of_shared_places(catalogue: Catalogue) -> None:
    events = catalogue.split("train")
    if (repeats := len(events) - len(np.unique(events.x + 1j * events.y))) > len(events) / 10:
        log.warning(
            "%s training events repeat the exact place of another, so kernels can shrink to points "
            "and the NLL fall without limit. Set data.resolution.km to how well places are known.",
            f"{repeats:,}",
        )


def _fits_curves(settings: TrainSettings) -> bool:
    """Whether the model fits response curves, and so reads each layer at its own resolution."""
    return isinstance(settings.model, LearnedRasterSettings) and settings.model.response


def _on_grid(layers: list[RasterStack], grid: Grid, limits: Limits) -> RasterStack | None:
    return stack([layer.averaged(grid) for layer in layers], limits) if layers else None
