"""A road model joined to its cells and counts: the side that training and checkpoints use."""

import logging
import time
from copy import copy
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.read_catalogue import read_catalogue, replace_events
from convhawkes.data.records.catalogue import SPLITS, Catalogue, Split
from convhawkes.data.records.counts import Counts
from convhawkes.data.records.projection import PLANAR
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.data.roads.cell_counts import count_in_cells, lay_cells, travel_times
from convhawkes.data.roads.cells import Cells
from convhawkes.data.roads.town import TOWN
from convhawkes.data.roads.travel import Travel
from convhawkes.families.road import example
from convhawkes.families.road.baseline import CellBaseline
from convhawkes.families.road.features import CellFeatures, calendar_design, cell_features
from convhawkes.families.road.model import CountBatch, RoadHawkes
from convhawkes.families.road.sampling import PredictiveProcess
from convhawkes.families.road.settings import RoadModelSettings
from convhawkes.forecasting.backtest.unit_geometry import Places
from convhawkes.forecasting.count_forecaster import CountForecaster
from convhawkes.forecasting.packing import pack, unpack
from convhawkes.forecasting.stats.delays import completed_counts
from convhawkes.forecasting.stats.laplace import Laplace, fit_laplace
from convhawkes.forecasting.stats.level import MOST_PERIODS, Level, fit_level
from convhawkes.forecasting.stats.predictive import Predictive
from convhawkes.forecasting.stats.stability import instability, is_stable, spectral_radius

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RoadDomain:
    """All that the model needs of the map, so that a checkpoint needs no road file."""

    catalogue: Catalogue  # without its events: the terms of the user's file
    cells: Cells
    travel: Travel
    rasters: RasterStack | None


class RoadFit(CountForecaster):
    model: RoadHawkes

    def __init__(
        self,
        settings: TrainSettings,
        domain: RoadDomain,
        counts: Counts,
        features: CellFeatures | None = None,
        laplace: Laplace | None = None,
    ) -> None:
        began = time.perf_counter()
        assert isinstance(settings.model, RoadModelSettings)
        self.settings = settings
        self.options = settings.model
        self.domain = domain
        self.counts = counts
        self.source = domain.catalogue.source
        self.features = features or cell_features(
            domain.cells, domain.travel, counts, domain.rasters, self.options
        )
        terms = self._calendar(0, 1).shape[1] - 1
        baseline = CellBaseline(self.features, terms, self.options.shrinkage)
        self.model = RoadHawkes(self.options, domain.travel, settings.roads.cutoff, baseline)
        self._laplace = laplace
        self.setup_seconds = time.perf_counter() - began

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        data = settings.data
        roads = settings.roads
        limits = settings.limits
        if events is None and data.path is None:
            if roads.path not in (None, TOWN):
                raise InputError("roads.path needs events on those roads. Add data.path=FILE.")
            log.info("These events are simulated. Give data.path and roads.path to use your own.")
            known = {"crs": PLANAR, "time_format": "days", "start": data.start or 0}
            events = example.event_table(settings.seed)
            data = data.model_copy(update=known)
            roads = roads.model_copy(update={"path": TOWN})
        elif roads.path is None and roads.distance == "road":
            raise InputError(
                f"model={settings.model.name} needs a street map. Add roads.path=FILE "
                f"(roads.path={TOWN} for the simulated town), or roads.distance=straight."
            )
        catalogue = read_catalogue(
            data, size=settings.raster.size, seed=settings.seed, limits=limits, table=events
        )
        cells, network = lay_cells(catalogue, roads, limits)
        counts = count_in_cells(catalogue, cells, settings)
        travel = travel_times(cells, network, roads, limits)
        rasters = None
        if settings.raster.paths:
            from convhawkes.data.rasters.read_rasters import (
                read_rasters,  # rasterio would slow `load`
            )

            rasters = read_rasters(
                settings.raster, replace(catalogue, grid=cells.grid), limits=limits
            )
            if rasters is not None and len(rasters.values) > 1:
                log.info("The baseline takes the images' mean over the training period.")
        terms = catalogue.without_events()
        fit = cls(settings, RoadDomain(terms, cells, travel, rasters), counts)
        if fit.options.season and not fit.features.harmonics:
            log.info(
                "model.season is not used: it needs a year of training bins, and several in it."
            )
        return fit

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        domain = unpack(RoadDomain, stored["domain"])
        counts = unpack(Counts, stored["counts"])
        shape = (stored["bins"], len(domain.cells))
        settings.limits.check("cell_bins", shape[0] * shape[1], "Use another checkpoint")
        row, cell, count = counts.values
        values = sparse.coo_array((count, (row, cell)), shape).toarray()
        # The compiled sums do not check their indices.
        domain.travel.matrix(domain.travel.seconds).check_format()
        if domain.travel.cells != shape[1]:
            raise ValueError("the travel times are of other cells")
        features = unpack(CellFeatures, stored["features"])
        laplace = unpack(Laplace, stored.get("laplace"))
        return cls(settings, domain, replace(counts, values=values), features, laplace)

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        values = self.counts.values[: None if events else 0]
        filled = np.nonzero(values)
        entries = np.array([*filled, values[filled]], np.int32)
        counts = replace(self.counts, values=entries, late=self.counts.late if events else None)
        return pack(
            {
                "domain": self.domain,
                "counts": counts,
                "bins": len(self.counts),
                "features": self.features,
                "laplace": self._laplace,
            }
        )

    def use_events(self, events: str | Path | pd.DataFrame) -> None:
        settings = self.settings
        catalogue = replace_events(
            self.domain.catalogue, events, settings.data, seed=settings.seed, limits=settings.limits
        )
        # data.end was the end of the training file, and says nothing of this one's last bin.
        data = settings.data.model_copy(update={"end": None})
        settings = settings.model_copy(update={"data": data})
        self.counts = count_in_cells(catalogue, self.domain.cells, settings, self.counts.bins)
        self.source = catalogue.source

    def with_counts(self, counts: Counts) -> Self:
        return type(self)(self.settings, self.domain, counts)

    def places(self, history: Counts) -> Places:
        assert self.domain.catalogue.grid is not None
        return Places.of_cells(self.domain.cells, self.domain.catalogue.grid)

    def warm_up(self) -> None:
        with torch.no_grad():
            self.model(self.model.count_batches(self.counts.values, self._calendar(0, 1), 0, 1))

    def size(self, split: Split) -> int:
        return self.counts.split(split).size

    def batch(self, split: Split, part: int = 0, parts: int = 1) -> list[CountBatch]:
        start, end = self.counts.window(split)
        first, last = (start + (end - start) * edge // parts for edge in (part, part + 1))
        return self.model.count_batches(self.counts.values, self._calendar(0, last), first, last)

    def post_fit(self) -> None:
        self._laplace = self._fit_laplace()
        self._warn(road_warnings(self.model.process().influence))

    @property
    def laplace(self) -> Laplace | None:
        """Found now if training did not finish, provided that the training counts are at hand."""
        totals = self.counts.split("train").sum(0)
        if self._laplace is None and np.array_equal(totals, self.features.totals):
            self._laplace = self._fit_laplace()
        return self._laplace

    def predictive_process(self, origin: int, last: int) -> PredictiveProcess:
        """Of bins `origin` to `last - 1`, given the counts before them."""
        completed = copy(self)
        completed.counts = completed_counts(self.counts, origin)
        level = completed._level(origin)
        past = completed._past(origin)
        design = self._design(origin, last)
        return PredictiveProcess(
            self.model, self.laplace, level, past, design, self.settings.limits
        )

    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        end = len(self.counts)
        steps = self.predictive_process(end, end + horizon).paths(paths, rng)
        rates, totals = zip(
            *((mean.astype(np.float32), y.sum(1)) for mean, y in steps), strict=True
        )
        return Predictive(np.stack(rates, 1), self.model.dispersion, np.sum(totals, axis=0))

    def one_step(self, first: int, last: int) -> Predictive:
        """Each bin's distribution given the bins before it."""
        process = self.model.process()
        factors = self._factors(first, last)
        means = process.one_step_means(self._past(first), self._history(first, last), factors)
        return Predictive(means[None], process.dispersion)

    def maps(self) -> dict[str, Floats]:
        return {"baseline": self.domain.cells.image(self.model.baseline.rates().cpu().numpy())}

    def comparison_keys(self) -> dict[str, Any]:
        counts = self.counts
        return {
            "kinds of observation": "counts by cell",
            "test periods": counts.bins.edges(*counts.window("test")).tolist(),
            "cells or data": sha256(counts.split("test").tobytes()).hexdigest(),
        }

    @torch.no_grad()
    def metrics(self) -> dict[str, Any]:
        influence = self.model.process().influence
        self._warn(road_warnings(influence))
        laplace = self.laplace
        losses = {split: float(self.model(self.batch(split))) for split in SPLITS}
        return {
            **self._count_metrics(),
            "cells": len(self.domain.cells),
            **{
                split: {"nll": loss / self.size(split) if self.size(split) else None}
                for split, loss in losses.items()
            },
            "parameters": self.model.summary() | {"spectral_radius": spectral_radius(influence)},
            "intervals": {} if laplace is None else laplace.intervals(self.model),
        }

    def _fit_laplace(self) -> Laplace:
        by_cell = "baseline.departures"
        redundant = "baseline.log_share"  # the level and the departures can undo any change in it
        shared = [
            name
            for name, weight in self.model.named_parameters()
            if weight.requires_grad and name not in (by_cell, redundant)
        ]
        return fit_laplace(self.model, self.batch("train"), shared, [by_cell])

    def _level(self, origin: int) -> Level:
        """From the bins since the first event, as a new history may begin later than the old."""
        totals = np.trim_zeros(self.counts.values[: max(origin, 0)].sum(1), "f")[-MOST_PERIODS:]
        if not len(totals):
            return fit_level(totals, totals)
        first = origin - len(totals)
        means = self.one_step(first, origin).mean
        expected = means.sum(1)
        baseline = self._factors(first, origin) * self.model.baseline.rates().sum().item()
        inflation = 1 + (means**2).sum(1) / self.model.dispersion / expected
        return fit_level(totals, baseline, (expected - baseline).clip(0), inflation)

    def _history(self, first: int, last: int) -> Floats:
        """Counts, guessed before the record begins and taken as 0 after it ends."""
        values = np.zeros((last - first, len(self.domain.cells)))
        values[: max(-first, 0)] = self.features.unseen
        known = self.counts.values[max(first, 0) : max(last, 0)]
        values[max(-first, 0) :][: len(known)] = known
        return values

    def _past(self, origin: int) -> Floats:
        return self._history(origin - len(self.model.lags), origin)

    def _calendar(self, first: int, last: int) -> Floats:
        index = np.arange(first, last)
        return calendar_design(
            self.counts.bins, index, self.options.weekday, self.features.harmonics
        )

    def _design(self, first: int, last: int) -> torch.Tensor:
        size = (last - first) * len(self.domain.cells)
        self.settings.limits.check("cell_bins", size, "Ask about a shorter time")
        return torch.tensor(self._calendar(first, last), device=self.model.device)

    @torch.no_grad()
    def _factors(self, first: int, last: int) -> Floats:
        return self.model.baseline.factors(self._design(first, last)).cpu().numpy()


def road_warnings(influence: sparse.csr_array) -> list[str]:
    """A warning, if cascades do not die out."""
    if is_stable(influence):
        return []
    return instability(spectral_radius(influence), remedy=" or fewer model.lags")
