"""The case-control likelihood of factors h_p on the components of a fitted intensity.

log L(h) = sum over events of log(sum over p of h_p component_p) - sum over controls of weight * h_p

Controls are drawn from each component, so the last sum is an importance-sampling estimate of the
compensator for any h, at a cost that depends on neither the pixels nor the dates.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.branching import Branching
from convhawkes.families.point.process.cluster import ClusterProcess
from convhawkes.families.point.process.history import History, Paths, SampleRequest
from convhawkes.families.point.process.seasonality import unwrap_clock
from convhawkes.families.point.surfaces.basis import box_edges

_MOST_EVENTS = 100_000  # cases; more are subsampled evenly
_CONTROLS_AN_EVENT = 50  # for each component, within the bounds below
_CONTROLS = (3_000, 20_000)
_PARENTS_COUNTED = 2000  # to foresee the number of controls
_MOST_CONTROLS = 200_000
_LARGE_GAIN = 5.0  # nats; a row's gain is clipped to this, and a block's is compressed beyond it
_DECISIVE_GAIN = 50.0  # nats in all, past which half as many standard errors suffice
LEAST_GAIN = 0.005  # nats per event: less than this does not outlast the drift of real records
_SIDE = 4  # blocks along each side of the region
BLOCKS = _SIDE**2
_DOUBLINGS = 6  # of the period, since a young record's kernels are proposed far too often


@dataclass(frozen=True)
class CaseControlSample:
    """Rows are the N events (the cases), then the controls of each of P components in turn."""

    points: Events  # in no order
    operational: Floats  # their times on the process's own clock
    intensity: Floats  # (N, P)
    component: Ints  # of each control
    weights: Floats  # the expected events that each control stands for

    @classmethod
    @torch.no_grad()
    def of(
        cls, model: PointModel, batch: EventBatch, rng: np.random.Generator, surplus: int = 1
    ) -> Self:
        """`surplus` multiplies the usual number of controls, to leave `thinned` a choice."""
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
        components = range(model.components)
        samples = [_controls(process, history, p, wanted, draw) for p in components]
        drawn, copies = zip(*samples, strict=True)
        component = np.repeat(components, [len(controls) for controls in drawn])
        t, x, y = np.concatenate([[each.t, each.x, each.y] for each in (events, *drawn)], axis=1)
        rows = np.arange(len(t))
        points = Events(clock.to_calendar(t), x, y, np.zeros(len(t)), rows, rows)
        return cls(points, t, intensity, component, 1 / (stride * np.array(copies)[component]))

    @property
    def events(self) -> int:
        return len(self.intensity)

    @property
    def components(self) -> int:
        return self.intensity.shape[1]

    @property
    def periods(self) -> Ints:
        """Each row's block of time. Blocks hold equal numbers of events."""
        return _bins(self.operational, self.operational[: self.events], BLOCKS)

    @property
    def districts(self) -> Ints:
        """Each row's block of space: strips from west to east, each cut from south to north."""
        x, y = self.points.x, self.points.y
        block = _SIDE * _bins(x, x[: self.events], _SIDE)
        for strip in block == np.unique(block[: self.events])[:, None]:
            block[strip] += _bins(y[strip], y[: self.events][strip[: self.events]], _SIDE)
        return block

    def times(self, factor: Floats) -> Self:
        """The sample as if the intensity had been multiplied by a factor, (rows, P)."""
        intensity = self.intensity * factor[: self.events]
        return replace(self, intensity=intensity, weights=self.weights * self._at_controls(factor))

    def thinned(self, factor: Floats, rng: np.random.Generator) -> Self:
        """Subsample to the usual number of controls: half evenly, half weighted by `factor`."""
        component = self.component
        importance = (1 + self._at_controls(factor) / self.means(factor)[component]) / 2
        chance = importance * _controls_for(self.events) / np.bincount(component)[component]
        kept = rng.random(len(chance)) < chance
        rows = np.r_[np.ones(self.events, bool), kept]
        points, times = self.points[rows], self.operational[rows]
        weights = self.weights[kept] / np.minimum(chance[kept], 1)
        return type(self)(points, times, self.intensity, component[kept], weights)

    def means(self, factor: Floats) -> Floats:
        """(P,): the mean of a factor (rows, P) under each component's intensity."""
        weighted = self.weights * self._at_controls(factor)
        totals = np.bincount(self.component, weighted, self.components) + 1e-300
        return totals / (np.bincount(self.component, self.weights, self.components) + 1e-300)

    def log_likelihoods(self, logs: Floats) -> Floats:
        """Each row's term of the log-likelihood, given the log factors (rows, P)."""
        events = np.log((self.intensity * np.exp(logs[: self.events])).sum(1))
        return np.r_[events, -self.weights * np.exp(self._at_controls(logs))]

    def is_gain(self, gains: Floats, block: Ints, errors: float, least: float = LEAST_GAIN) -> bool:
        """Whether held-out gains pass `errors` standard errors, by block, and `least` an event."""
        # Clip rows, so that no one control decides; compress blocks, so none inflates the error.
        by_block = np.bincount(block, gains.clip(-_LARGE_GAIN, _LARGE_GAIN), BLOCKS)
        tamed = np.arcsinh(by_block / _LARGE_GAIN)
        if by_block.sum() > _DECISIVE_GAIN:  # blocks then differ by how much, not by chance
            errors /= 2
        clear = tamed.sum() > errors * tamed.std(ddof=1) * BLOCKS**0.5
        return bool(clear and by_block.sum() > least * self.events)

    def _at_controls(self, values: Floats) -> Floats:
        return values[np.arange(self.events, len(values)), self.component]


def _bins(values: Floats, sample: Floats, count: int) -> Ints:
    return np.searchsorted(np.quantile(sample, np.arange(1, count) / count), values)


def _controls_for(events: int) -> int:
    return max(int(np.clip(_CONTROLS_AN_EVENT * events, *_CONTROLS)), events)


def _controls(
    process: ClusterProcess, history: History, component: int, wanted: int, draw: SampleRequest
) -> tuple[Paths, float]:
    """About `wanted` draws from one component's intensity, and `wanted` over its integral."""
    whole = np.array([draw.start, draw.end]), box_edges(process.grid)
    if component == 0:
        immigrants = process.immigrants
        copies = wanted / max(float(immigrants.compensator(history, *whole)), 1e-9)
        backgrounds = [replace(b, values=b.values * copies) for b in immigrants.backgrounds]
        return replace(immigrants, backgrounds=backgrounds).sample(history, draw), copies
    values = torch.zeros_like(process.effect.values)
    values[:, component - 1] = process.effect.values[:, component - 1]
    stride = 1 + len(history) // _PARENTS_COUNTED
    alone = replace(process.effect, values=values)
    some = process.triggering.integral(alone, history[::stride], *whole)
    copies = wanted / max(stride * float(some), 1e-9)
    effect = replace(process.effect, values=values * copies)
    cuts = draw.start + (draw.end - draw.start) * np.r_[0, 0.5 ** np.arange(_DOUBLINGS, -1, -1)]
    children: list[Paths] = []
    for start, end in np.c_[cuts[:-1], cuts[1:]]:
        branching = Branching(process.triggering, effect, None, replace(draw, start=start, end=end))
        children += map(branching.seed, process.triggering.blocks(history.before(end)))
    return Paths.joined(children), copies
