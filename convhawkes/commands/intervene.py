"""`convhawkes intervene`: choose the nodes at which to intervene, within a budget."""

import logging
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from convhawkes.core.arrays import Bools
from convhawkes.core.files import write_csv, write_json
from convhawkes.core.folders import claim_folder
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.data.regions.node_tables import read_costs
from convhawkes.data.regions.polygons import read_polygons
from convhawkes.families.network.data import node_units
from convhawkes.families.network.generations import network_warnings
from convhawkes.families.network.intervention.planner import Planner
from convhawkes.families.network.intervention.report import (
    arbitrariness,
    describe_plan,
    write_plan_report,
)
from convhawkes.families.network.intervention.settings import InterveneSettings
from convhawkes.families.network.network import read_network
from convhawkes.forecasting.stats.stability import spectral_radius

log = logging.getLogger(__name__)

_POINTS = "points (1 for each node, and 1 for each of its past events)"


def run(settings: InterveneSettings) -> None:
    folder = claim_folder(settings.out, "intervene")
    data = DataSettings.parse(settings.data.model_dump())
    catalogue = None
    future = None
    areas = None
    if settings.network is not None:
        network = read_network(settings.network, settings.limits)
        source = Path(settings.network).name
        warnings = network_warnings(network.branching)
    else:
        from convhawkes.families.network.intervention import fitted  # only this needs torch

        forecaster = fitted.load_or_fit(settings)
        catalogue = forecaster.catalogue
        areas = forecaster.areas
        future = fitted.future_of(forecaster, settings)
        network = future.steady()
        source = catalogue.source
        settings.limits.check("nodes", len(network.nodes), "Train with fewer nodes")
        warnings = [*forecaster.fit_warnings(), *future.warnings()]
    if settings.costs is not None:
        costs = read_costs(settings.costs, network.nodes, data, settings.limits)
        network = replace(network, cost=costs)
    if data.areas is not None:
        polygons = read_polygons(data.areas, data.area_name)
        areas = NodeAreas.of(polygons, network.nodes, catalogue)

    planner = Planner(network, settings)
    chosen, gap = planner.best(settings.budget)
    if gap:
        warnings.append(f"The search was cut short: another plan may gain up to {gap:.3g} more.")
    nodes = planner.node_table(chosen)
    curve = planner.budget_curve()
    plan: dict[str, Any] = {
        **_plan(planner, chosen),
        "data": source,
        "optimality_gap": gap,
        "lead_over_average": planner.lead(chosen),
    }
    log.info("%s", describe_plan(plan))
    if future is not None and forecaster.holds_training_data() and settings.refits:
        plan["bootstrap"] = fitted.bootstrap(future, planner, chosen)
        nodes["chosen_share"] = plan["bootstrap"]["chosen_share"].values()
    elif settings.refits:
        log.info("No bootstrap: it needs a checkpoint, and the events that it was trained on.")
    plan["warnings"] = [*warnings, *arbitrariness(plan)]
    for warning in plan["warnings"]:
        log.warning("%s", warning)

    write_csv(folder / "nodes.csv", nodes)
    write_csv(folder / "budget_curve.csv", curve)
    if areas is not None:
        write_json(folder / "plan.geojson", areas.geojson(nodes))
    units = node_units(network.nodes, areas, catalogue)
    write_plan_report(folder, plan, nodes, curve, units)
    write_json(folder / "plan.json", plan)
    log.info("Report: %s", folder / "report.html")


def _plan(planner: Planner, chosen: Bools) -> dict[str, Any]:
    network = planner.network
    settings = planner.settings

    def summary(picked: Bools) -> dict[str, Any]:
        outcome = planner.outcome(picked)
        return {
            "nodes": list(compress(network.nodes, picked)),
            "cost": float(network.cost[picked].sum()),
            "expected": {"count": float(outcome.count.sum()), "rate": float(outcome.rate.sum())},
            "reduction_percent": planner.reduction(picked),
        }

    assumed = {"objective", "budget", "survival", "damping", "horizon", "require", "bar"}
    file = settings.costs or settings.network
    rules = planner.by_rules(settings.budget)
    return {
        **summary(chosen),
        "baseline": summary(np.zeros_like(chosen))["expected"],
        "total_cost": float(network.cost.sum()),
        "cost_unit": settings.cost_unit or (f"units of {Path(file).name}" if file else _POINTS),
        **settings.model_dump(include=assumed),
        "spectral_radius": spectral_radius(network.branching),
        "heuristics": {name: summary(picked) for name, picked in rules.items()},
    }
