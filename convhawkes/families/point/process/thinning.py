"""A user's process, known only by its intensity and compensator; simulated by Ogata's thinning.

Times are proposed at a rate B above the region's rate r(t), and kept with probability r(t) / B.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History, Paths, SampleRequest
from convhawkes.families.point.surfaces.basis import (
    PixelBasis,
    box_edges,
    merge_edges,
    on_any_cells,
)
from convhawkes.kernels.backends.blocked import recomputed
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.tensors import to_device

_POINTS_A_BLOCK = 256
_INSTANT = 1e-5  # of a typical lag: a period over which the intensity is all but constant
_FINEST = 0.05  # of a typical offset: a cell over which it is all but constant
_CELLS = 32  # on a side, at each step toward a place
_MARGIN = 1.3  # B over the rate; doubled whenever the rate passes B


class _Columns(NamedTuple):
    t: Tensor  # days
    x: Tensor  # km east
    y: Tensor  # km north
    mark: Tensor


class EventTensors(_Columns):
    """It unpacks into those four, and has the types and features beside them."""

    rows: Tensor  # (5 + F, N) all of them
    type: Tensor
    features: Tensor

    @classmethod
    def of(cls, rows: Tensor) -> "EventTensors":
        events = cls(*rows[:4])
        events.rows, events.type, events.features = rows, rows[4].long(), rows[5:].T
        return events


@dataclass(frozen=True)
class ThinnedProcess(Process):
    model: Any  # a PointModel, whose design has a typical lag and offset as `days` and `km`

    @property
    def grid(self) -> Grid:
        return self.model.domain.grid

    def intensity(self, history: History, points: Events) -> Tensor:
        """The background is what remains without any history."""
        background = self.model.intensity(self.tensors(history[:0]), self.tensors(points))
        blocks = [background[:0]]
        for low in range(0, len(points), _POINTS_A_BLOCK):
            block = points[low : low + _POINTS_A_BLOCK]
            recent = self._recent(history, block.t[0], block.t[-1])
            blocks.append(recomputed(self.model.intensity, recent, self.tensors(block)))
        return torch.stack([background, torch.cat(blocks) - background], dim=1)

    def compensator(
        self, history: History, times: Floats, edges: Edges, ahead: bool = False
    ) -> Tensor:
        def on_cells(fine: Edges) -> Tensor:
            steps = []
            for low, high in pairwise(times.tolist()):
                known = self._recent(history, low, low if ahead else high)
                steps.append(self._integral(known, low, high, fine))
            return torch.stack(steps)

        return on_any_cells(on_cells, edges, self._basis.edges)

    def ground_intensity(self, history: History, times: Floats) -> tuple[Floats, Floats]:
        rate = [self._rate(self._recent(history, t, t), t) for t in times.tolist()]
        if len(times) == 1:
            return np.array(rate), np.zeros(1)
        steps = self.compensator(history, times, box_edges(self.grid)).flatten().cpu().numpy()
        return np.array(rate), np.r_[0, steps.cumsum()]

    def sample(self, history: History, draw: SampleRequest) -> Paths:
        past = self._recent(history, draw.start, draw.start)
        donors, margin = history.before(draw.start), _MARGIN
        futures: list[Paths] = []
        while len(futures) < draw.paths:
            if (drawn := self.model.sample(past, draw.start, draw.end, draw.rng)) is not None:
                t, x, y = np.array(drawn)[:, np.argsort(drawn[0])[: draw.cap]]
                columns = np.vstack([t, x, y, self._descriptions(len(t), donors, draw)])
            elif (thinned := self._thin(past, donors, draw, margin)) is not None:
                columns = thinned
            else:  # the bound failed, and may have failed unseen on the other paths
                margin *= 2
                futures.clear()
                continue
            t, x, y, mark, kind = columns[:5]
            future = Paths.drawn(t, x, y, mark, np.full(len(t), len(futures)))
            futures.append(replace(future, type=kind.astype(np.int64), features=columns[5:].T))
        return Paths.joined(futures)

    def mean_counts(
        self, history: History, draw: SampleRequest, futures: Paths, edges: Edges
    ) -> Tensor:
        past = history.between(draw.start - self.model.memory, draw.start)
        window = np.array([draw.start, draw.end])
        total = torch.zeros((), dtype=torch.float64)
        for path in range(draw.paths):
            future = futures[futures.path == path].in_time_order()
            both = History.joined([History.from_events(part) for part in (past, future)])
            total = total + self.compensator(both, window, edges)[0]
        return total / draw.paths

    def _thin(
        self, past: EventTensors, donors: Events, draw: SampleRequest, margin: float
    ) -> Floats | None:
        """Ogata's thinning: the `rows` of new events, or None if the rate passed its bound."""
        events = past.rows
        now = draw.start
        rng = draw.rng
        while now < draw.end and events.shape[1] - len(past.t) < draw.cap:
            known = EventTensors.of(events[:, events[0] > now - self.model.memory])
            rate = self._rate(known, now)
            span = min(draw.end - now, 3 / max(rate, 1e-300))
            bound = margin * max(rate, self._rate(known, now, span), 1e-300)
            wait = rng.exponential(1 / bound)
            now += min(wait, span * (1 + 1e-9))
            if wait >= span:
                continue
            if (rate := self._rate(known, now)) > bound:
                return None
            if rng.random() * bound < rate:
                x, y = self._place(known, now, rng)
                new = [now, x, y, *self._descriptions(1, donors, draw)[:, 0]]
                events = torch.cat([events, events.new_tensor(new)[:, None]], dim=1)
        return events[:, len(past.t) :].cpu().numpy()

    def _place(self, known: EventTensors, t: float, rng: np.random.Generator) -> Floats:
        """Draw a place: choose a cell by its share of the intensity, subdivide it, and repeat."""
        x, y = map(merge_edges, box_edges(self.grid, _CELLS), self._basis.edges)
        while True:
            masses = self._integral(known, t, t + self.model.design.days * _INSTANT * 100, (x, y))
            masses = masses.clamp(min=1e-300).cpu().numpy() * self._basis.inside((x, y))
            chosen = np.searchsorted(masses.cumsum(), rng.random() * masses.sum())
            row, column = divmod(min(chosen, masses.size - 1), len(x) - 1)
            low, high = np.array([x[column : column + 2], y[row : row + 2]]).T
            if (high - low).max() < self.model.design.km * _FINEST:
                return rng.uniform(low, high)
            x, y = np.linspace(low, high, _CELLS + 1).T.copy()

    def _rate(self, known: EventTensors, t: float, days: float = 0.0) -> float:
        """The region's mean rate over the next `days`, or instant."""
        end = t + max(days, self.model.design.days * _INSTANT, 100 * np.spacing(abs(t)))
        return float(self._integral(known, t, end, self._basis.edges).sum()) / (end - t)

    def _integral(self, known: EventTensors, start: float, end: float, edges: Edges) -> Tensor:
        x, y = (to_device(side, known.t) for side in edges)
        masses = self.model.compensator(known, start, end, (x, y))
        return masses if self._whole else masses * to_device(self._basis.inside(edges), masses)

    def _descriptions(self, count: int, donors: Events, draw: SampleRequest) -> Floats:
        """(2 + F, count) marks; then types and features, which are those of random past events."""
        marks = self.model.domain.marks
        drawn = np.full((2 + donors.features.shape[1], count), np.nan)
        drawn[0], drawn[1] = 0 if marks is None else marks.draw(count, draw.rng), -1
        if donors.features.size or (donors.type >= 0).any():
            chosen = donors[draw.rng.integers(len(donors), size=count)]
            drawn[1], drawn[2:] = chosen.type, chosen.features.T
        return drawn

    def _recent(self, history: Events, first: float, last: float) -> EventTensors:
        return self.tensors(history.between(first - self.model.memory, last))

    def tensors(self, events: Events) -> EventTensors:
        columns = np.vstack(
            [events.t, events.x, events.y, events.mark, events.type, events.features.T]
        )
        return EventTensors.of(torch.as_tensor(columns, device=self.model.device))

    @cached_property
    def _basis(self) -> PixelBasis:
        return PixelBasis.even(self.grid)

    @cached_property
    def _whole(self) -> bool:
        return bool(self.grid.mask.all())
