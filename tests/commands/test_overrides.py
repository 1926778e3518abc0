import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from convhawkes.commands.overrides import protect, separate
from convhawkes.core.settings.quoting import pasteable
from tests.data.reading import invented

AWKWARD = ["a b.csv", "año (2).csv", "a,b.csv", "k=v.csv", "#1 & ~2.csv", "it's.csv", "[x].csv"]


def value_of(override, sweeping=False):
    return OverridesParser.create().parse_override(protect(override, sweeping)).value()


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("sweeping", [False, True])
def test_awkward_paths_arrive_whole(tmp_path, name, sweeping):
    path = tmp_path / name
    path.touch()
    assert value_of(f"data.path={path}", sweeping) == str(path)
    assert value_of(f"raster.paths=[{path},{path}]", sweeping) == [str(path)] * 2


def test_ordinary_values_keep_their_types():
    assert value_of("data.bounds=[-1,2.5,3,4]") == [-1, 2.5, 3, 4]
    assert value_of("seed=3") == 3
    assert value_of("out=001") == "001"
    assert value_of("seed=1,2", sweeping=True).list == [1, 2]
    assert value_of("data.columns.time=[Día,Hora (UTC)]") == ["Día", "Hora (UTC)"]


def test_flags_may_stand_anywhere():
    words = ["a=1", "--config-dir", "mine", "b=2", "-m"]
    assert separate(words) == (["--config-dir", "mine", "-m"], ["a=1", "b=2"])


@pytest.mark.parametrize("name", ["Cases ${seed}", "Cases\\'s", 'a "b", [c]\\', "007", "件数"])
def test_a_suggested_setting_works_when_pasted(name, tmp_path, cli):
    table = invented(40).assign(**{name: np.resize([1, 2], 40)})
    table.to_csv(tmp_path / "a.csv", index=False)
    setting = shlex.split(pasteable("data.columns.count", name))
    assert "60 events" in cli(
        "inspect", f"data.path={tmp_path}/a.csv", *setting, f"out={tmp_path}/o"
    )


def test_names_that_the_terminal_cannot_show_are_escaped(tmp_path):
    invented(40).rename(columns={"time": "日時"}).to_csv(tmp_path / "a.csv", index=False)
    words = ["inspect", "data.path=a.csv", "data.columns.time=日時"]
    done = subprocess.run(
        [sys.executable, "-m", "convhawkes", *words],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": str(Path.cwd())},
        capture_output=True,
        check=True,
    )
    assert rb"\u65e5\u6642" in done.stdout
    assert b"Traceback" not in done.stderr
