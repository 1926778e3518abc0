import json
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from convhawkes.families.attribution.settings import Method

QUICK = ("posterior.sweeps=40", "posterior.warmup=10")
NODES = ["=Ash - Birch", "Ash - Cedar $x_$", "Cedar; Elm - Fir"]


def summary(folder):
    return json.loads((folder / "attribution.json").read_text())


def chances(folder):
    table = pd.read_csv(folder / "attribution.csv")
    assert list(table)[:3] == ["row", "node", "probability"]
    return table.pivot(index="row", columns="node", values="probability")


@pytest.fixture
def log():
    """Events in no order, in three territories; every tenth has lost its node."""
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 3, 200)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, 200), "D")
    x, y = rng.normal(0, 0.01, (2, 200))
    names = np.array(NODES)[truth]
    columns = {"date": days, "longitude": 7 + x + truth / 5, "latitude": 9 + y, "truth": truth}
    return pd.DataFrame({**columns, "feud": np.where(np.arange(200) % 10, names, ""), "hint": ""})


@pytest.fixture
def words(log, tmp_path):
    def write(table=log):
        table.to_csv(tmp_path / "log.csv", index=False)
        path = f"data.path={tmp_path / 'log.csv'}"
        return "attribute", path, "data.columns.node=feud", f"out={tmp_path / 'run'}", *QUICK

    return write


@pytest.mark.parametrize("method", get_args(Method))
def test_every_method_runs_on_the_simulation(cli, tmp_path, method):
    printed = cli("attribute", f"method={method}", f"out={tmp_path}", *QUICK)
    events, table = pd.read_csv(tmp_path / "events.csv"), chances(tmp_path)
    assert "simulated" in printed
    assert list(table.index) == list(events.index[events.node.isna()])
    assert table.sum(axis=1).to_numpy() == pytest.approx(1)
    assert (table.idxmax(axis=1) == events.true_node[table.index]).mean() > 0.3
    assert summary(tmp_path)["scores"][method]["top_3"] > 0.65
    assert len(pd.read_csv(tmp_path / "nodes.csv")) == 5


def test_treatments_bias_the_background_as_the_paper_says(cli, tmp_path):
    rates = []
    for method in ("excluded", "oracle", "included"):
        cli("attribute", f"method={method}", "hide=0.3", f"out={tmp_path / method}")
        rates.append(pd.read_csv(tmp_path / method / "nodes.csv").background_rate.mean())
    assert rates == sorted(rates)


def test_places_decide_and_rows_are_those_of_the_file(cli, words, log, tmp_path):
    assert "by time and place" in cli(*words())
    table = chances(tmp_path / "run")
    assert list(table.index) == list(range(0, 200, 10))
    assert table.to_numpy()[np.arange(20), log.truth[::10]].min() > 0.9
    assert summary(tmp_path / "run")["events"] == {"known": 180, "unknown": 20, "hidden": 0}
    written = pd.read_csv(tmp_path / "run" / "attribution.csv")
    own = ["longitude", "latitude", "truth"]
    assert written[own].to_numpy() == pytest.approx(log.loc[written["row"], own].to_numpy())
    assert (tmp_path / "run" / "map.png").exists()


def test_coordinates_are_optional_and_the_seed_fixes_the_answer(cli, words, log, tmp_path):
    command = words(log[["date", "feud"]])
    assert "by time alone" in cli(*command, "top=1")
    cli(*command, "top=1", f"out={tmp_path / 'again'}")
    first, again = (pd.read_csv(tmp_path / run / "attribution.csv") for run in ("run", "again"))
    assert len(first) == 20
    assert first.equals(again)


def test_rows_without_a_place_are_kept_when_places_are_not_used(cli, words, log, tmp_path):
    log.loc[10, ["longitude", "latitude"]] = np.nan
    printed = cli(*words())
    assert "posterior.location=false" in printed and " train, " not in printed
    cli(*words(), "posterior.location=false", f"out={tmp_path / 'again'}")
    assert set(chances(tmp_path / "again").index) - set(chances(tmp_path / "run").index) == {10}


@pytest.mark.parametrize("method", ["posterior", "ssb", "included"])
def test_candidates_are_nodes_or_sides(cli, words, log, tmp_path, method):
    log.loc[[0, 10, 20, 30], "hint"] = ["Fir", NODES[2], f"Birch ; {NODES[1]}", "Ash"]
    cli(*words(), f"method={method}", "candidates.column=hint", "candidates.sides=' - '")
    possible = (chances(tmp_path / "run").to_numpy()[:5] > 0).astype(int).tolist()
    assert possible == [[0, 0, 1], [0, 0, 1], [1, 1, 0], [0, 1, 0], [1, 1, 1]]


@pytest.mark.parametrize("method", ["posterior", "oracle"])
def test_hidden_labels_are_scored_apart_from_unknown_ones(cli, words, tmp_path, method):
    cli(*words(), "hide=0.2", f"method={method}")
    found = summary(tmp_path / "run")
    assert found["events"] == {"known": 144, "unknown": 20, "hidden": 36}
    assert (found["scores"]["nearest_neighbour"]["top_1"] == 1) == (method == "posterior")


@pytest.mark.parametrize("method", ["posterior", "ssb"])
def test_a_file_with_every_label_gets_parameters_only(cli, words, log, tmp_path, method):
    assert "only parameters" in cli(*words(log[log.feud != ""]), f"method={method}")
    assert pd.read_csv(tmp_path / "run" / "attribution.csv").empty
    assert list(summary(tmp_path / "run")["parameters"]) == NODES


def test_one_known_event_is_enough(cli, words, log, tmp_path):
    cli(*words(log[:2]))
    assert chances(tmp_path / "run").to_numpy().tolist() == [[1.0]]


def test_mistakes_are_named(refusal, words, log):
    log.loc[10, "hint"] = "Birch"
    message = refusal(*words(), "candidates.column=hint")
    assert "row 12, column hint" in message
    assert "candidates.sides" in message
    assert "Did you mean hint?" in refusal(*words(), "candidates.column=hints")
    assert "hide=0.1" in refusal(*words(), "method=oracle")
    assert "forward_backward" in refusal(*words(), "method=fb")
    assert "data.path=FILE" in refusal("attribute", "data.start=100")
    assert "Lower hide" in refusal(*words(), "hide=0.999")
    assert "limits.table_values" in refusal(*words(), "limits.table_values=100")
    assert "data.columns.node" in refusal(*words(log.assign(feud="")))
