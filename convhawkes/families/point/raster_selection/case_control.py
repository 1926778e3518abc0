"""Training events, and controls drawn from a fitted process.

With a factor h on each part, the log-likelihood is the sum over events of log(h . intensity), less
the integral of the same. Controls drawn from each part estimate that integral for any h, at a cost
that depends on neither the pixels nor the dates.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.point_model import EventBatch, PointModel
from convhawkes.families.point.process.branching import Branching
from convhawkes.families.point.process.cluster import ClusterProcess
from convhawkes.families.point.process.history import History, Paths, SampleRequest
from convhawkes.families.point.process.seasonality import unwrap_clock
from convhawkes.families.point.surfaces.basis import box_edges

_MOST_EVENTS = 100_000
_CONTROLS_AN_EVENT = 50  # for each part, within these bounds
_CONTROLS = (3_000, 20_000)
_PARENTS_COUNTED = 2000  # to foresee the number of controls
_MOST_CONTROLS = 200_000
_LARGE_GAIN = 5.0  # nats
_DECISIVE_GAIN = 50.0
LEAST_GAIN = 0.005  # nats per event: less than this does not outlast the drift of real records
_SIDE = 4  # blocks along each side of the region
BLOCKS = _SIDE**2
_DOUBLINGS = 6  # of the period, since a young record's kernels are proposed far too often


@dataclass(frozen=True)
class CaseControlSample:
    """Rows are the N events, then the controls part by part."""

    points: Events  # in no order
    operational: Floats  # their times on the process's own clock
    intensity: Floats  # (N, P)
    part: Ints  # of each control
    weights: Floats  # the expected events that each control stands for

    @classmethod
    @torch.no_grad()
    def of(
        cls, model: PointModel, batch: EventBatch, rng: np.random.Generator, surplus: int = 1
    ) -> Self:
        """`surplus`: so many times the usual number of controls, for `thinned`."""
        process, clock = unwrap_clock(model.process(batch.start, batch.end))
        assert isinstance(process, ClusterProcess)
        stride = 1 + len(batch.events) // _MOST_EVENTS
        history = clock.time_changed(batch.history)
        events = clock.time_changed(batch.events[::stride])
        background = process.immigrants.intensity(history, events)[:, :1]
        triggered = process.effect.at(events) * process.triggering.sums(history, events)
        intensity = torch.cat([background, triggered], 1).cpu().numpy()

        wanted = min(surplus * _controls_for(len(events)), _MOST_CONTROLS)
        start, end = clock.to_operational(batch.window)
        draw = SampleRequest(start, end, paths=1, cap=2**62, rng=rng)
        drawn, copies = zip(
            *(_controls(process, history, part, wanted, draw) for part in range(model.components)),
            strict=True,
        )
        part = np.repeat(np.arange(len(drawn)), [len(own) for own in drawn])
        t, x, y = np.concatenate([[own.t, own.x, own.y] for own in (events, *drawn)], axis=1)
        rows = np.arange(len(t))
        points = Events(clock.to_calendar(t), x, y, np.zeros(len(t)), rows, rows)
        return cls(points, t, intensity, part, 1 / (stride * np.array(copies)[part]))

    @property
    def events(self) -> int:
        return len(self.intensity)

    @property
    def parts(self) -> int:
        return self.intensity.shape[1]

    @property
    def periods(self) -> Ints:
        """Each row's block of time. Blocks hold equal numbers of events."""
        return _bins(self.operational, self.operational[: self.events], BLOCKS)

    @property
    def districts(self) -> Ints:
        """Each row's block of space: strips from west to east, each cut from south to north."""
        x = self.points.x
        y = self.points.y
        block = _SIDE * _bins(x, x[: self.events], _SIDE)
        for strip in block == np.unique(block[: self.events])[:, None]:
            block[strip] += _bins(y[strip], y[: self.events][strip[: self.events]], _SIDE)
        return block

    def times(self, factor: Floats) -> Self:
        """As if the process had been multiplied by a factor, (rows, P)."""
        intensity = self.intensity * factor[: self.events]
        return replace(self, intensity=intensity, weights=self.weights * self._own(factor))

    def thinned(self, factor: Floats, rng: np.random.Generator) -> Self:
        """To the usual number of controls, half of them where a factor (rows, P) is high."""
        importance = (1 + self._own(factor) / self.means(factor)[self.part]) / 2
        chance = importance * _controls_for(self.events) / np.bincount(self.part)[self.part]
        kept = rng.random(len(chance)) < chance
        rows = np.r_[np.ones(self.events, bool), kept]
        return type(self)(
            self.points[rows],
            self.operational[rows],
            self.intensity,
            self.part[kept],
            self.weights[kept] / np.minimum(chance[kept], 1),
        )

    def means(self, factor: Floats) -> Floats:
        """Of a factor (rows, P) over each part's expected events, (P,)."""
        totals = np.bincount(self.part, self.weights * self._own(factor), self.parts)
        return (totals + 1e-300) / (np.bincount(self.part, self.weights, self.parts) + 1e-300)

    def log_likelihoods(self, logs: Floats) -> Floats:
        """Each row's term, given the log factors (rows, P)."""
        events = np.log((self.intensity * np.exp(logs[: self.events])).sum(1))
        return np.r_[events, -self.weights * np.exp(self._own(logs))]

    def is_gain(self, gains: Floats, block: Ints, errors: float, least: float) -> bool:
        """Whether the rows' held-out gains pass so many standard errors, and `least` an event."""
        # No one control in a rare place decides, and no one block's large gain passes for noise.
        by_block = np.bincount(block, gains.clip(-_LARGE_GAIN, _LARGE_GAIN), BLOCKS)
        tamed = np.arcsinh(by_block / _LARGE_GAIN)
        if by_block.sum() > _DECISIVE_GAIN:  # blocks then differ by how much, not by chance
            errors /= 2
        clear = tamed.sum() > errors * tamed.std(ddof=1) * BLOCKS**0.5
        return bool(clear and by_block.sum() > least * self.events)

    def _own(self, values: Floats) -> Floats:
        return values[np.arange(self.events, len(values)), self.part]


def _bins(values: Floats, sample: Floats, count: int) -> Ints:
    return np.searchsorted(np.quantile(sample, np.arange(1, count) / count), values)


def _controls_for(events: int) -> int:
    return max(int(np.clip(_CONTROLS_AN_EVENT * events, *_CONTROLS)), events)


def _controls(
    process: ClusterProcess, history: History, part: int, wanted: int, draw: SampleRequest
) -> tuple[Paths, float]:
    """About `wanted` draws from one part's intensity, and how many times its integral that is."""
    whole = np.array([draw.start, draw.end]), box_edges(process.grid)
    if part == 0:
        immigrants = process.immigrants
        copies = wanted / max(float(immigrants.compensator(history, *whole)), 1e-9)
        backgrounds = [replace(b, values=b.values * copies) for b in immigrants.backgrounds]
        return replace(immigrants, backgrounds=backgrounds).sample(history, draw), copies
    values = torch.zeros_like(process.effect.values)
    values[:, part - 1] = process.effect.values[:, part - 1]
    stride = 1 + len(history) // _PARENTS_COUNTED
    some = process.triggering.integral(
        replace(process.effect, values=values), history[::stride], *whole
    )
    copies = wanted / max(stride * float(some), 1e-9)
    effect = replace(process.effect, values=values * copies)
    cuts = draw.start + (draw.end - draw.start) * np.r_[0, 0.5 ** np.arange(_DOUBLINGS, -1, -1)]
    children: list[Paths] = []
    for start, end in np.c_[cuts[:-1], cuts[1:]]:
        branching = Branching(process.triggering, effect, None, replace(draw, start=start, end=end))
        children += map(branching.seed, process.triggering.blocks(history.before(end)))
    return Paths.joined(children), copies
