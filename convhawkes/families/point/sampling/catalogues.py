"""Simulated catalogues of a point process, and the warnings that they give rise to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
import torch

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.data.records.clock import Clock
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History, InformationSet, Paths, SampleRequest
from convhawkes.kernels.backends.footprints import Edges

_DOUBLINGS = 40  # of the period in which the next event is sought
_PILOT_PATHS = 3  # simulated first if the model can explode, so that it is refused quickly
_UNPRECEDENTED = 2.0  # times the busiest period of the same length


class Simulator(Protocol):
    """Draws futures from one forecast origin, and gives their expected counts."""

    @property
    def least_count(self) -> float:
        """A lower bound on a path's mean number of events."""

    @property
    def most_count(self) -> float:
        """The number of events past which a path counts as having exploded."""

    @property
    def warnings(self) -> list[str]: ...

    def sample(self, draw: SampleRequest) -> Paths: ...

    def mean_counts(self, draw: SampleRequest, futures: Paths, edges: Edges) -> Floats:
        """Expected events on cells during `draw`, which may be any period of the futures."""


@dataclass(frozen=True)
class SimulatedCatalogues:
    simulator: Simulator
    draw: SampleRequest  # of the period asked for
    whole: Paths  # from the origin, which may be earlier
    capped: int  # paths that were cut off at `draw.cap`
    warnings: list[str]
    type_shares: Floats | None = None  # (pixels, K) of the expected events, if they have types

    @classmethod
    def simulate(
        cls, simulator: Simulator, known: InformationSet, draw: SampleRequest, clock: Clock
    ) -> Self:
        """Refuse if most paths reach `draw.cap`; warn if some do."""
        draw = replace(draw, cap=int(min(draw.cap, simulator.most_count)))
        rounds = [_PILOT_PATHS] * (simulator.most_count < np.inf and draw.paths > _PILOT_PATHS)
        for paths in (*rounds, draw.paths):
            events = simulator.sample(replace(draw, start=known.now, paths=paths))
            capped = int((np.bincount(events.path) >= draw.cap).sum())
            if capped > paths / 2:
                raise InputError(
                    f"{capped} of {paths} simulated paths passed {draw.cap:,} events each. The "
                    "model is explosive over this horizon, or limits.simulated_events is too small "
                    "for it. Shorten the horizon, or lower paths."
                )
        warnings = [*simulator.warnings, *known.delays.warnings]
        futures = cls(simulator, draw, events, capped, warnings)
        if capped:
            warnings.append(
                f"{capped} of {paths} simulated paths were cut off at {draw.cap:,} events each, so "
                "the largest totals are too low. The model is explosive over this horizon, "
                "or limits.simulated_events is too small for it."
            )
        warnings.extend(_implausible(futures.totals, known, draw))
        warnings.extend(_history_warnings(known, draw, clock))
        return futures

    @cached_property
    def events(self) -> Paths:
        asked = self.whole.t >= self.draw.start
        return self.whole if asked.all() else self.whole[asked]

    @property
    def totals(self) -> Ints:
        """Each path's number of events in the period asked for."""
        return np.bincount(self.events.path, minlength=self.draw.paths)

    @torch.no_grad()
    def mean_counts(self, edges: Edges, period: tuple[float, float] | None = None) -> Floats:
        """(rows, columns) expected events on cells, in all the time asked for or a period of it."""
        draw = self.draw if period is None else replace(self.draw, start=period[0], end=period[1])
        return self.simulator.mean_counts(draw, self.whole, edges)


def _history_warnings(known: InformationSet, draw: SampleRequest, clock: Clock) -> Iterator[str]:
    label, start, end = clock.label, draw.start, draw.end
    if start < known.first:
        yield (
            f"start={label(start)} is before the record, which begins at {label(known.first)}. "
            "No history is known there, so the counts can be far off."
        )
    elif not len(known.history):
        yield "No event before the forecast is known, so it can be far too low."
    if start - known.now > end - start:
        yield (
            f"The history ends at {label(known.now)}, so the {start - known.now:.6g} days "
            "until start= are simulated too. If their events are known, give them with events=."
        )


def _implausible(totals: Ints, known: InformationSet, draw: SampleRequest) -> Iterator[str]:
    mean, median = totals.mean(), np.median(totals)
    if mean > 2 * median + 10:
        yield (
            f"A few very large futures lift the mean total to about {mean:,.0f}, while half stay "
            f"under {median:,.0f}. Plan by the quantiles."
        )
    t, days = known.history.t, draw.end - draw.start
    if len(t):
        busiest = (np.searchsorted(t, t + days) - np.arange(len(t))).max()
        busiest *= max(days / (known.now - known.first), 1)
        if median > _UNPRECEDENTED * busiest + 10:
            yield (
                f"About {median:,.0f} events are forecast, where the record's busiest period of "
                f"this length would hold {busiest:,.0f}. Check it with `convhawkes backtest`."
            )


def next_events(
    process: Process, history: History, start: float, draws: int, rng: np.random.Generator
) -> Paths:
    """Draws of the first event after `start`, by simulating periods of doubling length.

    A future that stays empty has the same history as before, so it resumes where it stopped.
    """
    history = history.before(start)
    found = []
    step = 1 / process.ground_intensity(history, np.array([start]))[0][0]
    for _ in range(_DOUBLINGS):
        draw = SampleRequest(start, start + step, draws, cap=1, rng=rng)
        events = process.sample(history, draw).in_time_order()
        found.append(events[np.unique(events.path, return_index=True)[1]])
        draws = draws - len(found[-1])
        start = start + step
        step = 2 * step
        if not draws:
            break
    firsts = Paths.joined(found)
    return firsts[rng.permutation(len(firsts))]
