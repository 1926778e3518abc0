"""Scores, parameter summaries and stochastic declustering of a fitted point process."""

from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from convhawkes.data.events.event_table import event_table
from convhawkes.data.records.catalogue import SPLITS, Catalogue, Timeline
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.branching_summary import BranchingSummary
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.triggering import short_lived_days
from convhawkes.families.point.scorer import Scorer, typed_parts
from convhawkes.forecasting.stats.laplace import Uncertainty, fit_laplace
from convhawkes.forecasting.stats.quantiles import HIGH, LOW

_AVERAGED = ("background_rate", "branching_ratio")  # reported as means over region or events


def split_scores(model: PointModel, history: History, timeline: Timeline) -> dict[str, Any]:
    """By split, the NLL per event given all earlier ones; and for the test split the NMAE."""

    def scorer(start: float, end: float) -> Scorer:
        return Scorer(model.process(start, end), history.before(end), start, end)

    scores: dict[str, dict[str, float | None]] = {split: {"nll": None} for split in SPLITS}
    windows = {split: timeline.window(split) for split in SPLITS}
    filled = {split: size for split in SPLITS if (size := len(history.between(*windows[split])))}
    if model.scores_places and filled:  # one sweep of the history serves all three
        times = np.unique(list(windows.values()))
        whole = scorer(timeline.train_start, timeline.end)
        losses = whole.losses(times)
    for split, size in filled.items():
        if model.scores_places:
            scores[split]["nll"] = float(losses[np.searchsorted(times, windows[split][0])]) / size
            if whole.process.by_type():
                rows = slice(*np.searchsorted(whole.events.t, windows[split]))
                scores[split]["nll_type"] = -float(whole.log_type_chance[rows].mean())
        else:
            scores[split]["nll_time"] = scorer(*windows[split]).time_and_space()["nll_time"]
    scores["test"]["nmae"] = scorer(*windows["test"]).nmae() if "test" in filled else None
    return scores


def parameter_summary(
    model: PointModel, branching: BranchingSummary | None, catalogue: Catalogue
) -> dict[str, Any]:
    """The model's parameters, with its background rate and branching ratio as averages."""
    summary = model.summary()
    if branching is None:
        return summary
    timeline = catalogue.timeline
    trained = len(catalogue.split("train"))
    rate = branching.background_rate(
        *(timeline.window("train") if trained else (timeline.start, timeline.end))
    )
    summary = {"background_rate": rate, **summary, "branching_ratio": branching.branching_ratio()}
    varies = model.domain.covariates or model.domain.kinds
    return summary | {"background_rate": rate} if varies else summary


def parameter_uncertainty(
    model: PointModel,
    training: EventBatch,
    branching: BranchingSummary | None,
    reported: dict[str, Any],
) -> Uncertainty:
    """Laplace's approximation; or with many weights, only the branching ratio's normal interval.

    `reported` is the result of `parameter_summary`.
    """
    if names := model.uncertain_parameters():
        laplace = fit_laplace(model, model.prepare(training), names)
        fitted = model.summary()
        numbers = [name for name in fitted if np.asarray(fitted[name]).dtype.kind == "f"]
        intervals = laplace.intervals(model, numbers)
        for name in filter(fitted.get, _AVERAGED):
            intervals[name] = [end * reported[name] / fitted[name] for end in intervals[name]]
        return Uncertainty(laplace, {k: v for k, v in intervals.items() if np.diff(v).any()})
    if branching is None or (error := model.branching_error(training, branching.by_lag())) is None:
        return Uncertainty()
    ratio = reported["branching_ratio"]
    interval = (ratio + error * ndtri([LOW, HIGH])).clip(0).tolist()
    return Uncertainty(None, {"branching_ratio": interval})


def point_comparison_keys(catalogue: Catalogue, grid: Grid) -> dict[str, Any]:
    """What two fits must share for their test NLLs to be compared."""
    events = catalogue.events
    box = grid.west, grid.south, grid.east, grid.north
    digest = sha256(np.stack([events.t, events.x, events.y]).tobytes()).hexdigest()
    return {
        "kinds of observation": ("points", *catalogue.types) if catalogue.types else "points",
        "resolutions": catalogue.resolution,
        "regions": (catalogue.projection, box, round(grid.area, 6)),
        "test periods": catalogue.timeline.window("test"),
        "data (or seeds, which spread rounded records)": digest,
    }


def explanation(process: Process, history: History, catalogue: Catalogue) -> pd.DataFrame:
    """Stochastic declustering: each component's share of the intensity of each event's type."""
    timeline = catalogue.timeline
    days = short_lived_days(timeline.end - timeline.start)
    background, triggered, brief, strength = np.zeros((4, len(history)))
    parent = np.full(len(history), -1)
    for part, rows in typed_parts(process, history):
        events = history[rows]
        background[rows], triggered[rows] = part.intensity(history, events).cpu().numpy().T
        brief[rows] = part.short_lived(days).intensity(history, events)[:, 1].cpu().numpy()
        parent[rows], strength[rows] = part.likeliest_parents(history, events)
    starts = [timeline.window(split)[0] for split in SPLITS]
    intensity = background + triggered
    table = event_table(catalogue, history).assign(
        split=np.array(["history", *SPLITS])[np.searchsorted(starts, history.t, side="right")],
        intensity=intensity,
        background_probability=background / intensity,
        parent_row=pd.Series(history.row[parent], dtype="Int64").mask(parent < 0).array,
        parent_probability=np.minimum(strength, triggered) / intensity,
        short_lived_probability=np.minimum(brief, triggered) / intensity,
        lasting_probability=np.maximum(triggered - brief, 0) / intensity,
    )
    if catalogue.types:
        table["parent_type"] = np.array([*catalogue.types, ""])[np.r_[history.type, -1][parent]]
    table.insert(0, "row", history.row)
    return table
