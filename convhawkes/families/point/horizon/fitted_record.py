"""The `Record` of any fitted point model: its events, calendar, rasters and triggering."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.rounding import recorded_interval
from convhawkes.families.point.horizon.fitted_triggering import FittedTriggering
from convhawkes.families.point.horizon.record import Record
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.cluster import ClusterProcess
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History, InformationSet
from convhawkes.families.point.process.seasonality import Seasonality, unwrap_clock
from convhawkes.families.point.surfaces.basis import middles
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.backends.footprints import Edges

_MOST_SIDE = 160  # pixels of the networks' grid; a finer one is merged into blocks
_STAGES = 8  # of a replayed record, in each of which the fitted maps are held
_ENOUGH_EVENTS, _ENOUGH_HORIZONS = 100_000, 24
_SOME = 1000


@dataclass(frozen=True)
class FittedRecord:
    """What was `known`, as `model` sees it until `end`."""

    model: PointModel
    known: InformationSet
    end: float
    horizon: float = 0.0  # that the record is read for

    def record(self, replayed: bool = False) -> Record:
        """If it is `replayed` from past origins, each has the fitted maps of a little before it.

        That saves time, and a background that follows the events then holds no later one.
        """
        known, (x, y) = self.known, self.edges
        kept = slice(-len(self.latest), None)
        shape, sides = (len(y) - 1, len(x) - 1), zip(known.places[::-1, kept], (y, x), strict=True)
        places = [
            np.interp(km, side, np.arange(len(side))).clip(0, len(side) - 1.001)
            for km, side in sides
        ]
        daily, stage = cache(self._daily_maps), (known.now - known.first) / _STAGES

        def maps(start: float, end: float) -> Tensor:
            held = known.first + (start - known.first) // stage * stage
            both = daily(held, held + 1e-3 * stage) if replayed else daily(start, end)
            return both * torch.tensor([end - start, 1]).float()[:, None, None]

        events = self.latest.t, np.stack(places), shape, self._first, known.now
        reported = None if known.reported is None else known.reported[kept]
        pixel_km = self.block * self.model.domain.grid.pixel_area**0.5
        offspring = self.triggering.offspring(self.latest, pixel_km)
        fitted = self._clock(), self.triggering.rates, offspring, maps
        return Record(*events, known.resolution, *fitted, reported, known.delays)

    @cached_property
    def latest(self) -> History:
        """The events that the networks read. Earlier ones of a vast record would add only time."""
        return self.known.history.between(self._first, np.inf)

    @cached_property
    def _first(self) -> float:
        known = self.known
        if len(known.history) <= _ENOUGH_EVENTS:
            return min(known.first, known.history.t[0])
        first = min(known.history.t[-_ENOUGH_EVENTS], known.now - _ENOUGH_HORIZONS * self.horizon)
        return max(known.first, float(recorded_interval(np.array([first]), known.resolution)[0][0]))

    @cached_property
    def block(self) -> int:
        return math.ceil(max(self.model.domain.grid.shape) / _MOST_SIDE)

    @cached_property
    def edges(self) -> Edges:
        grid = self.model.domain.grid
        x, y = (np.r_[side[: -1 : self.block], side[-1]] for side in (grid.x_edges, grid.y_edges))
        return x, y

    def background(self, start: float, end: float, edges: Edges) -> Tensor:
        """The events expected on cells if there had been none before."""
        nothing, period = self.known.history[:0], np.array([start, end])
        inner, seasonality = unwrap_clock(self._process)
        inner = inner.immigrants if isinstance(inner, ClusterProcess) else inner
        return inner.compensator(nothing, seasonality.to_operational(period), edges)[0].cpu()

    @cached_property
    def triggering(self) -> FittedTriggering:
        return FittedTriggering.of(self._process, self.some)

    @cached_property
    def _process(self) -> Process:
        return self.model.process(self.known.first, self.end)

    @cached_property
    def some(self) -> History:
        """Evenly spaced events, to average over."""
        return self.known.history[:: 1 + len(self.known.history) // _SOME]

    def _daily_maps(self, start: float, end: float) -> Tensor:
        inner, seasonality = unwrap_clock(self._process)
        period = seasonality.to_operational(np.array([start, end]))
        background = self.background(start, end, self.edges) / float(np.ptp(period))
        aptness = (background > 0).double()
        if isinstance(inner, ClusterProcess):
            x, y = (side.ravel() for side in np.meshgrid(*map(middles, self.edges)))
            t = np.full(len(x), period.mean())
            effect = inner.effect.coarse.at(Events.of(t, x, y))[:, -1].cpu().view_as(aptness)
            aptness *= (effect / (effect.mean() + 1e-300)).clamp(1e-3, 1e3)
        return torch.stack([background, aptness]).float()

    def _clock(self) -> Callable[[Floats], Floats]:
        """The integral of the record's own cycles, times the dated rasters' mean factor."""
        known, calendar = self.known, getattr(self.model.settings, "calendar", True)
        cycles = (
            Seasonality.of(known.history.t, known.first, known.now) if calendar else Seasonality()
        )
        flat = Surface(
            torch.ones(1, 1, 1, 1, dtype=torch.float64, device=self.model.device), self.model.whole
        )
        factor = self.model.raster_factor(flat, slice(-1, None), (known.first, self.end))
        breaks, images = factor.schedule.cut(np.array([known.first, self.end]))
        if len(images) == 1:
            return cycles.to_operational
        _, firsts, image = np.unique(images, return_index=True, return_inverse=True)
        moved = (replace(self.some, t=np.full(len(self.some), t)) for t in breaks[firsts])
        means = np.array([float(factor.at(events).mean()) for events in moved])[image]
        means /= means[np.searchsorted(breaks[1:-1], self.some.t, "right")].mean() + 1e-300
        knots = cycles.to_operational(breaks)
        exposure = np.r_[0, (np.diff(knots) * means).cumsum()]
        return lambda t: np.interp(cycles.to_operational(t), knots, exposure)
