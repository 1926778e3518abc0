"""Scores and residual checks of a point process over a window, given all earlier events."""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import SPLITS, Events, Timeline
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History
from convhawkes.families.point.surfaces.basis import box_edges
from convhawkes.forecasting.scoring.time_rescaling import TimeRescalingTest
from convhawkes.kernels.backends.footprints import Edges

_INTERVALS = 20  # into which the window is cut, for the NMAE and the ranks
_NMAE_CELLS = 5  # along each side of the region
_RESIDUAL_CELLS = 24  # likewise


class Scorer:
    def __init__(self, process: Process, history: History, start: float, end: float) -> None:
        self.process = process
        self.history = history
        self.start = start
        self.end = end
        self.events = history.between(start, end)

    @classmethod
    def of(cls, model: PointModel, history: History, start: float, end: float) -> Self:
        return cls(model.process(start, end), history.before(end), start, end)

    @cached_property
    def intensity(self) -> Floats:
        """The background and triggered components of the intensity at the events, (M, 2)."""
        return self.process.intensity(self.history, self.events).cpu().numpy()

    @property
    def log_intensity(self) -> Floats:
        return np.log(self.intensity.sum(1))

    @cached_property
    def log_type_chance(self) -> Floats:
        """(M,) of each event's type, given its time and place; 0 if that is unknown."""
        logs = np.zeros(len(self.events))
        for process, rows in typed_parts(self.process, self.events)[1:]:
            own = process.intensity(self.history, self.events[rows]).sum(1).cpu().numpy()
            logs[rows] = np.log(own) - self.log_intensity[rows]
        return logs

    def losses(self, times: Floats) -> Floats:
        """The NLL summed between consecutive times."""
        logs = np.r_[0, (self.log_intensity + self.log_type_chance).cumsum()]
        logs = logs[np.searchsorted(self.events.t, times)]
        return self._compensator(times, box_edges(self.process.grid)).ravel() - np.diff(logs)

    def nll(self) -> float:
        return float(self.losses(np.array([self.start, self.end]))[0] / len(self.events))

    def triggered_share(self) -> float:
        return float((self.intensity[:, 1] / self.intensity.sum(1)).mean())

    def time_and_space(self) -> dict[str, float]:
        """The NLL of the times alone, and of the places given the times."""
        times = np.r_[self.start, self.events.t, self.end]
        rate, integral = self.process.ground_intensity(self.history, times)
        return self._split(rate[1:-1], integral[-1])

    def whole_plane(self) -> dict[str, float] | None:
        """The NLL by EarthquakeNPP's convention; None for a process that does not define it.

        Kernels integrate over the whole plane. The compensator counts only the background before
        the first event, and nothing after the last.
        """
        if (process := self.process.unbounded()) is None:
            return None
        rate, integral = process.ground_intensity(self.history, self.events.t)
        first_wait = np.array([self.start, self.events.t[0]])
        before = process.ground_intensity(self.history[:0], first_wait)[1]
        scores = self._split(rate, before[-1] + integral[-1])
        return {"nll": sum(scores.values()), **scores}

    def time_rescaling(self) -> TimeRescalingTest:
        integral = self.process.ground_intensity(self.history, np.r_[self.start, self.events.t])[1]
        return TimeRescalingTest.of(np.diff(integral))

    def nmae(self) -> float:
        """Normalised mean absolute error: sum of |expected - observed| / the number of events.

        The sum is over 5 x 5 cells by 20 intervals, each predicted from the events before it.
        """
        times = self._intervals()
        edges = box_edges(self.process.grid, _NMAE_CELLS)
        error = self._compensator(times, edges, ahead=True) - _histogram(self.events, times, edges)
        return float(np.abs(error).sum() / len(self.events))

    def ranks(self) -> Floats:
        """(2, M): the shares of the area forecast above each event's pixel, and at or above it."""
        grid = self.process.grid
        times = self._intervals()
        # float32 makes ties of values that differ only by rounding.
        maps = self._compensator(times, (grid.x_edges, grid.y_edges), ahead=True).astype(np.float32)
        shares = []
        for k, forecast in enumerate(maps):
            events = self.events.between(*times[k : k + 2])
            ordered = np.sort(-forecast[grid.mask])
            at_events = -forecast.ravel()[grid.pixel(events.x, events.y)]
            shares.append([np.searchsorted(ordered, at_events, side) for side in ("left", "right")])
        return np.concatenate(shares, axis=1) / grid.mask.sum()

    def residuals(self) -> Floats:
        """Signed root deviance of the counts on a coarse grid; NaN outside the region."""
        times = np.array([self.start, self.end])
        edges = box_edges(self.process.grid, _RESIDUAL_CELLS)
        expected = self._compensator(times, edges)[0]
        observed = _histogram(self.events, times, edges)[0]
        expected = np.where(expected > 0, expected, np.nan)
        deviance = 2 * (observed * np.log(np.maximum(observed, 1) / expected) - observed + expected)
        return np.sign(observed - expected) * np.sqrt(np.maximum(deviance, 0))

    def mean_intensity(self) -> Floats:
        """Events per day per km² in each pixel, averaged over the window."""
        grid, window = self.process.grid, np.array([self.start, self.end])
        counts = self._compensator(window, (grid.x_edges, grid.y_edges))[0]
        return counts / (grid.pixel_area * (self.end - self.start))

    def _intervals(self) -> Floats:
        return np.linspace(self.start, self.end, _INTERVALS + 1)

    def _compensator(self, times: Floats, edges: Edges, ahead: bool = False) -> Floats:
        return self.process.compensator(self.history, times, edges, ahead).cpu().numpy()

    def _split(self, rate: Floats, integral: float) -> dict[str, float]:
        in_time = integral / len(rate) - np.log(rate).mean()
        in_space = (np.log(rate) - self.log_intensity).mean()
        return {"nll_time": float(in_time), "nll_space": float(in_space)}


def split_scores(model: PointModel, history: History, timeline: Timeline) -> dict[str, Any]:
    """By split, the NLL per event given all earlier ones; and for the test split the NMAE."""
    scorer = partial(Scorer.of, model, history)
    scores: dict[str, dict[str, float | None]] = {split: {"nll": None} for split in SPLITS}
    windows = {split: timeline.window(split) for split in SPLITS}
    filled = {split: size for split in SPLITS if (size := len(history.between(*windows[split])))}
    if not model.scores_places:
        for split in filled:
            scores[split]["nll_time"] = scorer(*windows[split]).time_and_space()["nll_time"]
    elif filled:  # one sweep of the history serves all three
        times = np.unique(list(windows.values()))
        whole = scorer(timeline.train_start, timeline.end)
        losses = whole.losses(times)
        for split, size in filled.items():
            scores[split]["nll"] = float(losses[np.searchsorted(times, windows[split][0])]) / size
            if whole.process.by_type():
                rows = slice(*np.searchsorted(whole.events.t, windows[split]))
                scores[split]["nll_type"] = -float(whole.log_type_chance[rows].mean())
    scores["test"]["nmae"] = scorer(*windows["test"]).nmae() if "test" in filled else None
    return scores


def typed_parts(process: Process, events: Events) -> list[tuple[Process, Ints]]:
    """The whole process with the events of no known type, then each type's with its own."""
    types = events.type if (by_type := process.by_type()) else np.full(len(events), -1)
    return [(part, np.flatnonzero(types == k)) for k, part in enumerate([process, *by_type], -1)]


def caught(ranks: Floats, share: float) -> float:
    """The share of events in the top `share` of the area; ties are shared out evenly."""
    above, not_below = ranks
    return float(np.clip((share - above) / (not_below - above), 0, 1).mean())


def _histogram(events: Events, times: Floats, edges: Edges) -> Floats:
    x, y = edges
    places = events.y.clip(y[0], y[-1]), events.x.clip(x[0], x[-1])
    return np.histogramdd((events.t, *places), (times, y, x))[0]
