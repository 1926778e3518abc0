"""What `evaluate` shows of a network."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from convhawkes.core.errors import InputError
from convhawkes.core.settings.inference import EvaluateSettings
from convhawkes.families.network import diagnostics
from convhawkes.families.network.forecaster import NetworkForecaster
from convhawkes.families.network.network_process import NetworkProcess
from convhawkes.families.network.plots import MOST_LABELS, interval_figure, network_figure
from convhawkes.families.network.units import node_units
from convhawkes.forecasting.backtest.plots import rescaling_figure
from convhawkes.forecasting.forecaster import Evaluation
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.stats.quantiles import summarise_paths
from convhawkes.forecasting.stats.stability import spectral_radius
from convhawkes.plots.html_report import Finding, Section

_RIVAL = "a constant rate at each node"
_REMEDY = "try model=multiscale, which also learns daily and weekly cycles"
_READABLE = {
    "background_per_day": "background events a day",
    "children_at_home": "follow-on events there, per event",
    "children_elsewhere": "and at other nodes",
    "source": "after an event at",
    "target": "at",
    "branching": "follow-on events",
}
CAPTIONS = {
    "network": (
        "The network",
        "A link says that events at one node tend to bring follow-on events at another; it does "
        "not show that they cause them.",
    )
}


def figures(fit: NetworkForecaster) -> dict[str, Figure]:
    catalogue = fit.catalogue
    network = fit.process.network(catalogue.timeline.end)
    units = node_units(catalogue.nodes, fit.areas, catalogue)
    return {"network": network_figure(network, units, catalogue.source)}


def evaluate(fit: NetworkForecaster, settings: EvaluateSettings) -> Evaluation:
    process = fit.process
    catalogue = process.catalogue
    network = process.network(catalogue.timeline.end)
    nodes = diagnostics.node_table(network)
    links = diagnostics.link_table(network)
    parameters = {"spectral_radius": spectral_radius(network.branching), **process.model.summary()}
    busiest = nodes.nlargest(MOST_LABELS, "events").round(4).rename(columns=_READABLE)
    strongest = links.head(MOST_LABELS).round(4).rename(columns=_READABLE)
    title, caption = CAPTIONS["network"]
    sections = [
        Section(
            title,
            f"{len(nodes)} nodes, fitted to {catalogue.source}. {caption}",
            pd.DataFrame(parameters.items(), columns=["parameter", "value"], dtype=object),
            [figures(fit)["network"]],
        ),
        Section("Busiest nodes", "All are in nodes.csv.", busiest),
        Section("Strongest links", "All are in links.csv.", strongest),
    ]
    metrics: dict[str, Any] = {}
    if len(catalogue.split("test")):
        timing, skill = _timing(process, metrics)
        numbers, calibration = _numbers(fit, settings, metrics)
        sections[1:1] = timing, numbers
        verdict = [skill, *calibration]
    else:
        verdict = [findings.skill(np.empty(0), 0, _RIVAL, _REMEDY)]
    verdict += findings.cautions(diagnostics.fit_warnings(process))
    return Evaluation(metrics, sections, {"nodes.csv": nodes, "links.csv": links}, verdict)


def _timing(process: NetworkProcess, metrics: dict[str, Any]) -> tuple[Section, Finding]:
    events = len(process.catalogue.split("test"))
    ours, theirs = diagnostics.timing_losses(process, "test", findings.BLOCKS)
    model, constant = float(ours.sum() / events), float(theirs.sum() / events)
    metrics |= {"nll_time": model, "hpp": {"nll_time": constant}}
    if test := diagnostics.time_rescaling(process, "test"):
        metrics["time_rescaling"] = test.metrics()
    section = Section(
        "When, and at which node",
        "Test NLL per event of times and nodes, without places. If the model has the timing of "
        "each node's events right, the curve stays in the band.",
        pd.DataFrame({"model": ["network", _RIVAL], "nll": [model, constant]}),
        [rescaling_figure(test)] if test else [],
    )
    return section, findings.skill(theirs - ours, events, _RIVAL, _REMEDY)


def _numbers(
    fit: NetworkForecaster, settings: EvaluateSettings, metrics: dict[str, Any]
) -> tuple[Section, list[Finding]]:
    catalogue = fit.catalogue
    title = "Forecast of the test period"
    start, end = catalogue.timeline.window("test")
    try:
        future = replace(fit.predictive_process(start, end - start), limits=settings.limits)
        draws = future.counts(settings.paths, settings.seed)
    except InputError as explosion:
        return Section(title, warning=str(explosion)), [findings.unsimulated(explosion)]
    table = pd.DataFrame({"node": catalogue.nodes, **summarise_paths(draws, [], future.mean)})
    observed = np.bincount(catalogue.split("test").node, minlength=len(table))
    inside = (table["q05"] <= observed) & (observed <= table["q95"])
    metrics["coverage_90"] = float(inside.mean())
    text = "Made from the earlier events alone."
    section = Section(title, text, figures=[interval_figure(table, observed)])
    return section, findings.calibration(draws, observed, "nodes")
