"""A plan in words and pictures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from convhawkes.families.network.plots import MOST_LABELS, draw_areas, label_rows, largest
from convhawkes.plots.report import Section, write_report
from convhawkes.plots.style import BLUE, GREEN, GREY, ORANGE, add_warnings, panels, save_figure

_UNITS = {"count": "events prevented", "rate": "events a day prevented"}
_MOST_NAMED = 12
_CLEAR_LEAD = 0.05
_USUALLY = 0.5  # of the refits


def describe_plan(plan: dict[str, Any]) -> str:
    """The content of plan.json in a few lines."""
    names = _listed(plan["nodes"]) or "no node"
    before = plan["baseline"]
    after = plan["expected"]
    fall = plan["reduction_percent"]
    return (
        f"Intervene at {names}, at a cost of {plan['cost']:,.10g} of {plan['total_cost']:,.10g}.\n"
        f"Assuming survival={plan['survival']:g} and damping={plan['damping']:g}, the events "
        f"expected in {plan['horizon']:g} days go from {before['count']:,.1f} to "
        f"{after['count']:,.1f} ({fall['count']:.1f}% fewer),\nand the final rate from "
        f"{before['rate']:,.2f} to {after['rate']:,.2f} a day ({fall['rate']:.1f}% lower)."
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
                f"The choice of {_listed(doubtful)} is fragile: fewer than half of the "
                f"{bootstrap['refits']} bootstrap refits made it."
            )
    return warnings


def write_plan_report(
    folder: Path,
    plan: dict[str, Any],
    nodes: pd.DataFrame,
    curve: pd.DataFrame,
    areas: Mapping[str, Any],
) -> None:
    """Write report.html, and its pictures beside it."""
    objective = plan["objective"]
    budget = plan["budget"]
    figures = {
        "budget_curve": budget_figure(curve, objective, budget),
        "gains": gain_figure(nodes, objective),
    }
    if areas:
        figures["map"] = plan_map(nodes, areas, objective)
    for name, figure in figures.items():
        shown = figure if name == "budget_curve" else add_warnings(figure, plan["warnings"])
        save_figure(shown, folder / f"{name}.png")
    top = nodes.nlargest(MOST_LABELS, "gain")
    spread = ""
    if bootstrap := plan.get("bootstrap"):
        low, high = bootstrap["reduction_percent"].values()
        spread = (
            f" Over {bootstrap['refits']} bootstrap refits, this plan lowers the {objective} by "
            f"{low:.1f}% to {high:.1f}% (90% interval), with survival and damping as assumed."
        )
    sections = [
        Section(
            "The plan",
            describe_plan(plan) + spread,
            figures=[figures["map"]] if areas else [],
            warning=" ".join(plan["warnings"]),
        ),
        Section(
            "Beside two rules of thumb",
            "Each rule goes down its ranking and takes every node that it can still afford.",
            curve[curve["budget"] == budget].drop(columns="budget"),
            [figures["budget_curve"]],
        ),
        Section(
            "The nodes of most gain",
            f"A node's gain is the {_UNITS[objective]} in the whole network if it is chosen. "
            "All nodes are in nodes.csv.",
            top.filter(regex=f"^(?!baseline|expected)|{objective}").round(6),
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
    write_report(folder / "report.html", f"Intervention plan: {plan['data']}", sections)


def _listed(nodes: list[str]) -> str:
    more = len(nodes) - _MOST_NAMED
    return ", ".join(nodes[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def budget_figure(curve: pd.DataFrame, objective: str, budget: float) -> Figure:
    figure, (axes,) = panels(size=(6.4, 4.2))
    styles = zip((BLUE, GREEN, ORANGE), ("-", "--", ":"), strict=True)
    for (name, rows), (colour, dash) in zip(
        curve.groupby("strategy", sort=False), styles, strict=True
    ):
        fall = rows[f"{objective}_reduction_percent"]
        axes.plot(100 * rows["budget"], fall, dash, color=colour, label=name)
    axes.axvline(100 * budget, color=GREY, lw=1)
    axes.set(xlabel="budget, % of the cost of all nodes", ylabel=f"fall in expected {objective}, %")
    axes.legend(frameon=False)
    return figure


def gain_figure(nodes: pd.DataFrame, objective: str) -> Figure:
    """The largest gains and, after a bootstrap, how often those nodes were chosen."""
    top = nodes.iloc[largest(nodes["gain"].to_numpy())]
    refitted = "chosen_share" in nodes
    figure, axes = panels(1 + refitted, size=(5.6, 1.6 + 0.2 * max(len(top), 8)))
    for panel in axes:
        rows = label_rows(panel, top["node"].tolist())
        for label, chosen in zip(panel.get_yticklabels(), top["chosen"], strict=True):
            label.set(fontweight="bold" if chosen else "normal", color="k" if chosen else "dimgrey")
    direct = top["direct_gain"]
    spillover = top["spillover_gain"]
    axes[0].barh(rows, direct, color=BLUE, label="at the node")
    axes[0].barh(rows, spillover, left=direct, color=ORANGE, label="at other nodes")
    axes[0].set(title="Gain of each node; the chosen are in bold", xlabel=_UNITS[objective])
    axes[0].legend(frameon=False, loc="lower right")
    if refitted:
        axes[1].barh(rows, 100 * top["chosen_share"], color=GREY)
        axes[1].set(title="Chosen in bootstrap refits", xlabel="% of refits", xlim=(0, 100))
    return figure


def plan_map(nodes: pd.DataFrame, areas: Mapping[str, Any], objective: str) -> Figure:
    figure, (axes,) = panels(size=(6.6, 6.6))
    fall = (nodes[f"baseline_{objective}"] - nodes[f"expected_{objective}"]).to_numpy()
    chosen = nodes["chosen"].to_numpy()
    draw_areas(axes, areas, nodes["node"].tolist(), fall, _UNITS[objective], chosen)
    axes.set_title("Effect of the plan; the chosen areas are outlined")
    return figure
