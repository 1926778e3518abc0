"""Tables 1-3 and Figures 6-10 of Hegemann, Lewis and Bertozzi (2013), and the posterior.

python scripts/experiments/estimate_and_score.py --out DIR
"""

import argparse
import time
from collections.abc import Iterator
from itertools import combinations, islice, product
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.files import write_csv
from convhawkes.families.attribution.estimate_score import Streams, rounds
from convhawkes.families.attribution.example import DAYS, TRUE_PARAMETERS, simulate_rivalries
from convhawkes.families.attribution.hidden_labels import grade, simple_rules
from convhawkes.families.attribution.methods import attribute
from convhawkes.families.attribution.problem import PARAMETERS, Problem
from convhawkes.families.attribution.settings import AttributeSettings, Score, Treatment
from convhawkes.plots.style import panels, save_figure

SCORES = get_args(Score)
COMPARED = ("forward_backward", "ssb")
FACTORS = np.linspace(0.1, 1.9, 19)

Network = tuple[Problem, Ints, np.random.Generator]


def networks(count: int, nodes: int, unknown: int) -> Iterator[Network]:
    """Simulated problems, each with its hidden labels and its own generator."""
    for index in range(count):
        rng = np.random.default_rng([nodes, unknown, index])
        events = simulate_rivalries(rng, nodes)
        hidden = rng.choice(len(events), unknown, replace=False)
        problem = Problem.hiding(events, DAYS, nodes, hidden)
        yield problem, events.node[problem.unknown], rng


def true_score(streams: Streams, name: str, factors: Floats | float = 1.0) -> Floats:
    """A score taken once from equal weights, under the true parameters times `factors`."""
    parameters = np.tile(np.multiply(TRUE_PARAMETERS, factors), (streams.problem.nodes, 1))
    return streams.score(name, streams.problem.shares(), parameters)


def tables_1_to_3(count: int) -> pd.DataFrame:
    """The mean and standard deviation of each estimate, over networks and their nodes."""
    rows = []
    for unknown in (15, 30, 45, 60, 75):
        for problem, truth, rng in networks(count, 5, unknown):
            for method in (*get_args(Treatment), "forward_backward"):
                result = attribute(problem, AttributeSettings(method=method), rng, truth)
                for node in result.parameters:
                    rows += [(p, method, unknown, v) for p, v in zip(PARAMETERS, node, strict=True)]
    table = pd.DataFrame(rows, columns=["parameter", "method", "unknown", "value"])
    groups = table.groupby(["parameter", "method", "unknown"]).value
    return groups.agg(lambda values: f"{values.mean():.4f} ± {values.std():.4f}").unstack()


def figure_6(count: int, out: Path) -> pd.DataFrame:
    """How often the true node is among the best 1, 2 and 3, when the parameters are known."""
    rows = []
    for nodes in (2, 5, 10, 20, 40):
        for problem, truth, _ in networks(count, nodes, 100):
            streams = Streams(problem)
            answers = {name: true_score(streams, name) for name in SCORES} | {"chance": 1.0}
            for name, scores in answers.items():
                rows.append({"score": name, "nodes": nodes, **grade(problem.shares(scores), truth)})
    tops = ["top_1", "top_2", "top_3"]
    table = 100 * pd.DataFrame(rows).groupby(["score", "nodes"], sort=False)[tops].mean()
    figure, axes = panels(3)
    for panel, top in zip(axes, tops, strict=True):
        table[top].unstack("score").plot(ax=panel, marker="o", title=top, legend=False)
        panel.set(ylabel="right, of 100", ylim=(0, 102))
        panel.lines[SCORES.index("ssb")].set(linestyle="--", marker="x")  # it lies on another
    axes[0].legend()
    save_figure(figure, out / "figure_6.png")
    return table.unstack("nodes").round(1)


def figure_7(count: int, out: Path) -> pd.DataFrame:
    """The weight that the true node of a lone unknown event loses when parameters are wrong."""
    losses = np.zeros((2, 19, 19, 19))  # score, then a factor on each parameter
    background, branching = FACTORS[:, None, None, None], FACTORS[:, None, None]
    for problem, truth, _ in networks(count, 10, 1):
        streams = Streams(problem)
        by_decay = [true_score(streams, COMPARED[0], np.array([1, 1, f]))[0] for f in FACTORS]
        # With one unknown event, the rest of the grid follows by scaling, and SSB is 1 plus it.
        scores = branching / background * np.array(by_decay)
        ssb = 1 + scores[9, 9, 9]
        assert np.allclose(ssb / np.linalg.norm(ssb), true_score(streams, "ssb"), atol=2e-3)
        for loss, values in zip(losses, (scores, 1 + scores), strict=True):
            weight = values[..., truth[0]] / values.sum(axis=-1)
            loss += (weight[9, 9, 9] - weight) / count
    figure, axes = panels(6)
    largest: dict[str, dict[str, float]] = {name: {} for name in COMPARED}
    reach, cases = np.abs(losses).max(), product(enumerate(COMPARED), combinations(range(3), 2))
    for panel, ((index, name), (p, q)) in zip(axes, cases, strict=True):
        projection = losses[index].take(9, axis=3 - p - q)
        change = 100 * (FACTORS - 1)
        image = panel.pcolormesh(
            change, change, projection.T, cmap="RdBu_r", vmin=-reach, vmax=reach
        )
        panel.set(title=name, xlabel=f"{PARAMETERS[p]}, %", ylabel=f"{PARAMETERS[q]}, %")
        largest[name][f"{PARAMETERS[p]}, {PARAMETERS[q]}"] = np.abs(projection).max()
    figure.colorbar(image, ax=axes, label="weight lost by the true node", shrink=0.6)
    save_figure(figure, out / "figure_7.png")
    return pd.DataFrame(largest).round(3)


def figure_8(count: int, out: Path) -> pd.DataFrame:
    """CPU milliseconds for one update of the weights."""
    rows = []
    for nodes, unknown in product((5, 10, 20), (25, 50, 100, 200, 400)):
        for problem, _, _ in networks(count, nodes, unknown):
            streams = Streams(problem)
            for name in COMPARED:
                began = time.process_time()
                true_score(streams, name)
                rows.append((name, nodes, unknown, 1000 * (time.process_time() - began)))
    table = pd.DataFrame(rows, columns=["score", "nodes", "unknown", "ms"])
    means = table.pivot_table("ms", "unknown", ["score", "nodes"])
    figure, (axes,) = panels(size=(7, 4.5))
    means.plot(ax=axes, marker="o", logy=True, xlabel="unknown events", ylabel="CPU ms")
    axes.legend(title="score, nodes", loc="upper left", bbox_to_anchor=(1, 1))
    save_figure(figure, out / "figure_8.png")
    return means.round(2)


def figures_9_and_10(out: Path) -> pd.DataFrame:
    """One run, round by round: every node's parameters, and the weights of unknown event 99."""
    problem, truth, _ = next(networks(1, 10, 100))
    (figure_9, estimates), (figure_10, weights) = panels(6), panels(2)
    steps, summary = np.arange(1, 21), {}
    for index, name in enumerate(COMPARED):
        states = list(islice(rounds(problem, name), len(steps)))
        parameters = np.array([state.parameters for state in states])
        for p, panel in enumerate(estimates[3 * index : 3 * index + 3]):
            panel.plot(steps, parameters[..., p])
            panel.axhline(TRUE_PARAMETERS[p], color="black", linestyle=":")
            panel.set(title=name, xlabel="round", ylabel=PARAMETERS[p], xticks=steps[4::5])
        chances = np.array([problem.shares()[98], *(state.probabilities[98] for state in states)])
        weights[index].plot(chances)[truth[98]].set(marker="o", label="true node")
        weights[index].set(title=name, xlabel="round", ylabel="weight", xticks=steps[4::5])
        weights[index].legend()
        off = np.abs(parameters / parameters[-1] - 1).max(axis=(1, 2))
        summary[name] = {
            "rounds to within 1%": steps[off < 0.01][0],
            "best node": chances[-1].argmax(),
            "true node": truth[98],
        }
    save_figure(figure_9, out / "figure_9.png")
    save_figure(figure_10, out / "figure_10.png")
    return pd.DataFrame(summary).T


def accuracy(count: int) -> dict[str, pd.DataFrame]:
    """Five nodes, 75 unknown events, and parameters estimated too."""
    rows, chances, came_true, fits = [], [], [], []
    for problem, truth, rng in networks(count, 5, 75):
        answers = simple_rules(problem, rng)
        for method in (*SCORES, "posterior"):
            result = attribute(problem, AttributeSettings(method=method), rng, truth)
            answers[method] = result.probabilities
        rows += [{"method": name, **grade(answer, truth)} for name, answer in answers.items()]
        chances.append(result.probabilities.ravel())
        came_true.append((truth[:, None] == np.arange(5)).ravel())
        low, high = result.intervals
        fits.append([result.parameters, (low < TRUE_PARAMETERS) & (high > TRUE_PARAMETERS)])
    grades = pd.DataFrame(rows).groupby("method", sort=False)
    errors = grades[["top_1", "log_loss"]].sem().add_suffix("_error")
    claims = pd.DataFrame({"claimed": np.ravel(chances), "came_true": np.ravel(came_true)})
    bands = claims.groupby(pd.cut(claims.claimed, [0, 0.1, 0.2, 0.4, 0.6, 0.8, 1]), observed=True)
    estimates = pd.DataFrame(np.mean(fits, (0, 2)), ["mean", "in the 90% interval"], PARAMETERS)
    return {
        "posterior_parameters": estimates.round(4),
        "calibration": bands.mean().assign(count=bands.size()).rename_axis("band").round(3),
        "accuracy": grades.mean().join(errors).round(3),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--networks", type=int, default=100)
    arguments = parser.parse_args()
    count, out = arguments.networks, arguments.out
    out.mkdir(parents=True, exist_ok=True)
    tables = {
        "tables_1_to_3": tables_1_to_3(count),
        "figure_6": figure_6(count, out),
        "figure_7": figure_7(count, out),
        "figure_8": figure_8(min(count, 20), out),
        "figures_9_and_10": figures_9_and_10(out),
        **accuracy(count),
    }
    for name, table in tables.items():
        flat = table.set_axis([" ".join(map(str, np.atleast_1d(c))) for c in table.columns], axis=1)
        write_csv(out / f"{name}.csv", flat.reset_index())
        print(f"\n{name}\n{table.to_string()}")


if __name__ == "__main__":
    main()
