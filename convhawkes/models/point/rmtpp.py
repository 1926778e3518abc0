"""The recurrent marked temporal point process (Du et al. 2016), with a 5 x 5 cell as its mark.

rate(lag | state) = floor + height(state) * exp(-decay(state) * lag), after the latest event.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.arrays import Floats, Ints
from convhawkes.data.grid import Grid
from convhawkes.data.records import Events
from convhawkes.data.schedule import Schedule
from convhawkes.kernels.footprints import Edges
from convhawkes.models.point.base import PointModel, Site, Survey
from convhawkes.models.point.encoders import bounded_exp, zeroed
from convhawkes.processes.base import Process
from convhawkes.processes.basis import PixelBasis, beside, box_edges, sum_into
from convhawkes.processes.records import Draw, Parents, Paths
from convhawkes.processes.surface import Surface
from convhawkes.settings.point import RmtppSettings

SIDE = 5
_EMBEDDING = 8
_CHUNK = 48  # events; each chunk's state warms up on the one before, so all run in parallel
_PATHS_AHEAD = 50


@dataclass(frozen=True)
class Frequencies:
    first: float  # the time at which the empty history starts
    gap: float  # mean days between events
    cells: Floats  # (25,) smoothed shares of the events


@dataclass(frozen=True)
class Outlook:
    """What each of n states expects until the next event."""

    floor: Tensor
    height: Tensor
    decay: Tensor
    cells: Tensor  # (n, 25) probabilities

    def rate(self, lag: Tensor) -> Tensor:
        return self.floor + self.height * (-self.decay * lag).exp()

    def spent(self, lag: Tensor) -> Tensor:
        return self.floor * lag - self.height / self.decay * (-self.decay * lag).expm1()


class Rmtpp(PointModel):
    design_class = Frequencies

    def __init__(self, settings: RmtppSettings, site: Site, design: Frequencies) -> None:
        super().__init__(settings, site, design)
        self.cells = PixelBasis.even(site.grid, SIDE)
        region = Surface(torch.ones(1, 1, 1, 1, dtype=torch.float64), self.whole)
        self.areas = region.integral(np.array([0, 1]), box_edges(site.grid, SIDE)).numpy().ravel()
        self.embedding = nn.Embedding(SIDE * SIDE, _EMBEDDING)
        self.recurrence = nn.GRU(_EMBEDDING + 1, settings.hidden, batch_first=True)
        self.head = zeroed(nn.Linear(settings.hidden, 3 + SIDE * SIDE))

    @classmethod
    def survey(cls, settings: RmtppSettings, survey: Survey) -> Frequencies:
        events = survey.training
        cell = PixelBasis.even(survey.site.grid, SIDE).locate(events.x, events.y)
        counts = np.bincount(cell, minlength=SIDE * SIDE) + 0.5
        gap = (survey.end - survey.start) / len(events)
        return Frequencies(survey.first, gap, counts / counts.sum())

    def process(self, start: float, end: float) -> Process:
        return RecurrentProcess(self)

    def summary(self) -> dict[str, Any]:
        return {"mean_gap_days": self.design.gap}

    def cell(self, events: Events) -> Ints:
        return self.cells.locate(events.x, events.y)

    def inputs(self, gaps: Floats, cells: Ints) -> Tensor:
        weight = self.embedding.weight
        log_gaps = beside(weight, np.log(gaps / self.design.gap + 1e-4) / 2).float()
        return torch.cat([self.embedding(beside(weight, cells)), log_gaps[:, None]], dim=1)

    def states(self, history: Events, seen: Ints) -> Tensor:
        """The state after the first `seen` events of the history."""
        first, last = seen.min(initial=len(history)) // _CHUNK, seen.max(initial=0) // _CHUNK
        positions = np.arange(first, max(first, last) + 1)[:, None] * _CHUNK
        positions = positions + np.arange(-_CHUNK - 1, _CHUNK - 1)
        real = (positions >= 0) & (positions < len(history))
        gaps, index = np.diff(history.t, prepend=history.t[:1]), positions[real]
        steps = self.inputs(gaps[index], self.cell(history[index]))
        steps = sum_into(steps, 0, np.flatnonzero(real), real.size).view(*real.shape, -1)
        states = self.recurrence(steps)[0][:, _CHUNK:].flatten(0, 1)
        return states[beside(states, seen - first * _CHUNK)]

    def outlook(self, states: Tensor) -> Outlook:
        outputs = self.head(states)
        floor, height, decay = (bounded_exp(outputs[:, :3]) / self.design.gap).unbind(1)
        cells = bounded_exp(outputs[:, 3:]) * beside(states, self.design.cells * (self.areas > 0))
        return Outlook(floor / 2, height, decay, cells / cells.sum(1, keepdim=True))


@dataclass(frozen=True)
class RecurrentProcess(Process):
    """Within a cell, events fall uniformly."""

    model: Rmtpp

    @property
    def grid(self) -> Grid:
        return self.model.site.grid

    def intensity(self, history: Parents, points: Events) -> Tensor:
        outlook, lag = self._after(history, points.t, "left")
        cell = self.model.cell(points)
        share = outlook.cells.gather(1, beside(lag, cell)[:, None])[:, 0]
        parts = torch.stack([outlook.floor, outlook.rate(lag) - outlook.floor], dim=1)
        return parts * (share / beside(lag, self.model.areas[cell]))[:, None]

    def counts(self, history: Parents, times: Floats, edges: Edges, ahead: bool = False) -> Tensor:
        if ahead:  # no closed form: without events the rate would only fall
            rng, cap = np.random.default_rng(0), 100 * len(history) + 1000
            draws = [
                Draw(times[k], times[k + 1], _PATHS_AHEAD, cap, rng) for k in range(len(times) - 1)
            ]
            means = [self.mean_counts(history, d, self.sample(history, d), edges) for d in draws]
            return torch.stack(means)
        cuts, spent, outlook = self._pieces(history, times)
        interval = np.searchsorted(times, cuts[:-1], side="right") - 1
        return self._on(
            sum_into(spent[:, None] * outlook.cells, 0, interval, len(times) - 1), edges
        )

    def ground(self, history: Parents, times: Floats) -> tuple[Floats, Floats]:
        cuts, spent, _ = self._pieces(history, times)
        outlook, lag = self._after(history, times, "left")
        total = np.r_[0, spent.cpu().numpy().cumsum()][np.searchsorted(cuts, times)]
        return outlook.rate(lag).cpu().numpy(), total

    def sample(self, history: Parents, draw: Draw) -> Paths:
        model, rng, history = self.model, draw.rng, history.before(draw.start)
        states = model.states(history, np.full(draw.paths, len(history)))
        latest = np.full(draw.paths, history.t[-1] if len(history) else model.design.first)
        now, path = np.full(draw.paths, draw.start), np.arange(draw.paths)
        steps: list[tuple[Floats, Ints, Ints]] = []
        while len(path) and len(steps) < draw.cap:
            outlook = model.outlook(states)
            now = now + _wait(outlook, np.maximum(now - latest, 0), rng)
            shares = outlook.cells.cumsum(1).cpu().numpy()
            cell = (shares[:, :-1] < rng.random((len(path), 1))).sum(1)
            live = now < draw.end
            gaps, now, cell, path = (now - latest)[live], now[live], cell[live], path[live]
            steps.append((now, cell, path))
            inputs, latest = model.inputs(np.maximum(gaps, 0), cell)[:, None], now
            states = model.recurrence(inputs, states[beside(states, live)][None])[1][0]
        t, cell, path = map(np.concatenate, zip(*steps, strict=True))
        marks = model.site.marks
        mark = np.zeros(len(t)) if marks is None else marks.draw(len(t), rng)
        return Paths.drawn(t, *self._places(cell, rng), mark, path)

    def mean_counts(self, history: Parents, draw: Draw, futures: Paths, edges: Edges) -> Tensor:
        cells = self.model.cell(futures[futures.t >= draw.start])
        means = np.bincount(cells, minlength=SIDE * SIDE) / draw.paths
        return self._on(beside(self.model.embedding.weight, means)[None], edges)[0]

    def _after(self, history: Parents, times: Floats, side: Any) -> tuple[Outlook, Tensor]:
        """The outlook in force at each time, and the lag since the event that gave it."""
        seen = np.searchsorted(history.t, times, side)
        states = self.model.states(history, seen)
        lag = np.maximum(times - np.r_[self.model.design.first, history.t][seen], 0)
        return self.model.outlook(states), beside(states, lag)

    def _pieces(self, history: Parents, times: Floats) -> tuple[Floats, Tensor, Outlook]:
        """`times` cut at every event; and each piece's expected count and outlook."""
        first = min([self.model.design.first, *history.t[:1]])  # before it, the rate is held
        events = history.between(times[0], times[-1]).t
        cuts = np.union1d(times, np.r_[events, np.clip(first, times[0], times[-1])])
        outlook, lag = self._after(history, cuts[:-1], "right")
        days = beside(lag, np.diff(cuts))
        held, fading = outlook.rate(lag) * days, outlook.spent(lag + days) - outlook.spent(lag)
        return cuts, torch.where(beside(lag, cuts[:-1] < first), held, fading), outlook

    def _on(self, counts: Tensor, edges: Edges) -> Tensor:
        """(K, 25) counts, shared out over other cells by area."""
        density = counts / beside(counts, np.maximum(self.model.areas, 1e-300))
        steps = np.arange(len(counts) + 1.0)
        schedule = Schedule(steps[1:-1], np.arange(len(counts)))
        return Surface(density.view(-1, 1, SIDE, SIDE), self.model.cells, schedule).integral(
            steps, edges
        )

    def _places(self, cell: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        basis, corners = self.model.cells, np.stack(np.divmod(cell, SIDE)[::-1], axis=1)
        places, wanted = np.empty((len(cell), 2)), np.arange(len(cell))
        while len(wanted):
            inside_cell = corners[wanted] + rng.random((len(wanted), 2))
            places[wanted] = basis.corner + inside_cell * basis.pitch
            wanted = wanted[~self.grid.contains(*places[wanted].T)]
        return places[:, 0], places[:, 1]


def _wait(outlook: Outlook, lag: Floats, rng: np.random.Generator) -> Floats:
    """The first event of the floor or of the fading part, whichever comes sooner."""
    floor, height, decay = (v.cpu().numpy() for v in (outlook.floor, outlook.height, outlook.decay))
    steady, budget = rng.exponential(size=(2, len(lag)))
    left = height / decay * np.exp(-decay * lag)
    fading = np.full(len(lag), np.inf)
    fires = budget < left
    fading[fires] = -np.log1p(-budget[fires] / left[fires]) / decay[fires]
    return np.minimum(steady / floor, fading)
