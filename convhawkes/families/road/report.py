"""The pictures of a road model's fit, and the checks in its report."""

from functools import reduce

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from convhawkes.core.errors import InputError
from convhawkes.core.settings.inference import EvaluateSettings
from convhawkes.data.records.catalogue import SPLITS
from convhawkes.data.roads.town import BLOCK_KM
from convhawkes.families.road import example, plots
from convhawkes.families.road.fit import RoadFit, road_warnings
from convhawkes.forecasting.backtest.baselines import mean_baseline
from convhawkes.forecasting.forecaster import Evaluation
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.scoring.count_scores import mean_scores, score_terms
from convhawkes.plots.html_report import Finding, Section
from convhawkes.plots.style import label_places
from convhawkes.plots.words import duration

_MEAN = "mean of each cell"
CAPTIONS = {
    "kernel": (
        "What follows an event",
        "The follow-on events of one event, by travel time and by delay.",
    ),
    "map": (
        "Where events were expected",
        "The background, all expected events, and how far the busiest cell reaches. The quietest "
        "cells are left clear.",
    ),
}


@torch.no_grad()
def figures(fit: RoadFit) -> dict[str, Figure]:
    model = fit.model
    domain = fit.domain
    step = duration(fit.counts.bins.days)
    shown = {}
    if len(model.lags):
        seconds = np.linspace(0, fit.settings.roads.cutoff, 200)
        offspring = model.offspring(torch.tensor(seconds, device=model.device)).cpu().numpy()
        sizes = fit.counts.bins.days, fit.settings.roads.cell_km
        as_simulated = fit.source == example.SOURCE and sizes == (1, BLOCK_KM)
        truth = (example.exponential(seconds), example.LAGS) if as_simulated else None
        lags = model.lags.cpu().numpy()
        shown["kernel"] = plots.kernel_figure(seconds, offspring, lags, step, truth)
    split = next(split for split in reversed(SPLITS) if fit.size(split))
    expected = fit.one_step(*fit.counts.window(split)).mean.mean(0)
    rates = model.baseline.rates().cpu().numpy()
    cells = domain.cells
    maps = plots.map_figure(cells, domain.travel, rates, expected, step)
    shown["map"] = label_places(maps, cells.grid, domain.catalogue.projection, cells.streets)
    return shown


def evaluate(fit: RoadFit, settings: EvaluateSettings) -> Evaluation:
    rng = np.random.default_rng(settings.seed)
    counts = fit.counts
    name = fit.settings.model.name
    first, last = counts.window("test")
    y = counts.split("test")
    if not len(y):
        raise InputError("There are no test bins to evaluate on. Give events=FILE with later ones.")
    ours = fit.one_step(first, last)
    predictives = {str(name): ours}
    if first > counts.splits[0]:
        predictives[_MEAN] = mean_baseline(counts.before(first), len(y), rng)
    scores = {key: mean_scores(score_terms(each, y, rng)) for key, each in predictives.items()}
    below, up_to, _ = ours.compare(y, rng)
    times = counts.bins.clock.times(counts.bins.start(np.arange(first, last)))
    totals = pd.DataFrame({"start": times, "observed": y.sum(1), "expected": ours.mean.sum(1)})

    metrics = fit.metrics()
    parameters = metrics["parameters"]
    rows = [
        (key, value, *metrics["intervals"].get(key, (np.nan, np.nan)))
        for key, value in parameters.items()
        if key != "lags"
    ]
    step = duration(counts.bins.days)
    pit = rng.uniform(below, np.maximum(below, up_to)).ravel()
    warnings = road_warnings(fit.model.process().influence)
    sections = [
        Section(
            "Scores",
            f"{fit.source}: {y.sum():,} events in {y.shape[1]:,} cells, from "
            f"{counts.bins.label(first)} to {counts.bins.label(last)}. Scores are for one cell "
            f"over {step}. The model looks {step} ahead, and the mean is of the time before.",
            pd.DataFrame(scores).T.rename_axis("forecast").reset_index(),
            [plots.check_figure(totals, pit, step)],
        ),
        *(Section(*CAPTIONS[key], figures=[figure]) for key, figure in figures(fit).items()),
        Section(
            "Parameters",
            "Slopes are of the log background, per standard deviation of each feature.",
            pd.DataFrame(rows, columns=["parameter", "value", "90% from", "to"]),
            warning="".join(warnings),
        ),
    ]
    if counts.dropped:
        dropped = pd.DataFrame(counts.dropped.items(), columns=["reason", "rows"])
        sections.append(Section("Rows left out", table=dropped))
    gains = np.empty(0)
    if _MEAN in predictives:
        gains = (ours.log_prob(y) - predictives[_MEAN].log_prob(y)).sum(1)
    remedy = "try a longer data.bin, larger roads.cell_km or model=multiscale"
    verdict = [
        findings.skill(gains, y.sum(), f"the {_MEAN}", remedy),
        *_calibration(fit, settings.paths, rng),
        *findings.cautions(warnings),
    ]
    return Evaluation(scores[name], sections, {"bin_totals.csv": totals}, verdict)


def _calibration(fit: RoadFit, paths: int, rng: np.random.Generator) -> list[Finding]:
    try:
        steps = fit.predictive_process(*fit.counts.window("test")).paths(paths, rng)
        draws = reduce(np.add, (counts for _, counts in steps))
    except InputError as explosion:
        return [findings.unsimulated(explosion)]
    return findings.calibration(draws, fit.counts.split("test").sum(0), "cells")
