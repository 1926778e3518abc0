"""What the readers hand to the models. Times are days and places km, both float64."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeVar

import numpy as np

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection

Split = Literal["train", "val", "test"]
SPLITS: tuple[Split, ...] = ("train", "val", "test")
UNKNOWN_NODE = -1
_ABSENT: Any = None


@dataclass(frozen=True)
class Events:
    """Events in time order. Columns that the file lacks hold zeros, or UNKNOWN_NODE."""

    t: Floats
    x: Floats
    y: Floats
    mark: Floats
    node: Ints  # index into Catalogue.nodes
    row: Ints  # data row of the input, from 0
    type: Ints = field(default=_ABSENT, kw_only=True)  # index into Catalogue.types; -1 if unknown
    features: Floats = field(default=_ABSENT, kw_only=True)  # (N, F), NaN where missing

    def __post_init__(self) -> None:
        if self.type is None:
            object.__setattr__(self, "type", np.full(len(self.t), -1, np.int8))
        if self.features is None:
            object.__setattr__(self, "features", np.empty((len(self.t), 0)))

    @classmethod
    def of(
        cls,
        t: Floats,
        x: Floats | None = None,
        y: Floats | None = None,
        mark: Floats | None = None,
        node: Ints | None = None,
    ) -> Self:
        """Build events from columns in any order, sorted by time. `row` keeps the given order."""
        t, x, y, mark = (
            np.zeros(len(t)) if column is None else np.asarray(column, np.float64)
            for column in (t, x, y, mark)
        )
        node = np.full(len(t), UNKNOWN_NODE) if node is None else np.asarray(node, np.int64)
        return cls(t, x, y, mark, node, np.arange(len(t)))[np.argsort(t, kind="stable")]

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, index: slice | Ints | Bools) -> Self:
        return type(self)(**{name: column[index] for name, column in vars(self).items()})

    @classmethod
    def joined(cls, pieces: list[Self]) -> Self:
        columns = zip(*(vars(piece).values() for piece in pieces), strict=True)
        return cls(**dict(zip(vars(pieces[0]), map(np.concatenate, columns), strict=True)))

    def between(self, start: float, end: float) -> Self:
        """The events in [start, end)."""
        return self[slice(*np.searchsorted(self.t, [start, end]))]

    def type_counts(self, types: int) -> Ints:
        return np.bincount(self.type[self.type >= 0], minlength=types)

    def before(self, end: float) -> Self:
        return self.between(-np.inf, end)


SomeEvents = TypeVar("SomeEvents", bound=Events)  # Events or a subclass, whose columns are kept


@dataclass(frozen=True)
class Timeline:
    """The observation window and its splits. Events before `train_start` are history only."""

    start: float
    train_start: float
    val_start: float
    test_start: float
    end: float

    def window(self, split: Split) -> tuple[float, float]:
        """The split's [start, end), which may be empty."""
        edges = (self.train_start, self.val_start, self.test_start, self.end)
        index = SPLITS.index(split)
        return edges[index], edges[index + 1]


@dataclass(frozen=True)
class Resolution:
    """How coarsely times and places were recorded; 0 for exact."""

    days: float
    km: float
    phase: float = 0.0  # days; where one of the recorded intervals starts
    calendar: bool = False  # whether about 30 or 365 days mean calendar months or years
    full_precision: bool = False  # whether the file's times had digits below a millisecond


@dataclass(frozen=True)
class AsRecorded:
    """The original places and the reporting times of the kept rows, which `Events` lacks."""

    row: Ints  # data rows of the input, increasing
    places: Floats | None  # (2, rows) km, before spreading; None if they were not spread
    reported: Floats | None  # days: by when each was known; NaN where the file does not say


@dataclass(frozen=True)
class Description:
    """A column that describes each event: its type, or one of its features."""

    name: str
    labels: tuple[str, ...] = ()  # that the values index; none for numbers
    pooled: tuple[str, ...] = ()  # rare labels, which count as the last one
    is_type: bool = False


@dataclass(frozen=True)
class Catalogue:
    """Events, with the clock and projection that convert them back to the user's units."""

    events: Events  # already spread over their resolution; all inside the grid's mask
    timeline: Timeline
    clock: Clock
    projection: Projection | None  # None, like the grid, when the file has no coordinates
    grid: Grid | None
    resolution: Resolution
    nodes: tuple[str, ...]
    marked: bool
    dropped: dict[str, int]  # rows left out, by reason
    source: str  # for titles: the file's name, or "simulated ..."
    recorded: AsRecorded | None = None
    descriptions: tuple[Description, ...] = ()  # the type's first, if there is one

    @property
    def types(self) -> tuple[str, ...]:
        return next((each.labels for each in self.descriptions if each.is_type), ())

    @property
    def features(self) -> tuple[Description, ...]:
        return tuple(each for each in self.descriptions if not each.is_type)

    def split(self, split: Split) -> Events:
        return self.events.between(*self.timeline.window(split))

    def all_training(self) -> Self:
        end = self.timeline.end
        return replace(self, timeline=replace(self.timeline, val_start=end, test_start=end))

    def without_events(self) -> Self:
        return replace(self, events=self.events[:0], recorded=None)

    def recorded_places(self, events: Events) -> Floats:
        """(2, N) km: the places of these events as recorded, before they were spread."""
        if self.recorded is None or self.recorded.places is None:
            return np.stack([events.x, events.y])
        return self.recorded.places[:, np.searchsorted(self.recorded.row, events.row)]

    def reported(self, events: Events) -> Floats | None:
        """The time by which each of these events was known; None without data.columns.reported."""
        if self.recorded is None or self.recorded.reported is None:
            return None
        return self.recorded.reported[np.searchsorted(self.recorded.row, events.row)]
