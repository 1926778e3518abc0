"""`convhawkes intervene`: choose the nodes at which to intervene, within a budget."""

import logging
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm.auto import tqdm

from convhawkes.core.arrays import Bools
from convhawkes.core.errors import InputError
from convhawkes.core.files import write_csv, write_json
from convhawkes.core.folders import claim_folder
from convhawkes.core.settings.data import DataSettings
from convhawkes.core.settings.train import TrainSettings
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

if TYPE_CHECKING:
    from convhawkes.families.network.forecaster import NetworkForecaster
    from convhawkes.families.network.sampling import NetworkSampler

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
        from convhawkes.families.network.sampling import NetworkSampler

        forecaster = _fitted(settings)
        catalogue = forecaster.catalogue
        areas = forecaster.areas
        edges = forecaster.origin(settings.start) + np.r_[0, settings.horizon]
        future = NetworkSampler(forecaster.process, None, edges, settings.limits)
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
        plan["bootstrap"] = _bootstrap(future, planner, chosen)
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


def _fitted(settings: InterveneSettings) -> "NetworkForecaster":
    """The checkpoint, or a fit to the simulated town. Only these need torch."""
    from convhawkes.families.network.forecaster import NetworkForecaster
    from convhawkes.families.network.refits import maximise
    from convhawkes.forecasting.checkpoints.storage import load

    if settings.checkpoint is None:
        if settings.events is not None:
            raise InputError("events= replaces a checkpoint's history. Add checkpoint=FILE.")
        example = TrainSettings.parse({"model": {"name": "network"}, "seed": settings.seed})
        forecaster = NetworkForecaster.from_data(example)
        maximise(forecaster.model, forecaster.batch("train"))
        return forecaster
    forecaster = load(settings.checkpoint, settings.events, limits=settings.limits.changed())
    if not isinstance(forecaster, NetworkForecaster):
        raise InputError(
            f"checkpoint={settings.checkpoint} holds model={forecaster.settings.model.name}, "
            "which has no network. Train with model=network."
        )
    return forecaster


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


def _bootstrap(future: "NetworkSampler", planner: Planner, chosen: Bools) -> dict[str, Any]:
    """The Bayesian bootstrap: how the best choice, and the chosen plan's effect, vary."""
    from convhawkes.families.network.refits import refitted_networks

    settings = planner.settings
    network = planner.network
    refits = refitted_networks(future.process, future.origin, settings.refits, settings.seed)
    choices = []
    falls = []
    for refit in tqdm(refits, "Bootstrap (refits=0 skips it)", settings.refits, unit="refit"):
        other = Planner(replace(future.steady(refit), cost=network.cost), settings)
        choices.append(other.best(settings.budget)[0])
        falls.append(other.reduction(chosen)[settings.objective])
    low, high = np.quantile(falls, [0.05, 0.95]).tolist()
    return {
        "refits": settings.refits,
        "reduction_percent": {"q05": low, "q95": high},
        "chosen_share": dict(zip(network.nodes, np.mean(choices, axis=0).tolist(), strict=True)),
    }
