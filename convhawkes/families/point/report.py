"""The pictures of a point-process fit, and the checks in its report."""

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
from convhawkes.families.point import csep, plots
from convhawkes.families.point import example as landscape
from convhawkes.families.point.fit import PointFit
from convhawkes.families.point.forecast import PointForecaster
from convhawkes.families.point.models.base import Domain, InitialValues
from convhawkes.families.point.models.convhawkes import ConvHawkes, Hpp
from convhawkes.families.point.raster_report.outputs import raster_sections, write_fine_forecast
from convhawkes.families.point.scores import Scorer, caught, number_test
from convhawkes.forecasting.forecaster import Evaluation
from convhawkes.forecasting.plots import rescaling_figure
from convhawkes.plots.report import Section
from convhawkes.plots.style import add_warnings, label_places, save_figure

_TOP_SHARES = (0.01, 0.05, 0.1)
_ROOM = 4  # the number test lets a path grow to this many times the observed count
_LABELS = {"nll": "NLL", "nll_time": "in time", "nll_space": "in space", "nmae": "NMAE"}
_CAPTIONS = {
    "kernel": ("Fitted kernel", "The mean over the training events, effect included."),
    "cycles": ("Cycles", "Found in the training events. They scale the whole intensity."),
    "input": ("Input", "The raster channels as the network sees them, at the end of the history."),
    "effect": ("Learned effect", "It multiplies the triggering felt at each place."),
    "intensity": ("Intensity", "Averaged over the period, given the events so far."),
}


@torch.no_grad()
def figures(fit: PointFit) -> dict[str, Figure]:
    grid = fit.grid
    timeline = fit.catalogue.timeline
    shown = {}
    branching = fit.branching()
    if branching is not None and fit.rasters is not None:
        comparable = fit.catalogue.source == landscape.SOURCE and isinstance(fit.model, ConvHawkes)
        true = landscape.true_effect(grid) if comparable else None
        shown["effect"] = plots.effect_figure(grid, branching.effect_maps(timeline.end), true)
    split = next(split for split in reversed(SPLITS) if fit.size(split))
    shown["intensity"] = plots.intensity_figure(
        fit.scorer(split), f"Mean intensity, {split} period"
    )
    if branching is not None:
        shown["kernel"] = plots.kernel_figure(branching, timeline.end - timeline.start)
        if branching.seasonality.cycles:
            shown["cycles"] = plots.cycles_figure(branching)
    if fit.rasters is not None:
        latest = fit.model.domain.schedule.at(np.array([timeline.end]))[0]
        shown["input"] = plots.input_figure(grid, fit.rasters, latest)
    return {name: label_places(figure, grid, fit.projection) for name, figure in shown.items()}


@torch.no_grad()
def evaluate(fit: PointForecaster, settings: EvaluateSettings) -> Evaluation:
    if not len(fit.catalogue.events):
        raise InputError("This checkpoint was saved without its events. Give events=FILE.")
    if not fit.size("test"):
        raise InputError(
            "The test period holds no events to evaluate on. Give events=FILE that runs past the "
            "training and validation periods, or train with an earlier data.test_start."
        )
    scorer = fit.scorer("test")
    metrics = dict[str, Any]()
    shown = figures(fit)
    residuals = plots.residual_figure(fit.grid, scorer.residuals())
    sections = [
        _scores(fit, scorer, metrics),
        _parameters(fit, scorer, metrics),
        _rescaling(scorer, metrics),
        _number_test(fit, scorer, metrics, settings.paths, np.random.default_rng(settings.seed)),
        _hot_spots(scorer, metrics),
        *raster_sections(fit, metrics),
        Section(
            "Residuals",
            "Red cells had more events than the model's intensity allowed, blue cells fewer. A "
            "good model leaves no pattern, and few cells beyond 3.",
            figures=[label_places(residuals, fit.grid, fit.projection)],
        ),
        *(Section(*_CAPTIONS[name], figures=[shown[name]]) for name in _CAPTIONS if name in shown),
    ]
    return Evaluation(metrics, sections, {"event_scores.csv": fit.explain()})


def _scores(fit: PointFit, scorer: Scorer, metrics: dict[str, Any]) -> Section:
    def row(scorer: Scorer) -> dict[str, Any]:
        return {"nll": scorer.nll(), **scorer.time_and_space(), "nmae": scorer.nmae()}

    catalogue = fit.catalogue
    grid = fit.grid
    window = catalogue.timeline.window("train" if fit.size("train") else "test")
    rate = len(catalogue.events.between(*window)) / (window[1] - window[0]) / grid.area
    constant = Hpp(None, Domain(grid, None, None), InitialValues(rate, 0, 0)).process(*window)
    metrics |= row(scorer) | ({} if fit.model.scores_places else {"nll": None, "nll_space": None})
    metrics["hpp"] = row(Scorer(constant, scorer.history, scorer.start, scorer.end))
    rows = {fit.settings.model.name: metrics, "constant rate (HPP)": metrics["hpp"]}
    if (whole_plane := scorer.whole_plane()) is not None:
        metrics["whole_plane"] = whole_plane
    table = pd.DataFrame(
        {"model": name, **{label: scores[key] for key, label in _LABELS.items()}}
        for name, scores in rows.items()
    )
    first, last = map(catalogue.clock.label, (scorer.start, scorer.end))
    text = (
        f"{catalogue.source}: {len(scorer.events):,} test events from {first} to {last}, over "
        f"{grid.area:,.0f} km². NLL is in nats per event, with days and km. NMAE is the error of "
        "counts on 5 x 5 cells and 20 intervals, over the observed total. Lower is better."
    )
    return Section("Scores", text, table)


def _parameters(fit: PointFit, scorer: Scorer, metrics: dict[str, Any]) -> Section:
    values = fit.summary()
    text = ""
    warning = ""
    if (ratio := values.get("branching_ratio")) is not None:
        metrics["triggered_share"] = scorer.triggered_share()
        brief = Scorer(fit.short_lived(scorer.process), scorer.history, scorer.start, scorer.end)
        short = float((brief.intensity[:, 1] / scorer.intensity.sum(1)).mean())
        lasting = max(metrics["triggered_share"] - short, 0)
        metrics |= {"short_lived_share": short, "lasting_share": lasting}
        text = (
            f"The model puts {short:.0%} of the test events down to short-lived triggering, which "
            f"fades within about {fit.short_lived_days:.3g} days. Another {lasting:.0%} fall in "
            "lasting hot spots, which need not mean that one event causes another. The rest are "
            f"background. Counting both kinds, an event is followed by {ratio:.2f} others."
        )
        if ratio >= 1:
            warning = fit.model.instability(ratio)
    shown = {name: value for name, value in values.items() if not name.endswith("_factors")}
    table = pd.DataFrame(
        {"parameter": list(shown), "value": pd.Series(list(shown.values()), dtype=object)}
    )
    table["90% interval"] = [fit.uncertainty.intervals.get(name, "") for name in shown]
    return Section("Parameters and stability", text, table, warning=warning)


def _rescaling(scorer: Scorer, metrics: dict[str, Any]) -> Section:
    test = scorer.time_rescaling()
    metrics["time_rescaling"] = test.metrics()
    text = (
        "If the model has the timing right, the curve stays in the band. Kolmogorov-Smirnov "
        f"distance {test.statistic:.3f}, p = {test.p_value:.2g}."
    )
    warning = "The test rejects the model's timing at the 5% level." if test.p_value < 0.05 else ""
    return Section("Time rescaling", text, figures=[rescaling_figure(test)], warning=warning)


def _number_test(
    fit: PointForecaster,
    scorer: Scorer,
    metrics: dict[str, Any],
    paths: int,
    rng: np.random.Generator,
) -> Section:
    observed = len(scorer.events)
    paths = max(1, min(paths, fit.settings.limits.simulated_events // (_ROOM * observed)))
    try:
        futures = fit.futures(scorer.start, scorer.end, paths, rng)
    except InputError as explosion:
        return Section("Number test", warning=str(explosion))
    totals = futures.totals(futures.events).astype(float)
    test = metrics["number_test"] = number_test(observed, totals) | {"paths": paths}
    text = (
        f"{paths} simulations of the whole test period, from the events before it, gave "
        f"{test['q05']:,.0f} to {test['q95']:,.0f} events (90%). {observed:,} were observed."
    )
    if futures.capped:
        text += (
            f" {futures.capped} paths exploded, and were cut off at {futures.draw.cap:,} events."
        )
    surprising = min(test["p_at_least"], test["p_at_most"]) < 0.025
    warning = (
        "The observed count is outside the middle 95% of the simulations." if surprising else ""
    )
    return Section(
        "Number test", text, figures=[plots.totals_figure(totals, observed)], warning=warning
    )


def _hot_spots(scorer: Scorer, metrics: dict[str, Any]) -> Section:
    ranks = scorer.ranks()
    shares = metrics["caught"] = {f"{top:.0%}": caught(ranks, top) for top in _TOP_SHARES}
    table = pd.DataFrame(
        {
            "top share of the area": list(shares),
            "events caught": [f"{s:.1%}" for s in shares.values()],
        }
    )
    text = "Pixels are ranked anew for each of 20 intervals, from the events before it."
    return Section("Hot spots", text, table, [plots.capture_figure(ranks)])


def write_forecast(
    fit: PointForecaster, settings: ForecastSettings, folder: Path
) -> dict[str, Any]:
    start = fit.origin(settings.start)
    area = fit.area_of(settings.bounds, settings.region)
    if settings.csep:
        csep.check(fit.catalogue)
    forecast, seen = fit.gridded_forecast(settings, start, area)
    bands = np.stack(list(forecast.maps.values()))
    names = list(forecast.maps)
    write_geotiff(folder / "forecast.tif", bands, names, fit.grid, fit.projection)
    write_csv(folder / "forecast.csv", forecast.table)
    if settings.csep:
        table = csep.catalogues(fit.catalogue, fit.model.domain.marks, seen.events, settings)
        write_csv(folder / "catalogs.csv", table)
    if settings.fine:
        write_fine_forecast(folder / "forecast_fine.tif", fit, seen.futures, area)
    first, last = (fit.catalogue.clock.label(t) for t in (start, start + settings.horizon))
    title = f"Forecast from {first} to {last}: {fit.catalogue.source}"
    figure = label_places(plots.forecast_figure(fit.grid, seen, title), fit.grid, fit.projection)
    save_figure(add_warnings(figure, forecast.warnings), folder / "forecast.png")
    runs = {"paths": settings.paths, "capped_paths": forecast.capped_paths}
    return {
        "total": forecast.total,
        "start": first,
        "end": last,
        **runs,
        "warnings": forecast.warnings,
    }
