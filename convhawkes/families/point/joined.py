"""A point-process model joined to its catalogue: the side that training and checkpoints use."""

import logging
import time
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.read_catalogue import read_catalogue, replace_events
from convhawkes.data.rasters.exposure import confine, read_exposure
from convhawkes.data.rasters.read_rasters import read_layers, read_rasters
from convhawkes.data.rasters.stacking import stack
from convhawkes.data.records.catalogue import Catalogue, Split, Timeline
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.data.roads.cell_counts import lay_cells
from convhawkes.families.point import example as landscape
from convhawkes.families.point.data import check_training, warn_of_shared_places, well_under_way
from convhawkes.families.point.horizon.estimator import HorizonEstimator
from convhawkes.families.point.magnitudes import magnitudes_for
from convhawkes.families.point.model.point_model import Domain, EventBatch, PointModel, TrainingData
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History, InformationSet
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.raster_selection.selection import start_model
from convhawkes.families.point.settings import LearnedRasterSettings
from convhawkes.families.point.surfaces.raster_factor import Covariates
from convhawkes.forecasting.binned import Binned, BinnedCells, EventForecaster
from convhawkes.forecasting.packing import pack, unpack

log = logging.getLogger(__name__)

_MOST_CELLS_ACROSS = 64  # in a backtest, unless the user chooses a cell size or a road map


class JoinedPointModel(EventForecaster):
    model: PointModel

    def __init__(self, settings: TrainSettings, catalogue: Catalogue, model: PointModel) -> None:
        self.settings = settings
        self.catalogue = catalogue
        self.model = model
        self.horizon_estimator = HorizonEstimator()

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        data = settings.data
        simulated = events is None and settings.data.path is None
        if simulated:
            events = landscape.event_table(settings.seed)
            data = landscape.described(data)
        catalogue = read_catalogue(
            data,
            size=settings.raster.size,
            seed=settings.seed,
            limits=settings.limits,
            table=events,
            magnitudes=magnitudes_for(settings.model.name),
        )
        name = settings.model.name
        kind = lookup("model", name)
        if kind.has_kernels:
            warn_of_shared_places(catalogue)
        assert catalogue.grid is not None
        limits = settings.limits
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
            return cls.from_catalogue(settings, catalogue, rasters)
        return cls.from_catalogue(settings, catalogue, rasters, Covariates(tuple(layers), exposure))

    @classmethod
    def from_catalogue(
        cls,
        settings: TrainSettings,
        catalogue: Catalogue,
        rasters: RasterStack | None,
        covariates: Covariates | None = None,
    ) -> Self:
        """Without `covariates`, an encoder alone reads the rasters."""
        kind = lookup("model", settings.model.name)
        timeline = catalogue.timeline
        training = catalogue.split("train")
        check_training(catalogue)
        assert catalogue.grid is not None
        kind.warm_up()
        began = time.perf_counter()
        domain = Domain(
            catalogue.grid,
            rasters,
            MarkDistribution.of(training.mark) if catalogue.marked else None,
            covariates,
        )
        start, end = timeline.window("train")
        data = TrainingData(
            catalogue.events.before(end), timeline.start, start, end, catalogue.resolution, domain
        )
        design = kind.initialise(settings.model, data)
        if covariates is None:
            model = kind.untrained(settings.model, domain, design)
        else:
            model = start_model(kind, settings.model, data, design, settings.seed)
        forecaster = cls(settings, catalogue, model)
        forecaster.setup_seconds = time.perf_counter() - began
        if kind.process is PointModel.process:  # a user's own formulas
            forecaster.model.check(EventBatch(forecaster.history.before(end), start, end))
        return forecaster

    def with_catalogue(self, catalogue: Catalogue) -> Self:
        unchosen = self.covariates and Covariates(self.covariates.layers, self.covariates.exposure)
        return self.from_catalogue(self.settings, catalogue, self.rasters, unchosen)

    def with_all_data(self) -> Self:
        """An encoder that was left out stays out, as no event remains to validate it on."""
        catalogue = self.catalogue.all_training()
        return self.from_catalogue(self.settings, catalogue, self.rasters, self.covariates)

    def binned(self) -> Binned:
        roads = self.settings.roads
        if roads.path is None and roads.cell_km == RoadsSettings().cell_km:
            grid = self.grid
            coarse = max(grid.east - grid.west, grid.north - grid.south) / _MOST_CELLS_ACROSS
            roads = roads.model_copy(update={"cell_km": max(roads.cell_km, coarse)})
        cells = lay_cells(self.catalogue, roads, self.settings.limits)[0]
        log.info("Counting in %d cells of %.3g km (roads.cell_km).", len(cells), roads.cell_km)
        return BinnedCells.of(self, cells)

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
        )
        model = kind(settings.model, domain, unpack(kind.design_class, stored["design"]))
        return cls(settings, catalogue, model)

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        catalogue = self.catalogue
        model = self.model
        if not events:
            catalogue = catalogue.without_events()
        parts = {"rasters": self.rasters, "marks": model.domain.marks, "design": model.design}
        return pack({"catalogue": catalogue, **parts, "covariates": self.covariates})

    def use_events(self, events: str | Path | pd.DataFrame) -> None:
        settings = self.settings
        old = self.catalogue
        self.catalogue = replace_events(
            old, events, settings.data, seed=settings.seed, limits=settings.limits
        )
        if self.covariates is not None and self.covariates.exposure is not None:
            self.catalogue = confine(self.catalogue, self.covariates.exposure, settings.seed)
        vars(self).pop("history", None)
        first = float(self.catalogue.events.t[0])
        timeline = self.catalogue.timeline
        if timeline.start < old.timeline.start:
            self.model.extend_record(timeline.start)
        elif first > well_under_way(old):
            log.warning(
                "These events replace the history, but begin only at %s. Without the earlier ones "
                "and their offspring, forecasts may be too low: give old and new events together.",
                old.clock.label(first),
            )
            # The time before them was not observed, and must not be scored as if it were quiet.
            timeline = Timeline(*(max(edge, first) for edge in astuple(timeline)))
            self.catalogue = replace(self.catalogue, timeline=timeline)

    def use_rasters(self, paths: Sequence[str]) -> None:
        if self.rasters is None:
            raise InputError("This model was trained without rasters. Drop images=.")
        raster = self.settings.raster.model_copy(update={"paths": list(paths)})
        limits = self.settings.limits
        covariates = self.covariates
        if covariates is None:
            rasters = read_rasters(raster, self.catalogue, limits=limits, like=self.rasters)
        else:
            if not (covariates.curves or covariates.encoded):
                log.warning("Training found no use for the rasters, so images= changes nothing.")
            fine = _fits_curves(self.settings)
            old = covariates.layers
            layers = read_layers(raster, self.catalogue, limits=limits, like=old, fine=fine)
            rasters = _on_grid(layers, self.grid, limits)
            covariates = replace(covariates, layers=tuple(layers))
        domain = replace(self.model.domain, rasters=rasters, covariates=covariates)
        self.model = self.model.with_domain(domain)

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

    @cached_property
    def history(self) -> History:
        if not len(self.catalogue.events):
            log.warning(
                "This checkpoint holds no events, so the history is empty. Give events=FILE."
            )
        return self.model.featurise(self.catalogue.events)

    def known(self, now: float) -> InformationSet:
        catalogue, history = self.catalogue, self.history
        places, reported = catalogue.recorded_places(history), catalogue.reported(history)
        first = catalogue.timeline.start
        known = InformationSet(history, places, reported, catalogue.resolution, first, now).at(now)
        if reported is None:
            return known
        return replace(known, history=self.model.featurise(known.history))

    def process(self, start: float, end: float) -> Process:
        return self.model.process(start, end)

    def warm_up(self) -> None:
        self.model.warm_up()

    def size(self, split: Split) -> int:
        return len(self.catalogue.split(split))

    def batch(self, split: Split, part: int = 0, parts: int = 1) -> Any:
        start, end = self._cuts(split, parts)[part : part + 2]
        share = self.size(split) / (self.size("train") + self.size("val")) / parts
        return self.model.prepare(EventBatch(self.history.before(end), start, end), share)

    def _cuts(self, split: Split, parts: int) -> Floats:
        """Times that cut a split into parts with about equal numbers of events."""
        start, end = self.catalogue.timeline.window(split)
        t = self.catalogue.split(split).t
        return np.r_[start, t[np.arange(1, parts) * len(t) // parts], end]


def _fits_curves(settings: TrainSettings) -> bool:
    """Such a model reads each layer at its own resolution."""
    return isinstance(settings.model, LearnedRasterSettings) and settings.model.response


def _on_grid(layers: list[RasterStack], grid: Grid, limits: Limits) -> RasterStack | None:
    return stack([layer.averaged(grid) for layer in layers], limits) if layers else None
