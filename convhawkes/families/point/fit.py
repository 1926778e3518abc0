"""What a point-process model says of its own events: scores, parameters and their uncertainty."""

import logging
from functools import cached_property
from hashlib import sha256
from typing import Any, Self

import numpy as np
import torch

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.catalogue import SPLITS, Catalogue, Split
from convhawkes.families.point.branching_summary import BranchingSummary
from convhawkes.families.point.joined import JoinedPointModel
from convhawkes.families.point.model.point_model import EventBatch
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.triggering import short_lived_days
from convhawkes.families.point.scorer import Scorer
from convhawkes.families.point.uncertainty import Uncertainty
from convhawkes.forecasting.packing import pack, unpack

log = logging.getLogger(__name__)


class PointFit(JoinedPointModel):
    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        fit = super().from_dict(settings, stored)
        if stored.get("uncertainty"):
            fit.uncertainty = unpack(Uncertainty, stored["uncertainty"])
        return fit

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        return super().to_dict(events=events) | {"uncertainty": pack(vars(self).get("uncertainty"))}

    def with_history(self, catalogue: Catalogue) -> Self:
        rolled = super().with_history(catalogue)
        rolled.uncertainty = self.uncertainty
        return rolled

    def scorer(self, split: Split) -> Scorer:
        start, end = self.catalogue.timeline.window(split)
        return Scorer(self.process(start, end), self.history.before(end), start, end)

    def branching(self) -> BranchingSummary | None:
        """Averaged over the training events, or over all if the history has been replaced."""
        timeline = self.catalogue.timeline
        events = self.history.between(*timeline.window("train")) or self.history
        process = self.process(timeline.start, timeline.end)
        return BranchingSummary.of(process, events, timeline.end)

    @property
    def short_lived_days(self) -> float:
        return short_lived_days(self.catalogue.timeline.end - self.catalogue.timeline.start)

    def short_lived(self, process: Process) -> Process:
        return process.short_lived(self.short_lived_days)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """Worked out on demand for a checkpoint that was saved without it."""
        branching = self.branching()
        return self._uncertainty(branching, self._summary(branching))

    @torch.no_grad()
    def post_fit(self) -> None:
        branching = self.branching()
        summary = self._summary(branching)
        self.uncertainty = self._uncertainty(branching, summary)
        if (ratio := summary.get("branching_ratio", 0.0)) >= 1:
            log.warning("%s", self.model.instability(ratio))

    @torch.no_grad()
    def summary(self) -> dict[str, Any]:
        return self._summary(self.branching())

    @torch.no_grad()
    def metrics(self) -> dict[str, Any]:
        branching = self.branching()
        return {
            "data": self.catalogue.source,
            "events": {split: self.size(split) for split in SPLITS},
            "dropped": self.catalogue.dropped,
            **self._scores(),
            "parameters": self._summary(branching) | self._short_lived_summary(branching),
            "intervals": self.uncertainty.intervals,
        }

    def maps(self) -> dict[str, Floats]:
        maps = {"intensity": self.scorer("val" if self.size("val") else "train").mean_intensity()}
        if self.rasters is not None and (branching := self.branching()) is not None:
            maps["effect"] = branching.effect_maps(self.catalogue.timeline.val_start)[0]
        return {name: np.where(self.grid.mask, values, np.nan) for name, values in maps.items()}

    def comparison_keys(self) -> dict[str, Any]:
        if not self.model.scores_places:
            raise InputError(
                f"model={self.settings.model.name} has no NLL to rank by. Evaluate it alone, and "
                "use its NMAE."
            )
        catalogue = self.catalogue
        grid = self.grid
        events = self.catalogue.events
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
        return self.scorer("test").losses(self.block_edges(blocks))

    def block_edges(self, blocks: int) -> Floats:
        """Times that cut the test period into blocks with about equal numbers of events."""
        return np.unique(self._cuts("test", blocks))

    def _summary(self, branching: BranchingSummary | None) -> dict[str, Any]:
        summary = self.model.summary()
        if branching is None:
            return summary
        timeline = self.catalogue.timeline
        window = timeline.window("train") if self.size("train") else (timeline.start, timeline.end)
        rate = branching.background_rate(*window)
        own = {"background_rate": rate, **summary, "branching_ratio": branching.branching_ratio()}
        return own if self.covariates is None else own | {"background_rate": rate}

    def _short_lived_summary(self, branching: BranchingSummary | None) -> dict[str, float]:
        if branching is None:
            return {}
        days = self.short_lived_days
        return {"short_lived_ratio": branching.short_lived_ratio(days), "short_lived_days": days}

    def _uncertainty(
        self, branching: BranchingSummary | None, summary: dict[str, Any]
    ) -> Uncertainty:
        if not self.size("train"):
            return Uncertainty(None, {})
        window = self.catalogue.timeline.window("train")
        batch = EventBatch(self.history.before(window[1]), *window)
        return Uncertainty.of(self.model, batch, branching, summary)

    def _scores(self) -> dict[str, dict[str, float | None]]:
        scores: dict[str, dict[str, float | None]] = {split: {"nll": None} for split in SPLITS}
        timeline = self.catalogue.timeline
        filled = [split for split in SPLITS if self.size(split)]
        if self.model.scores_places and filled:  # one sweep of the history serves all three
            window = timeline.train_start, timeline.end
            times = np.unique([timeline.window(split) for split in SPLITS])
            losses = Scorer(self.process(*window), self.history, *window).losses(times)
        for split in filled:
            if self.model.scores_places:
                own = losses[np.searchsorted(times, timeline.window(split)[0])]
                scores[split]["nll"] = float(own) / self.size(split)
            else:
                scores[split]["nll_time"] = self.scorer(split).time_and_space()["nll_time"]
        scores["test"]["nmae"] = self.scorer("test").nmae() if "test" in filled else None
        return scores
