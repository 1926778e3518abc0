"""What `evaluate` shows of a network."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from convhawkes.core.errors import InputError
from convhawkes.core.files import write_csv, write_json
from convhawkes.core.settings.inference import EvaluateSettings, ForecastSettings
from convhawkes.families.network import scores
from convhawkes.families.network.forecast import NetworkForecaster
from convhawkes.families.network.plots import MOST_LABELS, interval_figure, network_figure
from convhawkes.families.network.process import NetworkProcess
from convhawkes.forecasting import requests
from convhawkes.forecasting.forecaster import Evaluation
from convhawkes.forecasting.plots import rescaling_figure
from convhawkes.forecasting.stability import spectral_radius
from convhawkes.plots.report import Section
from convhawkes.plots.style import add_warnings, save_figure


def figures(fit: NetworkForecaster) -> dict[str, Figure]:
    process = fit.process
    catalogue = process.catalogue
    places = None
    if process.grid is not None:
        events = pd.DataFrame({"x": catalogue.events.x, "y": catalogue.events.y})
        middles = events.groupby(catalogue.events.node).median()
        places = middles.reindex(range(len(catalogue.nodes))).to_numpy()
    network = process.network(catalogue.timeline.end)
    return {"network": network_figure(network, places, catalogue.source)}


def evaluate(fit: NetworkForecaster, settings: EvaluateSettings) -> Evaluation:
    process = fit.process
    catalogue = process.catalogue
    network = process.network(catalogue.timeline.end)
    nodes = scores.node_table(network)
    links = scores.link_table(network)
    parameters = {"spectral_radius": spectral_radius(network.branching), **process.model.summary()}
    sections = [
        Section(
            "The network",
            f"{len(nodes)} nodes, fitted to {catalogue.source}. Cascades die out if the spectral "
            "radius is below 1. A link says that events at one node tend to follow those at "
            "another; it does not show that they cause them.",
            pd.DataFrame([parameters]),
            [figures(fit)["network"]],
            " ".join(scores.fit_warnings(process)),
        ),
        Section(
            "Busiest nodes", "All are in nodes.csv.", nodes.nlargest(MOST_LABELS, "events").round(4)
        ),
        Section("Strongest links", "All are in links.csv.", links.head(MOST_LABELS)),
    ]
    metrics: dict[str, Any] = {}
    if len(catalogue.split("test")):
        checks = [_timing(process, metrics), _numbers(fit, settings, metrics)]
        sections[1:1] = checks
    else:
        sections.insert(1, Section("Checks", warning="The test period holds no events."))
    return Evaluation(metrics, sections, {"nodes.csv": nodes, "links.csv": links})


def _timing(process: NetworkProcess, metrics: dict[str, Any]) -> Section:
    model, constant = scores.timing_scores(process, "test")
    metrics |= {"nll_time": model, "hpp": {"nll_time": constant}}
    if test := scores.time_rescaling(process, "test"):
        metrics["time_rescaling"] = test.metrics()
    return Section(
        "When, and at which node",
        "Test NLL per event of times and nodes, without places; lower is better. If the model is "
        "right, the gaps between each node's events, in expected events, stay in the band.",
        pd.DataFrame(
            {"model": ["network", "a constant rate at each node"], "nll": [model, constant]}
        ),
        [rescaling_figure(test)] if test else [],
        "The links do not predict the test events better than constant rates."
        * (model >= constant),
    )


def _numbers(
    fit: NetworkForecaster, settings: EvaluateSettings, metrics: dict[str, Any]
) -> Section:
    catalogue = fit.catalogue
    title = "Forecast of the test period"
    start, end = catalogue.timeline.window("test")
    try:
        future = replace(fit.predictive_process(start, end - start), limits=settings.limits)
        forecast = future.forecast([], settings.paths, settings.seed)
    except InputError as explosion:
        return Section(title, warning=str(explosion))
    table = forecast.table
    total = forecast.total
    observed = np.bincount(catalogue.split("test").node, minlength=len(table))
    inside = (table["q05"] <= observed) & (observed <= table["q95"])
    metrics["coverage_90"] = float(inside.mean())
    return Section(
        title,
        f"Made from the earlier events alone: {total['mean']:,.0f} events expected (90% interval "
        f"{total['q05']:,.0f} to {total['q95']:,.0f}), and {observed.sum():,} observed. The "
        f"intervals hold the count at {inside.sum()} of {len(table)} nodes.",
        figures=[interval_figure(table, {}, "Events at each node", observed)],
    )


def write_forecast(
    fit: NetworkForecaster, settings: ForecastSettings, folder: Path
) -> dict[str, Any]:
    requests.refuse_area(settings, "network", "nodes")
    catalogue = fit.process.catalogue
    now = fit.process.now(settings.start)
    forecast = fit.node_forecast(settings, now)
    table = forecast.table
    start, end = map(catalogue.clock.label, (now, now + settings.horizon))
    title = f"Forecast from {start} to {end}: {catalogue.source}"
    shapes = fit.areas.shapes() if fit.areas else {}
    figure = interval_figure(table, shapes, title)
    save_figure(add_warnings(figure, forecast.warnings), folder / "forecast.png")
    write_csv(folder / "forecast.csv", table)
    if fit.areas:
        write_json(folder / "forecast.geojson", fit.areas.geojson(table))
    return {
        "total": forecast.total,
        "start": start,
        "end": end,
        "paths": settings.paths,
        "nodes": table.set_index("node").to_dict("index"),
        "warnings": forecast.warnings,
    }
