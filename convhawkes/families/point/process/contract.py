"""The contract of a point process. Scores, forecasts and reports are written once against it."""

from abc import ABC, abstractmethod

import numpy as np
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.process.history import History, Paths, SampleRequest
from convhawkes.kernels.backends.footprints import Edges


class Process(ABC):
    """In days and km. Events of a history after the time asked about are ignored."""

    @property
    @abstractmethod
    def grid(self) -> Grid: ...

    @abstractmethod
    def intensity(self, history: History, points: Events) -> Tensor:
        """(M, 2) background and triggered components, at time-ordered points in the region."""

    @abstractmethod
    def compensator(
        self, history: History, times: Floats, edges: Edges, ahead: bool = False
    ) -> Tensor:
        """The intensity's integral between `times` and on cells, (K, rows, columns).

        With `ahead`, each interval knows only the events before its start.
        """

    @abstractmethod
    def ground_intensity(self, history: History, times: Floats) -> tuple[Floats, Floats]:
        """The whole region's rate at increasing `times`, and its integral since the first."""

    @abstractmethod
    def sample(self, history: History, draw: SampleRequest) -> Paths:
        """Exact futures, given the events before `draw.start`."""

    @abstractmethod
    def mean_counts(
        self, history: History, draw: SampleRequest, futures: Paths, edges: Edges
    ) -> Tensor:
        """Expected events on cells, offspring included, during `draw`.

        The futures may have begun earlier, where the history stops.
        """

    def likeliest_parents(self, history: History, points: Events) -> tuple[Ints, Floats]:
        """Each point's strongest parent in `history`, or -1, and the intensity it contributes."""
        return np.full(len(points), -1), np.zeros(len(points))

    def by_type(self) -> list["Process"]:
        """If events have types, the intensity of each. Their sum is this one's."""
        return []

    def unbounded(self) -> "Process | None":
        """The process with its children free to leave the region, if that is defined."""
        return None

    def short_lived(self, days: float) -> "Process":
        """Without the triggering that is slower than about `days`."""
        return self
