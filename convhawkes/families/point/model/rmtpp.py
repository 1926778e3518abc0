"""The recurrent marked temporal point process (Du et al. 2016), with a 5 x 5 cell as its mark.

rate(lag | state) = floor + height(state) * exp(-decay(state) * lag), after the latest event.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats, Ints, draw_columns
from convhawkes.core.registry import register
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.model.given import Domain, TrainingData
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History, Paths, SampleRequest
from convhawkes.families.point.settings import RmtppSettings
from convhawkes.families.point.surfaces.basis import PixelBasis, box_edges
from convhawkes.forecasting.checkpoints.coarsening import Coarsening
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.encoders import bounded_exp, zeroed
from convhawkes.kernels.tensors import scatter_sum, to_device

SIDE = 5  # cells along each side of the region
_EMBEDDING = 8
_CHUNK = 48  # events; each chunk's state warms up on the one before, so all run in parallel
_PATHS_AHEAD = 50  # simulated for each interval of a compensator with `ahead`


@dataclass(frozen=True)
class Frequencies:
    first: float  # the time at which the empty history starts
    gap: float  # mean days between events
    cells: Floats  # (25,) smoothed shares of the events


@dataclass(frozen=True)
class NextEvent:
    """The law of the next event in each of n hidden states: its hazard, and its cell."""

    floor: Tensor
    height: Tensor
    decay: Tensor
    cells: Tensor  # (n, 25) probabilities

    def rate(self, lag: Tensor) -> Tensor:
        return self.floor + self.height * (-self.decay * lag).exp()

    def integral(self, lag: Tensor) -> Tensor:
        return self.floor * lag - self.height / self.decay * (-self.decay * lag).expm1()


@register("model", "rmtpp")
class Rmtpp(PointModel):
    Settings = RmtppSettings
    takes_kinds = False
    optimizer_defaults = {"name": "adam", "lr": 0.01, "steps": 10, "patience": 5, "tolerance": 1e-4}
    has_kernels = False
    scores_places = False  # it knows only 25 cells, so its NLL in space would not compare
    design_class = Frequencies

    def __init__(self, settings: RmtppSettings, domain: Domain, design: Frequencies) -> None:
        super().__init__(settings, domain, design)
        self.cells = PixelBasis.even(domain.grid, SIDE)
        ones = torch.ones(1, 1, 1, dtype=torch.float64)
        self.areas = self.whole.integrate_on(ones, box_edges(domain.grid, SIDE)).numpy().ravel()
        self.embedding = nn.Embedding(SIDE * SIDE, _EMBEDDING)
        self.recurrence = nn.GRU(_EMBEDDING + 1, settings.hidden, batch_first=True)
        self.head = zeroed(nn.Linear(settings.hidden, 3 + SIDE * SIDE))

    @classmethod
    def initialise(cls, settings: RmtppSettings, data: TrainingData) -> Frequencies:
        events = data.training
        cell = PixelBasis.even(data.domain.grid, SIDE).locate(events.x, events.y)
        counts = np.bincount(cell, minlength=SIDE * SIDE) + 0.5
        gap = (data.end - data.start) / len(events)
        return Frequencies(data.first, gap, counts / counts.sum())

    def coarsened_design(self, coarse: Coarsening) -> Frequencies:
        return replace(super().coarsened_design(coarse), first=coarse.times(self.design.first))

    def process(self, start: float, end: float) -> Process:
        return RecurrentProcess(self)

    def summary(self) -> dict[str, Any]:
        return {"mean_gap_days": self.design.gap}

    def cell(self, events: Events) -> Ints:
        return self.cells.locate(events.x, events.y)

    def inputs(self, gaps: Floats, cells: Ints) -> Tensor:
        weight = self.embedding.weight
        log_gaps = to_device(np.log(gaps / self.design.gap + 1e-4) / 2, weight).float()
        return torch.cat([self.embedding(to_device(cells, weight)), log_gaps[:, None]], dim=1)

    def states(self, history: Events, seen: Ints) -> Tensor:
        """The state after the first `seen` events of the history."""
        first, last = seen.min(initial=len(history)) // _CHUNK, seen.max(initial=0) // _CHUNK
        positions = np.arange(first, max(first, last) + 1)[:, None] * _CHUNK
        positions = positions + np.arange(-_CHUNK - 1, _CHUNK - 1)
        real = (positions >= 0) & (positions < len(history))
        gaps = np.diff(history.t, prepend=history.t[:1])
        index = positions[real]
        steps = self.inputs(gaps[index], self.cell(history[index]))
        steps = scatter_sum(steps, 0, np.flatnonzero(real), real.size).view(*real.shape, -1)
        states = self.recurrence(steps)[0][:, _CHUNK:].flatten(0, 1)
        return states[to_device(seen - first * _CHUNK, states)]

    def next_event(self, states: Tensor) -> NextEvent:
        outputs = self.head(states)
        floor, height, decay = (bounded_exp(outputs[:, :3]) / self.design.gap).unbind(1)
        frequencies = to_device(self.design.cells * (self.areas > 0), states)
        cells = bounded_exp(outputs[:, 3:]) * frequencies
        return NextEvent(floor / 2, height, decay, cells / cells.sum(1, keepdim=True))


@dataclass(frozen=True)
class RecurrentProcess(Process):
    """RMTPP as a process in space and time: within a cell, events fall uniformly."""

    model: Rmtpp

    @property
    def grid(self) -> Grid:
        return self.model.domain.grid

    def intensity(self, history: History, points: Events) -> Tensor:
        next_event, lag = self._after(history, points.t, "left")
        cell = self.model.cell(points)
        share = next_event.cells.gather(1, to_device(cell, lag)[:, None])[:, 0]
        rates = torch.stack([next_event.floor, next_event.rate(lag) - next_event.floor], dim=1)
        return rates * (share / to_device(self.model.areas[cell], lag))[:, None]

    def compensator(
        self, history: History, times: Floats, edges: Edges, ahead: bool = False
    ) -> Tensor:
        if ahead:  # no closed form: without events the rate would only fall
            rng = np.random.default_rng(0)
            cap = 100 * len(history) + 1000
            draws = [
                SampleRequest(low, high, _PATHS_AHEAD, cap, rng) for low, high in pairwise(times)
            ]
            means = [self.mean_counts(history, d, self.sample(history, d), edges) for d in draws]
            return torch.stack(means)
        cuts, integral, next_event = self._pieces(history, times)
        interval = np.searchsorted(times, cuts[:-1], side="right") - 1
        counts = scatter_sum(integral[:, None] * next_event.cells, 0, interval, len(times) - 1)
        return self._on(counts, edges)

    def ground_intensity(self, history: History, times: Floats) -> tuple[Floats, Floats]:
        cuts, integral, _ = self._pieces(history, times)
        next_event, lag = self._after(history, times, "left")
        total = np.r_[0, integral.cpu().numpy().cumsum()][np.searchsorted(cuts, times)]
        return next_event.rate(lag).cpu().numpy(), total

    def sample(self, history: History, draw: SampleRequest) -> Paths:
        model = self.model
        rng = draw.rng
        history = history.before(draw.start)
        states = model.states(history, np.full(draw.paths, len(history)))
        latest = np.full(draw.paths, history.t[-1] if len(history) else model.design.first)
        now = np.full(draw.paths, draw.start)
        path = np.arange(draw.paths)
        steps: list[tuple[Floats, Ints, Ints]] = []
        while len(path) and len(steps) < draw.cap:
            next_event = model.next_event(states)
            now = now + _wait(next_event, np.maximum(now - latest, 0), rng)
            cell = draw_columns(next_event.cells.cumsum(1).cpu().numpy(), rng)
            live = now < draw.end
            gaps = (now - latest)[live]
            now, cell, path = now[live], cell[live], path[live]
            steps.append((now, cell, path))
            inputs = model.inputs(np.maximum(gaps, 0), cell)[:, None]
            latest = now
            states = model.recurrence(inputs, states[to_device(live, states)][None])[1][0]
        t, cell, path = map(np.concatenate, zip(*steps, strict=True))
        marks = model.domain.marks
        mark = np.zeros(len(t)) if marks is None else marks.draw(len(t), rng)
        return Paths.drawn(t, *self._places(cell, rng), mark, path)

    def mean_counts(
        self, history: History, draw: SampleRequest, futures: Paths, edges: Edges
    ) -> Tensor:
        cells = self.model.cell(futures[(futures.t >= draw.start) & (futures.t < draw.end)])
        means = np.bincount(cells, minlength=SIDE * SIDE) / draw.paths
        return self._on(to_device(means, self.model.embedding.weight)[None], edges)[0]

    def _after(self, history: History, times: Floats, side: Any) -> tuple[NextEvent, Tensor]:
        """The law of the next event at each time, and the lag since the event that gave it."""
        seen = np.searchsorted(history.t, times, side)
        states = self.model.states(history, seen)
        lag = np.maximum(times - np.r_[self.model.design.first, history.t][seen], 0)
        return self.model.next_event(states), to_device(lag, states)

    def _pieces(self, history: History, times: Floats) -> tuple[Floats, Tensor, NextEvent]:
        """`times` cut at every event; and each piece's expected count and law of the next event."""
        first = min([self.model.design.first, *history.t[:1]])  # before it, the rate is held
        events = history.between(times[0], times[-1]).t
        cuts = np.union1d(times, np.r_[events, np.clip(first, times[0], times[-1])])
        next_event, lag = self._after(history, cuts[:-1], "right")
        days = to_device(np.diff(cuts), lag)
        held = next_event.rate(lag) * days
        fading = next_event.integral(lag + days) - next_event.integral(lag)
        return cuts, torch.where(to_device(cuts[:-1] < first, lag), held, fading), next_event

    def _on(self, counts: Tensor, edges: Edges) -> Tensor:
        """Spread (K, 25) counts uniformly over their cells, and sum them on the cells `edges`."""
        density = counts / to_device(np.maximum(self.model.areas, 1e-300), counts)
        return self.model.cells.integrate_on(density.view(-1, SIDE, SIDE), edges)

    def _places(self, cell: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        basis = self.model.cells
        corners = np.stack(np.divmod(cell, SIDE)[::-1], axis=1)
        places = np.empty((len(cell), 2))
        wanted = np.arange(len(cell))
        while len(wanted):
            inside_cell = corners[wanted] + rng.random((len(wanted), 2))
            places[wanted] = basis.corner + inside_cell * basis.pitch
            wanted = wanted[~self.grid.contains(*places[wanted].T)]
        return places[:, 0], places[:, 1]


def _wait(next_event: NextEvent, lag: Floats, rng: np.random.Generator) -> Floats:
    """The wait to the next event: the minimum of the floor's wait and the decaying term's."""
    hazard = next_event.floor, next_event.height, next_event.decay
    floor, height, decay = (values.cpu().numpy() for values in hazard)
    steady, budget = rng.exponential(size=(2, len(lag)))
    left = height / decay * np.exp(-decay * lag)
    fading = np.full(len(lag), np.inf)
    fires = budget < left
    fading[fires] = -np.log1p(-budget[fires] / left[fires]) / decay[fires]
    return np.minimum(steady / floor, fading)
