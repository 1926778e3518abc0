"""The pictures of a road model's fit, and the checks in its report."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from convhawkes.core.errors import InputError
from convhawkes.core.files import write_csv
from convhawkes.core.settings.inference import EvaluateSettings, ForecastSettings
from convhawkes.data.geotiff import write_geotiff
from convhawkes.data.records import SPLITS
from convhawkes.data.roads.town import BLOCK_KM
from convhawkes.families.road import example, plots
from convhawkes.families.road.fit import RoadFit, road_warnings
from convhawkes.families.road.forecast import RoadForecaster
from convhawkes.forecasting.baselines import mean_baseline
from convhawkes.forecasting.count_scores import mean_scores, score_terms
from convhawkes.forecasting.counts import labelled_periods
from convhawkes.forecasting.forecaster import Evaluation
from convhawkes.plots.report import Section
from convhawkes.plots.style import add_warnings, save_figure

_CAPTIONS = {
    "kernel": "How many more events one event brings about, by travel time and by lag.",
    "map": "The baseline, all expected events, and how far the busiest cell reaches.",
}


@torch.no_grad()
def figures(fit: RoadFit) -> dict[str, Figure]:
    model = fit.model
    domain = fit.domain
    shown = {}
    if len(model.lags):
        seconds = np.linspace(0, fit.settings.roads.cutoff, 200)
        offspring = model.offspring(torch.tensor(seconds, device=model.device)).cpu().numpy()
        sizes = fit.counts.bins.days, fit.settings.roads.cell_km
        as_simulated = fit.source == example.SOURCE and sizes == (1, BLOCK_KM)
        truth = (example.exponential(seconds), example.LAGS) if as_simulated else None
        shown["kernel"] = plots.kernel_figure(seconds, offspring, model.lags.cpu().numpy(), truth)
    split = next(split for split in reversed(SPLITS) if fit.size(split))
    expected = fit.one_step(*fit.counts.window(split)).mean.mean(0)
    rates = model.baseline.rates().cpu().numpy()
    shown["map"] = plots.map_figure(domain.cells, domain.travel, rates, expected, fit.source)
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
        predictives["mean of each cell"] = mean_baseline(counts.before(first), len(y), rng)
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
    sections = [
        Section(
            "Scores",
            f"{fit.source}: {y.sum():,} events in {y.shape[1]:,} cells, from "
            f"{counts.bins.label(first)} to {counts.bins.label(last)}. Scores are per cell and "
            "bin; the model looks one bin ahead, and the mean is of the bins before these. "
            "Lower is better, but for coverage and hot-spot recall, the share of events in the "
            "tenth of cells ranked highest. A calibrated model has a "
            "pit_coverage_90 of 0.9 and a level histogram.",
            pd.DataFrame(scores).T.rename_axis("forecast").reset_index(),
            [plots.check_figure(totals, rng.uniform(below, np.maximum(below, up_to)).ravel())],
        ),
        *(
            Section(key.capitalize(), _CAPTIONS[key], figures=[figure])
            for key, figure in figures(fit).items()
        ),
        Section(
            "Parameters",
            "alpha is an event's mean children in its own cell, and the branching ratio those in "
            "all cells. Slopes are of the log baseline, per standard deviation of each feature.",
            pd.DataFrame(rows, columns=["parameter", "value", "q05", "q95"]),
            warning="".join(road_warnings(fit.model.process().influence)),
        ),
    ]
    if counts.dropped:
        dropped = pd.DataFrame(counts.dropped.items(), columns=["reason", "rows"])
        sections.append(Section("Rows left out", table=dropped))
    return Evaluation(scores[name], sections, {"bin_totals.csv": totals})


def write_forecast(fit: RoadForecaster, settings: ForecastSettings, folder: Path) -> dict[str, Any]:
    first, last = fit.span(settings.start, settings.horizon)
    shares = fit.shares(settings.bounds, settings.region)
    forecast = fit.cell_forecast(settings, first, last, shares)
    cells = fit.domain.cells
    bands = np.nan_to_num(np.stack(list(forecast.maps.values())))
    write_geotiff(folder / "forecast.tif", bands, list(forecast.maps), cells.grid, fit.projection)
    write_csv(folder / "forecast.csv", forecast.table)
    start, end = fit.counts.bins.label(first), fit.counts.bins.label(last)
    recent = np.arange(max(first - 3 * max(last - first, 10), 0), min(last, len(fit.counts)))
    observed = pd.Series(fit.counts.values[recent] @ shares, fit.times(recent))
    title = f"Forecast from {start} to {end}: {fit.source}"
    figure = plots.forecast_figure(cells, forecast.maps, forecast.periods, observed, title)
    save_figure(add_warnings(figure, forecast.warnings), folder / "forecast.png")
    return {
        "total": forecast.total,
        "start": start,
        "end": end,
        "paths": settings.paths,
        "periods": labelled_periods(forecast.periods, fit.counts.bins, first),
        "warnings": forecast.warnings,
    }
