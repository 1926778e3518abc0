"""`convhawkes attribute`: give each unlabelled event a probability for each node."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Ints
from convhawkes.core.errors import InputError
from convhawkes.core.files import write_csv, write_json
from convhawkes.core.folders import claim_folder
from convhawkes.data.events.read_catalogue import read_catalogue
from convhawkes.data.formats.tables import read_table
from convhawkes.data.records.catalogue import UNKNOWN_NODE, Catalogue
from convhawkes.families.attribution.candidates import read_candidates
from convhawkes.families.attribution.example import example_catalogue
from convhawkes.families.attribution.hidden_labels import grade, simple_rules
from convhawkes.families.attribution.methods import attribute
from convhawkes.families.attribution.plots import draw_attribution, map_attribution
from convhawkes.families.attribution.problem import PARAMETERS, Attribution, Problem
from convhawkes.families.attribution.settings import AttributeSettings
from convhawkes.plots.style import save_figure

log = logging.getLogger(__name__)

_HIDDEN_IN_EXAMPLE = 0.1  # the share of labels that the example hides
_TABLES_HELD = 8  # (unknown events, nodes) arrays in memory at once
_NODES_SHOWN = 10  # in the printed table
_GRID_SIZE = 120  # the grid only traces data.region


def run(settings: AttributeSettings) -> None:
    folder = claim_folder(settings.out, "attribute")
    rng = np.random.default_rng(settings.seed)
    catalogue, problem = pose(settings, rng)
    truth = catalogue.events.node[problem.unknown]
    counts = {
        "known": len(problem.labelled),
        "unknown": int((truth == UNKNOWN_NODE).sum()),
        "hidden": int((truth != UNKNOWN_NODE).sum()),
    }
    _announce(settings, catalogue, problem, counts)
    result = attribute(problem, settings, rng, truth)
    for warning in result.warnings:
        log.warning(warning)

    nodes = _node_table(catalogue, problem, result)
    scores = _scores(settings.method, problem, result, truth, rng) if counts["hidden"] else {}
    summary = {
        "method": settings.method,
        "data": catalogue.source,
        "events": counts,
        "dropped": catalogue.dropped,
        "iterations": result.iterations,
        "warnings": result.warnings,
        "parameters": nodes.set_index("node")[list(PARAMETERS)].to_dict("index"),
        "scores": scores,
    }
    write_json(folder / "attribution.json", summary)
    write_csv(folder / "nodes.csv", nodes)
    if settings.data.path is None:
        _write_example(folder / "events.csv", catalogue, problem)
    if len(problem.unknown):
        figure = draw_attribution(catalogue, problem.unknown, result.probabilities)
        save_figure(figure, folder / "attribution.png")
        if catalogue.grid is not None:
            figure = map_attribution(catalogue, problem.unknown, result.probabilities)
            save_figure(figure, folder / "map.png")
    table = _event_table(catalogue, problem, result, settings.top)
    write_csv(folder / "attribution.csv", table.join(_input_columns(settings, catalogue, table)))

    busiest = nodes.nlargest(_NODES_SHOWN, "known_events").iloc[:, :6]
    log.info(busiest.to_string(index=False, float_format="{:.4g}".format))
    if scores:
        graded = pd.DataFrame(scores).T.to_string(float_format="{:.3f}".format)
        log.info("On the hidden labels:\n%s", graded)
    log.info("An attribution is not evidence about a person.\nFiles: %s", folder)


def pose(settings: AttributeSettings, rng: np.random.Generator) -> tuple[Catalogue, Problem]:
    """Read or simulate the catalogue, and hide some of its labels to make the problem."""
    if settings.data.path is None:
        catalogue = example_catalogue(rng)
        share = settings.hide or _HIDDEN_IN_EXAMPLE
    else:
        catalogue = read_catalogue(
            settings.data,
            size=_GRID_SIZE,
            seed=settings.seed,
            limits=settings.limits,
            coordinates="optional" if settings.uses_places else "ignored",
            report_splits=False,
        )
        share = settings.hide or 0
    events = catalogue.events
    timeline = catalogue.timeline
    known = np.flatnonzero(events.node != UNKNOWN_NODE)
    hidden = rng.choice(known, int(np.ceil(share * len(known))), replace=False)
    if len(hidden) == len(known):
        raise InputError(
            f"{catalogue.source} has no event with a known node to learn from. "
            + ("Lower hide." if len(known) else "Set data.columns.node to the column of nodes.")
        )
    events = replace(events, t=events.t - timeline.start)
    problem = Problem.hiding(events, timeline.end - timeline.start, len(catalogue.nodes), hidden)
    size = _TABLES_HELD * len(problem.unknown) * problem.nodes
    settings.limits.check("table_values", size, "Take fewer events with data.start or data.where")
    if settings.candidates.column is not None:
        rows = events.row[problem.unknown]
        problem = replace(problem, candidates=read_candidates(settings, rows, catalogue.nodes))
    return catalogue, problem


def _announce(
    settings: AttributeSettings, catalogue: Catalogue, problem: Problem, counts: dict[str, int]
) -> None:
    log.info(
        "%s: %s events on %s nodes. Method: %s, by time%s.",
        catalogue.source,
        ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count),
        f"{problem.nodes:,}",
        settings.method,
        " and place" if problem.located and settings.uses_places else " alone",
    )
    if {"without coordinates", "at 0,0"} & set(catalogue.dropped) and settings.uses_places:
        log.warning("Rows without a place are not attributed. posterior.location=false keeps them.")
    if not len(problem.unknown):
        log.warning("Every event has a node, so only parameters are fitted. Try hide=0.1.")


def _scores(
    method: str, problem: Problem, result: Attribution, truth: Ints, rng: np.random.Generator
) -> dict[str, dict[str, float]]:
    hidden = truth != UNKNOWN_NODE
    answers = {method: result.probabilities, **simple_rules(problem, rng)}
    return {name: grade(chances[hidden], truth[hidden]) for name, chances in answers.items()}


def _node_table(catalogue: Catalogue, problem: Problem, result: Attribution) -> pd.DataFrame:
    columns = {
        "node": catalogue.nodes,
        "known_events": [len(known) for known in problem.known],
        "attributed_events": result.probabilities.sum(axis=0),
        **dict(zip(PARAMETERS, result.parameters.T, strict=True)),
    }
    if result.intervals is not None:
        for name, (low, high) in zip(PARAMETERS, result.intervals.transpose(2, 0, 1), strict=True):
            columns |= {f"{name}_q05": low, f"{name}_q95": high}
    return pd.DataFrame(columns)


def _event_table(
    catalogue: Catalogue, problem: Problem, result: Attribution, top: int | None
) -> pd.DataFrame:
    """The (row, node, probability) table, in the input's order and with likelier nodes first."""
    rows = problem.events.row[problem.unknown]
    order = np.argsort(rows)
    chances = result.probabilities[order]
    ranked = np.argsort(-chances, axis=1, kind="stable")[:, :top]
    return pd.DataFrame(
        {
            "row": np.repeat(rows[order], ranked.shape[1]),
            "node": pd.Categorical.from_codes(ranked.ravel(), catalogue.nodes),
            "probability": np.take_along_axis(chances, ranked, axis=1).ravel(),
        }
    )


def _input_columns(
    settings: AttributeSettings, catalogue: Catalogue, table: pd.DataFrame
) -> pd.DataFrame:
    """The input's columns for the table's rows. A clashing name gets the prefix `input_`."""
    rows = table["row"].to_numpy()
    if settings.data.path is None:
        return pd.DataFrame({"time": catalogue.events.t[rows]})
    source = read_table(settings.data.path, data=settings.data, limits=settings.limits)
    columns = {}
    for name in source.kept:
        cells = source.cells(name).take(rows).to_pandas(types_mapper=pd.ArrowDtype)
        while name in table or name in columns:
            name = f"input_{name}"
        columns[name] = cells.astype(object) if cells.dtype.kind == "U" else cells
    return pd.DataFrame(columns, table.index)


def _write_example(path: Path, catalogue: Catalogue, problem: Problem) -> None:
    names = np.array([*catalogue.nodes, ""])  # UNKNOWN_NODE picks the last
    columns = {"node": names[problem.events.node], "true_node": names[catalogue.events.node]}
    write_csv(path, pd.DataFrame({"time": catalogue.events.t, **columns}))
