"""A point-process model joined to its catalogue: the side that training and checkpoints use."""

import logging
import time
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cached_property
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.catalogue import read_catalogue, replace_events
from convhawkes.data.grid import Grid
from convhawkes.data.projection import Projection
from convhawkes.data.raster_stack import RasterStack
from convhawkes.data.rasters import read_rasters
from convhawkes.data.records import SPLITS, Catalogue, Split, Timeline
from convhawkes.families.point import example as landscape
from convhawkes.families.point.branching_summary import BranchingSummary
from convhawkes.families.point.checks import check_training, warn_of_shared_places, well_under_way
from convhawkes.families.point.models.base import Domain, EventBatch, PointModel, TrainingData
from convhawkes.families.point.process.base import Process
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.process.records import History
from convhawkes.families.point.scores import Scorer
from convhawkes.forecasting.forecaster import Forecaster, OptimizerConfig
from convhawkes.forecasting.packing import pack, unpack

log = logging.getLogger(__name__)

_MODELS = {
    "hpp": ("convhawkes", "Hpp", OptimizerConfig(patience=1)),
    "hawkes": ("convhawkes", "Hawkes", OptimizerConfig(steps=30, patience=1, monitor="train")),
    "convhawkes": (
        "convhawkes",
        "ConvHawkes",
        OptimizerConfig(steps=20, patience=3, tolerance=1e-4),
    ),
    "dmpp": ("dmpp", "Dmpp", OptimizerConfig(steps=20, patience=3, tolerance=1e-4)),
    "rmtpp": (
        "rmtpp",
        "Rmtpp",
        OptimizerConfig("adam", lr=0.01, steps=10, patience=5, tolerance=1e-4),
    ),
    "multiscale": (
        "multiscale.model",
        "Multiscale",
        OptimizerConfig(steps=20, patience=1, tolerance=5e-4),
    ),
    "etas": (
        "etas",
        "Etas",
        OptimizerConfig(steps=20, patience=1, tolerance=1e-4, monitor="train"),
    ),
}


def _model_class(name: str) -> type[PointModel]:
    module, kind, _ = _MODELS[name]
    return getattr(import_module(f"convhawkes.families.point.models.{module}"), kind)


class PointFit(Forecaster):
    model: PointModel

    def __init__(self, settings: TrainSettings, catalogue: Catalogue, model: PointModel) -> None:
        self.settings, self.catalogue, self.model = settings, catalogue, model

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        data, simulated = settings.data, events is None and settings.data.path is None
        if simulated:
            events, data = landscape.event_table(settings.seed), landscape.described(data)
        catalogue = read_catalogue(
            data,
            size=settings.raster.size,
            seed=settings.seed,
            limits=settings.limits,
            table=events,
        )
        name, rasters = settings.model.name, None
        if name not in ("hpp", "dmpp", "rmtpp"):
            warn_of_shared_places(catalogue)
        if _model_class(name).reads_rasters:
            rasters = read_rasters(settings.raster, catalogue, limits=settings.limits)
            if rasters is None and simulated and catalogue.grid is not None:
                rasters = landscape.rasters(catalogue.grid)
        elif settings.raster.paths:
            log.warning("model=%s reads no rasters, so raster.paths is not used.", name)
        if name == "convhawkes" and rasters is None:
            log.warning("With no raster.paths the effect is constant: this fits a Hawkes model.")
        if simulated:
            log.info("These events are simulated. Give data.path=FILE to use your own.")
        return cls.from_catalogue(settings, catalogue, rasters)

    @classmethod
    def from_catalogue(
        cls, settings: TrainSettings, catalogue: Catalogue, rasters: RasterStack | None
    ) -> Self:
        kind, timeline, training = (
            _model_class(settings.model.name),
            catalogue.timeline,
            catalogue.split("train"),
        )
        check_training(catalogue)
        assert catalogue.grid is not None
        kind.warm_up()
        began = time.perf_counter()
        domain = Domain(
            catalogue.grid,
            rasters,
            MarkDistribution.of(training.mark) if catalogue.marked else None,
        )
        start, end = timeline.window("train")
        data = TrainingData(
            catalogue.events.before(end), timeline.start, start, end, catalogue.resolution, domain
        )
        design = kind.initialise(settings.model, data)
        seconds = time.perf_counter() - began
        forecaster = cls(settings, catalogue, kind(settings.model, domain, design))
        forecaster.setup_seconds = seconds
        for part in forecaster.model.modules():
            getattr(part, "load_pretrained", lambda: None)()
        return forecaster

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        kind, catalogue = _model_class(settings.model.name), unpack(Catalogue, stored["catalogue"])
        assert catalogue.grid is not None
        domain = Domain(
            catalogue.grid,
            unpack(RasterStack, stored["rasters"]),
            unpack(MarkDistribution, stored["marks"]),
        )
        model = kind(settings.model, domain, unpack(kind.design_class, stored["design"]))
        return cls(settings, catalogue, model)

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        catalogue, model = self.catalogue, self.model
        if not events:
            catalogue = replace(catalogue, events=catalogue.events[:0])
        parts = {"rasters": self.rasters, "marks": model.domain.marks, "design": model.design}
        return pack({"catalogue": catalogue, **parts})

    def use_events(self, events: str | Path | pd.DataFrame) -> None:
        settings, old = self.settings, self.catalogue
        self.catalogue = replace_events(old, events, settings.data, seed=settings.seed)
        vars(self).pop("history", None)
        first, timeline = float(self.catalogue.events.t[0]), self.catalogue.timeline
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
        raster, old = self.settings.raster.model_copy(update={"paths": list(paths)}), self.model
        rasters = read_rasters(
            raster, self.catalogue, limits=self.settings.limits, like=self.rasters
        )
        with torch.random.fork_rng(devices=[]):
            self.model = type(old)(old.settings, replace(old.domain, rasters=rasters), old.design)
        self.model.load_state_dict(old.state_dict())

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

    @cached_property
    def history(self) -> History:
        if not len(self.catalogue.events):
            log.warning(
                "This checkpoint holds no events, so the history is empty. Give events=FILE."
            )
        return self.model.parents(self.catalogue.events)

    def process(self, start: float, end: float) -> Process:
        return self.model.process(start, end)

    def default_optimizer(self) -> OptimizerConfig:
        return _MODELS[self.settings.model.name][2]

    def warm_up(self) -> None:
        self.model.warm_up()

    def size(self, split: Split) -> int:
        return len(self.catalogue.split(split))

    def batch(self, split: Split, part: int = 0, parts: int = 1) -> Any:
        start, end = self._cuts(split, parts)[part : part + 2]
        share = self.size(split) / (self.size("train") + self.size("val")) / parts
        return self.model.prepare(EventBatch(self.history.before(end), start, end), share)

    def scorer(self, split: Split) -> Scorer:
        start, end = self.catalogue.timeline.window(split)
        return Scorer(self.process(start, end), self.history.before(end), start, end)

    def branching(self) -> BranchingSummary | None:
        """Averaged over the training events, or over all if the history has been replaced."""
        timeline, training = self.catalogue.timeline, self.catalogue.timeline.window("train")
        events = self.history.between(*training) or self.history
        return BranchingSummary.of(self.process(timeline.start, timeline.end), events)

    @torch.no_grad()
    def summary(self) -> dict[str, Any]:
        summary, timeline = self.model.summary(), self.catalogue.timeline
        if (branching := self.branching()) is None:
            return summary
        window = timeline.window("train") if self.size("train") else (timeline.start, timeline.end)
        rate = branching.background_rate(*window)
        return {"background_rate": rate, "branching_ratio": branching.branching_ratio()} | summary

    @torch.no_grad()
    def metrics(self) -> dict[str, Any]:
        return {
            "data": self.catalogue.source,
            "events": {split: self.size(split) for split in SPLITS},
            "dropped": self.catalogue.dropped,
            **self._scores(),
            "parameters": self.summary(),
        }

    @property
    def scores_places(self) -> bool:
        """RMTPP knows only 25 cells, so its NLL in space would not compare with the others'."""
        return self.settings.model.name != "rmtpp"

    def comparison_keys(self) -> dict[str, Any]:
        if not self.scores_places:
            raise InputError(
                "model=rmtpp has no NLL to rank by. Evaluate it alone, and use its NMAE."
            )
        catalogue, grid, events = self.catalogue, self.grid, self.catalogue.events
        return {
            "kinds of observation": "points",
            "resolutions": catalogue.resolution,
            "regions": (
                catalogue.projection,
                grid.west,
                grid.south,
                grid.east,
                grid.north,
                round(grid.area, 6),
            ),
            "test periods": catalogue.timeline.window("test"),
            "data (or seeds, which spread rounded records)": sha256(
                np.stack([events.t, events.x, events.y]).tobytes()
            ).hexdigest(),
        }

    @torch.no_grad()
    def block_losses(self, blocks: int) -> Floats:
        return self.scorer("test").losses(np.unique(self._cuts("test", blocks)))

    def _scores(self) -> dict[str, dict[str, float | None]]:
        scores: dict[str, dict[str, float | None]] = {split: {"nll": None} for split in SPLITS}
        timeline, filled = self.catalogue.timeline, [split for split in SPLITS if self.size(split)]
        if self.scores_places and filled:  # one sweep of the history serves all three
            window = timeline.train_start, timeline.end
            times = np.unique([timeline.window(split) for split in SPLITS])
            losses = Scorer(self.process(*window), self.history, *window).losses(times)
        for split in filled:
            if self.scores_places:
                own = losses[np.searchsorted(times, timeline.window(split)[0])]
                scores[split]["nll"] = float(own) / self.size(split)
            else:
                scores[split]["nll_time"] = self.scorer(split).time_and_space()["nll_time"]
        scores["test"]["nmae"] = self.scorer("test").nmae() if "test" in filled else None
        return scores

    def _cuts(self, split: Split, parts: int) -> Floats:
        """Times that cut a split into parts with about equal numbers of events."""
        (start, end), t = self.catalogue.timeline.window(split), self.catalogue.split(split).t
        return np.r_[start, t[np.arange(1, parts) * len(t) // parts], end]
