"""A plan in words and pictures."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure

from convhawkes.core.errors import listed
from convhawkes.families.network.plots import MOST_LABELS
from convhawkes.forecasting.result.units import Units
from convhawkes.forecasting.scoring.findings import cautions
from convhawkes.plots.basemap import stroke
from convhawkes.plots.context import rings_of
from convhawkes.plots.html_report import Finding, Section, write_report
from convhawkes.plots.labels import Labels
from convhawkes.plots.placing import Label
from convhawkes.plots.shades import BLUE, COOL, GREEN, GREY, ORANGE, Shades
from convhawkes.plots.style import (
    add_warnings,
    draw_areas,
    label_places,
    label_rows,
    map_size,
    panels,
    save_figure,
)
from convhawkes.plots.words import duration, number, shortened, significant

_UNITS = {"count": "events prevented", "rate": "events a day prevented"}
_COLUMNS = {
    "node": "node",
    "chosen": "chosen",
    "cost": "cost",
    "gain": "gain",
    "direct_gain": "at the node",
    "spillover_gain": "at other nodes",
}
_STRATEGIES = {
    "count_reduction_percent": "% fewer events",
    "rate_reduction_percent": "% lower final rate",
}
_MOST_CHOSEN = 60  # the most chosen nodes in a table or picture
_FEWEST_OTHERS = 5  # unchosen nodes that are always shown beside them
_CLEAR_LEAD = 0.05  # warn if `Planner.lead` is below this
_USUALLY = 0.5  # warn if a chosen node is picked in a smaller share of the refits


def describe_plan(plan: dict[str, Any]) -> str:
    """The content of plan.json in a few lines."""
    return f"{_action(plan)}\n{textwrap.fill(_outcome(plan), 100)}"


def _action(plan: dict[str, Any]) -> str:
    names = listed(plan["nodes"]) or "no node"
    cost = f"{plan['cost']:,.10g} of {plan['total_cost']:,.10g} {plan['cost_unit']}"
    return f"Intervene at {names}, at a cost of {cost}."


def _outcome(plan: dict[str, Any]) -> str:
    before = plan["baseline"]
    after = plan["expected"]
    fall = plan["reduction_percent"]
    return (
        f"Suppose that {plan['damping']:.0%} of the background events there still happen "
        f"(damping), and that {plan['survival']:.0%} of the past ones still bring follow-on "
        f"events (survival). Then the events expected in {duration(plan['horizon'])} go from "
        f"{number(before['count'])} to {number(after['count'])} ({fall['count']:.1f}% fewer), "
        f"and the final rate from {number(before['rate'])} to {number(after['rate'])} a day "
        f"({fall['rate']:.1f}% lower)."
    )


def arbitrariness(plan: dict[str, Any]) -> list[str]:
    """Warnings for a plan whose choice of nodes the data hardly support."""
    warnings = []
    lead = plan["lead_over_average"]
    if lead is not None and lead < _CLEAR_LEAD:
        warnings.append(
            "The choice of nodes is nearly arbitrary: the same cost spent on nodes of average gain "
            f"per cost would bring {min(1 - lead, 1):.0%} of this plan's gain."
        )
    if bootstrap := plan.get("bootstrap"):
        shares = bootstrap["chosen_share"]
        if doubtful := [node for node in plan["nodes"] if shares[node] < _USUALLY]:
            warnings.append(
                f"The choice of {listed(doubtful)} is fragile: fewer than half of the "
                f"{bootstrap['refits']} bootstrap refits made it."
            )
    return warnings


def write_plan_report(
    folder: Path,
    plan: dict[str, Any],
    nodes: pd.DataFrame,
    curve: pd.DataFrame,
    units: Units,
) -> None:
    """Write report.html, and its pictures beside it."""
    objective = plan["objective"]
    budget = plan["budget"]
    figures = {
        "budget_curve": budget_figure(curve, objective, budget),
        "gains": gain_figure(nodes, objective),
    }
    if units.shapes is not None:
        figures["map"] = plan_map(nodes, units, objective)
    spread = ""
    if bootstrap := plan.get("bootstrap"):
        low, high = bootstrap["reduction_percent"].values()
        spread = (
            f" Over {bootstrap['refits']} bootstrap refits, this plan lowers the {objective} by "
            f"{low:.1f}% to {high:.1f}% (90% interval), with survival and damping as assumed."
        )
    verdict = [Finding(None, _action(plan), _outcome(plan) + spread), *cautions(plan["warnings"])]
    strategies = curve[curve["budget"] == budget].drop(columns="budget")
    sections = [
        *([Section("The plan", figures=[figures["map"]])] if "map" in figures else []),
        Section(
            "Beside two rules of thumb",
            "Each rule goes down its ranking and takes every node that it can still afford.",
            strategies.round(2).rename(columns=_STRATEGIES),
            [figures["budget_curve"]],
        ),
        Section(
            "The nodes of most gain",
            f"A node's gain is the {_UNITS[objective]} in the whole network if it is chosen. "
            "Beside it is what the node itself can expect. All nodes are in nodes.csv.",
            _readable(_leading(nodes), objective),
            [figures["gains"]],
        ),
        Section(
            "What this rests on",
            "Survival and damping are assumptions, not estimates. Recorded events reflect "
            "reporting and patrols as well as what happened. The model lets no event move "
            "elsewhere, and says nothing about any person. The network's spectral radius is "
            f"{plan['spectral_radius']:.3g}.",
        ),
    ]
    write_report(folder / "report.html", f"Intervention plan: {plan['data']}", sections, verdict)
    for name, figure in figures.items():
        shown = figure if name == "budget_curve" else add_warnings(figure, plan["warnings"])
        save_figure(shown, folder / f"{name}.png")


def _leading(nodes: pd.DataFrame) -> pd.DataFrame:
    """The chosen and the unchosen nodes of most gain, each up to its limit, sorted by gain."""
    chosen = nodes[nodes["chosen"]].nlargest(_MOST_CHOSEN, "gain")
    room = max(MOST_LABELS - len(chosen), _FEWEST_OTHERS)
    others = nodes[~nodes["chosen"]].nlargest(room, "gain")
    return pd.concat([chosen, others]).sort_values("gain", ascending=False, kind="stable")


def _readable(top: pd.DataFrame, objective: str) -> pd.DataFrame:
    """Select, rename and round the node table's columns to fit the page."""
    names = _COLUMNS | {f"baseline_{objective}": "without the plan"}
    names |= {f"expected_{objective}": "with it"}
    table = top.filter(names).rename(columns=names)
    for name, column in table.select_dtypes("float").items():
        table[name] = significant(column.to_numpy().round(6), 3)
    if "chosen_share" in top:
        table["chosen in refits"] = top["chosen_share"].map("{:.0%}".format)
    return table


def budget_figure(curve: pd.DataFrame, objective: str, budget: float) -> Figure:
    figure, (axes,) = panels(size=(6.4, 4.2))
    curves = curve.groupby("strategy", sort=False)
    styles = (BLUE, "-"), (GREEN, "--"), (ORANGE, ":")
    for (name, rows), (colour, dash) in zip(curves, styles, strict=True):
        fall = rows[f"{objective}_reduction_percent"]
        axes.plot(100 * rows["budget"], fall, dash, color=colour, label=name)
    axes.axvline(100 * budget, color=GREY, lw=1)
    axes.set(xlabel="budget, % of the cost of all nodes", ylabel=f"fall in expected {objective}, %")
    axes.set_title("What each budget achieves; the line is this plan's")
    axes.legend(frameon=False)
    return figure


def gain_figure(nodes: pd.DataFrame, objective: str) -> Figure:
    """The largest gains and, after a bootstrap, how often those nodes were chosen."""
    top = _leading(nodes)
    refitted = "chosen_share" in nodes
    figure, axes = panels(1 + refitted, size=(5.6, 1.6 + 0.2 * max(len(top), 8)))
    marked = zip(top["node"], top["chosen"], strict=True)
    names = ["● " * chosen + shortened(node) for node, chosen in marked]
    for panel in axes:
        rows = label_rows(panel, names)
    direct = top["direct_gain"]
    axes[0].barh(rows, direct, color=BLUE, label="at the node")
    axes[0].barh(rows, top["spillover_gain"], left=direct, color=ORANGE, label="at other nodes")
    axes[0].set(title="Gain of each node; the chosen have a dot", xlabel=_UNITS[objective])
    figure.legend(frameon=False, loc="outside upper right", ncols=2)
    if refitted:
        axes[1].barh(rows, 100 * top["chosen_share"], color=GREY)
        axes[1].set(title="Chosen in bootstrap refits", xlabel="% of refits", xlim=(0, 100))
    return figure


def plan_map(nodes: pd.DataFrame, units: Units, objective: str) -> Figure:
    assert units.shapes is not None and units.box is not None
    figure, (axes,) = panels(size=map_size(units.box, 6.4))
    fall = (nodes[f"baseline_{objective}"] - nodes[f"expected_{objective}"]).to_numpy()
    title = "Effect of the plan; the chosen places are outlined"
    draw_areas(axes, units.shapes, fall, title, _UNITS[objective], Shades.of_amounts(fall, COOL))
    chosen = nodes["chosen"].to_numpy() & ~shapely.is_missing(units.shapes)
    centres = units.centres()
    for node in np.flatnonzero(chosen):
        if units.shapes[node].area:
            stroke(axes, rings_of(units.shapes[node]), ORANGE, 2.2)
        else:
            x, y = centres[node]
            axes.scatter(x, y, 220, "none", edgecolors=ORANGE, linewidths=2.2, zorder=4)
    for node in _leading(nodes).index:
        name = shortened(units.names[node], 24)
        Labels.of(axes).add(Label(centres[node], name, centred=True, required=chosen[node]))
    return label_places(figure, None, units.projection)
