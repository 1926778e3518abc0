"""What `evaluate` shows of a network."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from convhawkes.core.errors import InputError
from convhawkes.core.settings.inference import EvaluateSettings
from convhawkes.families.network import scores
from convhawkes.families.network.plots import MOST_LABELS, interval_figure, network_figure
from convhawkes.families.network.process import NetworkProcess
from convhawkes.forecasting.forecaster import Evaluation
from convhawkes.forecasting.plots import rescaling_figure
from convhawkes.forecasting.stability import spectral_radius
from convhawkes.plots.report import Section


def fitted_figure(process: NetworkProcess) -> Figure:
    catalogue, places = process.catalogue, None
    if process.grid is not None:
        events = pd.DataFrame({"x": catalogue.events.x, "y": catalogue.events.y})
        middles = events.groupby(catalogue.events.node).median()
        places = middles.reindex(range(len(catalogue.nodes))).to_numpy()
    return network_figure(process.network(catalogue.timeline.end), places, catalogue.source)


def evaluate(process: NetworkProcess, settings: EvaluateSettings) -> Evaluation:
    catalogue = process.catalogue
    network = process.network(catalogue.timeline.end)
    nodes, links = scores.node_table(network), scores.link_table(network)
    parameters = {"spectral_radius": spectral_radius(network.branching), **process.model.summary()}
    sections = [
        Section(
            "The network",
            f"{len(nodes)} nodes, fitted to {catalogue.source}. Cascades die out if the spectral "
            "radius is below 1. A link says that events at one node tend to follow those at "
            "another; it does not show that they cause them.",
            pd.DataFrame([parameters]),
            [fitted_figure(process)],
            " ".join(scores.fit_warnings(process)),
        ),
        Section(
            "Busiest nodes", "All are in nodes.csv.", nodes.nlargest(MOST_LABELS, "events").round(4)
        ),
        Section("Strongest links", "All are in links.csv.", links.head(MOST_LABELS)),
    ]
    metrics: dict[str, Any] = {}
    if len(catalogue.split("test")):
        checks = [_timing(process, metrics), _numbers(process, settings, metrics)]
        sections[1:1] = checks
    else:
        sections.insert(1, Section("Checks", warning="The test period holds no events."))
    return Evaluation(metrics, sections, {"nodes.csv": nodes, "links.csv": links})


def _timing(process: NetworkProcess, metrics: dict[str, Any]) -> Section:
    model, constant = scores.timing_scores(process, "test")
    metrics |= {"nll_time": model, "hpp": {"nll_time": constant}}
    if test := scores.time_rescaling(process, "test"):
        metrics["time_rescaling"] = {"statistic": test.statistic, "p_value": test.p_value}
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
    process: NetworkProcess, settings: EvaluateSettings, metrics: dict[str, Any]
) -> Section:
    catalogue, title = process.catalogue, "Forecast of the test period"
    start, end = catalogue.timeline.window("test")
    try:
        forecast = scores.forecast_nodes(
            process.network(start), end - start, [], settings.paths, settings.seed, settings.limits
        )
    except InputError as explosion:
        return Section(title, warning=str(explosion))
    table, total = forecast.table, forecast.total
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
