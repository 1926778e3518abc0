"""A limit that a message says to raise can be raised, wherever a file is read."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

import convhawkes
from convhawkes import InputError
from tests.released.answers import KEPT

TIGHT = "limits.expanded_bytes=100"


def zipped(table, path):
    path.write_bytes(gzip.compress(table.to_csv(index=False).encode()))
    return path


@pytest.mark.parametrize("model", ["hawkes", "road", "network", "district"])
@pytest.mark.parametrize("verb", ["forecast horizon=1", "simulate horizon=1", "evaluate"])
def test_new_events_are_read_within_the_commands_limits(model, verb, refusal, tmp_path):
    checkpoint = KEPT / "format_2" / f"{model}.ckpt"
    events = zipped(convhawkes.load(checkpoint).simulate(5), tmp_path / "events.csv.gz")
    words = f"checkpoint={checkpoint}", f"events={events}", f"out={tmp_path / 'out'}"
    assert TIGHT in refusal(*verb.split(), *words, TIGHT)


def test_load_takes_limits(tmp_path):
    checkpoint = KEPT / "format_2" / "hawkes.ckpt"
    events = zipped(convhawkes.load(checkpoint).simulate(5), tmp_path / "events.csv.gz")
    with pytest.raises(InputError, match=TIGHT):
        convhawkes.load(checkpoint, events, limits={"expanded_bytes": 100})


def test_candidates_are_read_within_a_raised_limit(cli, tmp_path):
    deep = "x"
    for _ in range(40):
        deep = [deep]
    times = np.random.default_rng(0).uniform(0, 100, 60)
    table = pd.DataFrame({"time": times, "node": ["a", "b", ""] * 20, "among": "a;b"})
    rows = table.to_dict("records")
    rows[0]["notes"] = deep
    (tmp_path / "events.json").write_text(json.dumps(rows))
    words = f"data.path={tmp_path / 'events.json'}", "data.columns.node=node", "method=lambda"
    cli(
        "attribute",
        *words,
        "candidates.column=among",
        "limits.nested_levels=50",
        f"out={tmp_path}/out",
    )
    assert len(pd.read_csv(tmp_path / "out" / "attribution.csv")) == 40
