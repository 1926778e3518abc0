"""The pictures of a point-process fit, and the checks in its report."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from convhawkes.core.errors import InputError
from convhawkes.core.settings.inference import EvaluateSettings
from convhawkes.data.records.catalogue import SPLITS
from convhawkes.families.point import example as landscape
from convhawkes.families.point.fit import PointFit
from convhawkes.families.point.forecaster import PointForecaster
from convhawkes.families.point.model.convhawkes import ConvHawkes, Hpp
from convhawkes.families.point.model.point_model import Domain, InitialValues
from convhawkes.families.point.report import plots
from convhawkes.families.point.report.raster_sections import raster_sections
from convhawkes.families.point.report.static_map import gains_over_static
from convhawkes.families.point.scorer import Scorer, caught, number_test
from convhawkes.forecasting.backtest.plots import rescaling_figure
from convhawkes.forecasting.forecaster import Evaluation
from convhawkes.forecasting.scoring import findings
from convhawkes.plots.html_report import Finding, Section
from convhawkes.plots.style import label_places
from convhawkes.plots.words import moment

_TOP_SHARES = (0.01, 0.05, 0.1)
_ROOM = 4  # the number test lets a path grow to this many times the observed count
_LABELS = {"nll": "NLL", "nll_time": "in time", "nll_space": "in space", "nmae": "NMAE"}
_CELLS_ACROSS = 8  # of the region, where intervals are checked
CAPTIONS = {
    "kernel": (
        "What follows an event",
        "The follow-on events of an average training event, by delay and by distance.",
    ),
    "cycles": ("Cycles", "Found in the training events. They scale the whole rate."),
    "input": ("Input", "The raster channels as the network sees them, at the end of the history."),
    "effect": ("Learned effect", "It multiplies the follow-on events expected at each place."),
    "intensity": (
        "Where events were expected",
        "The model's rate, averaged over the period, given the events so far at each moment. The "
        "quietest places are left clear.",
    ),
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
    first, last = (moment(fit.catalogue.clock, day) for day in timeline.window(split))
    title = f"Expected rate from {first} to {last}"
    shown["intensity"] = plots.intensity_figure(fit.scorer(split), title)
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
    rng = np.random.default_rng(settings.seed)
    numbers, calibration = _number_test(fit, scorer, metrics, settings.paths, rng)
    parameters = _parameters(fit, scorer, metrics)
    verdict = [_skill(fit, scorer), *calibration]
    if parameters.warning and getattr(fit.settings.model, "forecast", "branching") == "branching":
        verdict += findings.cautions([parameters.warning])
    sections = [
        _scores(fit, scorer, metrics),
        parameters,
        _rescaling(scorer, metrics),
        numbers,
        _hot_spots(scorer, metrics),
        *raster_sections(fit, metrics),
        Section(
            "Where it was wrong",
            "Orange cells had more events than the model expected, and blue cells fewer. A good "
            "model leaves no pattern, and few cells beyond 3.",
            figures=[label_places(residuals, fit.grid, fit.projection)],
        ),
        *(Section(*CAPTIONS[name], figures=[shown[name]]) for name in CAPTIONS if name in shown),
    ]
    return Evaluation(metrics, sections, {"event_scores.csv": fit.explain()}, verdict)


def _skill(fit: PointFit, scorer: Scorer) -> Finding:
    placed = fit.model.scores_places
    gains = gains_over_static(scorer, fit.catalogue.timeline.start, placed)
    rival = "a fixed hot-spot map of the earlier events" if placed else "a constant rate"
    other = "other rasters" if fit.settings.model.name == "multiscale" else "model=multiscale"
    return findings.skill(gains, len(scorer.events), rival, f"try {other} or a longer record")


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
    first, last = (moment(catalogue.clock, day) for day in (scorer.start, scorer.end))
    text = (
        f"{catalogue.source}: {len(scorer.events):,} test events from {first} to {last}, over "
        f"{grid.area:,.0f} km². NLL is in nats per event, with days and km, and is also split "
        "into its parts for when and for where."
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
            f"The model puts {short:.0%} of the test events down to follow-on events, which "
            f"fade within about {fit.short_lived_days:.3g} days. Another {lasting:.0%} fall in "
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
        "Each gap between events is compared with the gaps that the model expected then. If it has "
        "the timing right, the curve stays in the band (the time-rescaling test: "
        f"Kolmogorov-Smirnov distance {test.statistic:.3f}, p = {test.p_value:.2g})."
    )
    warning = "The test rejects the model's timing at the 5% level." if test.p_value < 0.05 else ""
    return Section("Timing", text, figures=[rescaling_figure(test)], warning=warning)


def _number_test(
    fit: PointForecaster,
    scorer: Scorer,
    metrics: dict[str, Any],
    paths: int,
    rng: np.random.Generator,
) -> tuple[Section, list[Finding]]:
    observed = len(scorer.events)
    paths = max(1, min(paths, fit.settings.limits.simulated_events // (_ROOM * observed)))
    try:
        futures = fit.futures(scorer.start, scorer.end, paths, rng)
    except InputError as explosion:
        return Section("Number test", warning=str(explosion)), [findings.unsimulated(explosion)]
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
    figure = plots.totals_figure(totals, observed)
    cells = replace(fit.grid, mask=np.ones((_CELLS_ACROSS, _CELLS_ACROSS), bool))
    size = cells.mask.size
    drawn = futures.events
    draws = np.bincount(drawn.path * size + cells.pixel(drawn.x, drawn.y), minlength=paths * size)
    seen = np.bincount(cells.pixel(scorer.events.x, scorer.events.y), minlength=size)
    calibration = findings.calibration(draws.reshape(paths, size), seen, "parts of the region")
    return Section("Number test", text, figures=[figure], warning=warning), calibration


def _hot_spots(scorer: Scorer, metrics: dict[str, Any]) -> Section:
    ranks = scorer.ranks()
    shares = metrics["caught"] = {f"{top:.0%}": caught(ranks, top) for top in _TOP_SHARES}
    table = pd.DataFrame(
        {
            "top share of the area": list(shares),
            "events caught": [f"{s:.1%}" for s in shares.values()],
        }
    )
    text = "Pixels are ranked anew for each of 20 periods, from the events before it."
    return Section("Hot spots", text, table, [plots.capture_figure(ranks)])
