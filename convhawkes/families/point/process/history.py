"""Observed and simulated events, a request for futures, and what a forecast may know."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events, Resolution
from convhawkes.forecasting.stats.delays import Delays


@dataclass(frozen=True)
class History(Events):
    """Events, with all that decides how many children each has."""

    crowding: Floats  # how close each came to earlier events; 0 where a model ignores it
    inputs: Floats  # (N, F) of the neural model's network; no columns for another model
    shifts: Floats  # (N, K) that network's outputs, likewise

    @classmethod
    def from_events(cls, events: Events, crowding: Floats | None = None) -> "History":
        columns = {field.name: getattr(events, field.name) for field in fields(Events)}
        crowding = np.zeros(len(events)) if crowding is None else crowding
        none = np.empty((len(events), 0), np.float32)
        return History(**columns, crowding=crowding, inputs=none, shifts=none)


@dataclass(frozen=True)
class Paths(History):
    """Simulated events of many futures, in no order until `in_time_order`."""

    path: Ints

    @classmethod
    def drawn(cls, t: Floats, x: Floats, y: Floats, mark: Floats, path: Ints) -> Self:
        unknown = np.broadcast_to(np.int64(-1), len(t))  # no node, and no row of any file
        events = History.from_events(Events(t, x, y, mark, unknown, unknown))
        return cls(**vars(events), path=path)

    def in_time_order(self) -> Self:
        return self[np.argsort(self.t)]


@dataclass(frozen=True)
class SampleRequest:
    """A request for `paths` futures over [start, end), each cut off at `cap` events."""

    start: float
    end: float
    paths: int
    cap: int
    rng: np.random.Generator


@dataclass(frozen=True)
class InformationSet:
    """What a forecast may use: the events reported by `now`, in a record that began at `first`."""

    history: History
    places: Floats  # (2, N) km, as recorded
    reported: Floats | None  # by when each was known; NaN if at once
    resolution: Resolution
    first: float
    now: float

    @cached_property
    def delays(self) -> Delays:
        return Delays.of(self.history.t, self.reported, self.now, self.resolution.days)

    def at(self, now: float) -> Self:
        """The information set at an earlier time: the events that had been reported by then."""
        kept = self.history.t < now
        if self.reported is not None:
            kept &= ~(self.reported > now)
        reported = None if self.reported is None else self.reported[kept]
        history, places = self.history[kept], self.places[:, kept]
        return replace(self, history=history, places=places, reported=reported, now=now)
