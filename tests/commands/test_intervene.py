import json
import math

import pandas as pd
import pytest

from convhawkes.families.network.intervention.report import arbitrariness

NETWORK = {
    "nodes": ["=a", "<i>b", "7"],
    "background": [1.0, 2.0, 0.5],
    "branching": [[0, 0, 0], [0.5, 0, 0], [0, 0, 0]],
    "decay": 2.0,
    "state": [4.0, 0, 0],
    "cost": [1, 1, 2],
}


@pytest.fixture
def words(tmp_path):
    def write(**changes):
        (tmp_path / "network.json").write_text(json.dumps(NETWORK | changes))
        return "intervene", f"network={tmp_path}/network.json", f"out={tmp_path}/out"

    return write


def read_plan(tmp_path):
    return json.loads((tmp_path / "out/plan.json").read_text())


@pytest.mark.parametrize(
    "branching", [NETWORK["branching"], {"rows": [1], "columns": [0], "values": [0.5]}]
)
def test_a_plan_worked_by_hand(cli, words, tmp_path, branching):
    cli(*words(branching=branching), "budget=0.25", "survival=0.2", "damping=0.5", "horizon=1")
    plan, born = read_plan(tmp_path), 1 - math.exp(-2)

    def totals(background, state):
        count = 2.5 + background * (1 + 0.5 * (1 - born / 2)) + 0.5 * state * born
        return {"count": count, "rate": 2.5 + background * (1 + 0.5 * born) + state * (1 - born)}

    assert plan["nodes"] == ["=a"] and plan["cost"] == 1
    assert plan["baseline"] == pytest.approx(totals(1, 4))
    assert plan["expected"] == pytest.approx(totals(0.5, 0.8))
    assert plan["heuristics"]["highest background"]["nodes"] == ["<i>b"]
    assert pd.read_csv(tmp_path / "out/nodes.csv")["node"][0] == "'=a"
    assert "<i>" not in (tmp_path / "out/report.html").read_text()


def test_costs_constraints_and_a_warning(cli, words, tmp_path):
    (tmp_path / "costs.csv").write_text("node;cost\n=a;1,5\n<i>b;1,5\n07;1\n")
    unstable = words(branching=[[1.2, 0, 0], [0.5, 0, 0], [0, 0, 0]])
    printed = cli(*unstable, f"costs={tmp_path}/costs.csv", "require=7", "bar=['=a']", "budget=0.7")
    plan, curve = read_plan(tmp_path), pd.read_csv(tmp_path / "out/budget_curve.csv")
    assert plan["nodes"] == ["<i>b", "7"] and plan["cost"] == 2.5
    assert "unstable" in printed and "unstable" in plan["warnings"][0]
    assert curve["budget"].min() == 0.25


@pytest.mark.parametrize(("first", "lead"), [(1.04, 0.03 / 1.04), (2.0, 0.375)])
def test_a_choice_among_equally_good_nodes_is_called_arbitrary(cli, words, tmp_path, first, lead):
    apart = words(background=[first, 1, 2], branching=[[0, 0, 0]] * 3)
    printed = cli(*apart, "budget=0.25")
    plan = read_plan(tmp_path)
    assert plan["nodes"] == ["=a"] and plan["lead_over_average"] == pytest.approx(lead)
    assert ("arbitrary" in printed) == ("arbitrary" in "".join(plan["warnings"])) == (first < 2)


def test_a_node_that_most_refits_leave_out_is_named():
    bootstrap = {"refits": 5, "chosen_share": {"firm": 0.8, "shaky": 0.0, "unchosen": 0.2}}
    plan = {"nodes": ["firm", "shaky"], "lead_over_average": 0.3, "bootstrap": bootstrap}
    (warning,) = arbitrariness(plan)
    assert warning.startswith("The choice of shaky is fragile")


def test_the_built_in_example_has_a_map_and_a_bootstrap(cli, tmp_path):
    assert "simulated" in cli("intervene", "refits=6", f"out={tmp_path}/out")
    plan = read_plan(tmp_path)
    spread, shares = plan["bootstrap"]["reduction_percent"], plan["bootstrap"]["chosen_share"]
    assert spread["q05"] < spread["q95"] == pytest.approx(plan["reduction_percent"]["count"], 0.2)
    assert shares["Harbour"] == 1 and any(0 < share < 1 for share in shares.values())
    for rule in plan["heuristics"].values():
        assert plan["expected"]["count"] <= rule["expected"]["count"]
    assert (tmp_path / "out/map.png").exists() and (tmp_path / "out/plan.geojson").exists()


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({}, ["budget=30"], "budget=30"),
        ({}, ["require=8"], "require: there is no node '8'"),
        ({}, ["require=7", "bar=7"], "both require and bar"),
        ({}, ["require=7", "budget=0.2"], "raise budget to 0.5"),
        ({}, ["checkpoint=best.ckpt"], "Drop one"),
        ({}, ["limits.nodes=2"], "limits.nodes=2"),
        ({"state": None}, [], "has no 'state'"),
        ({"decay": 0}, [], "'decay' is 0"),
        ({"cost": [1, 2]}, [], "'cost' has shape [2]. Give 3 numbers"),
        ({"background": [1, None, 1]}, [], "'background'[1] is nan"),
        ({"branching": [[0, 0, 0], [0, 0, -1], [0, 0, 0]]}, [], "'branching'[1][2] is -1"),
        ({"branching": [[0], [0, 0], [0]]}, [], "Give 3 x 3 numbers"),
        ({"branching": {"rows": [3], "columns": [0], "values": [1]}}, [], "from 0 to 2"),
        ({"nodes": ["a", "b", "a"]}, [], "'a' 2 times"),
    ],
)
def test_mistakes_are_named(refusal, words, changes, settings, message):
    assert message in refusal(*words(**changes), *settings)
