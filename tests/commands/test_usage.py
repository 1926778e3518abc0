import shlex
from importlib.metadata import version

import pytest
from hydra import compose, initialize_config_dir

from convhawkes.commands.overrides import protect, with_subject
from convhawkes.commands.verbs import CONF, VERBS
from tests.toys import syria


@pytest.mark.parametrize("verb", VERBS)
def test_help_has_working_examples_and_explains_each_own_setting(cli, verb):
    usage, _, examples, own, *_ = cli(verb, "--help").split("\n\n")
    assert usage.startswith(f"usage: convhawkes {verb} ")
    explained = own.replace("\n" + " " * 34, "  ").splitlines()[1:]
    assert explained and all("  " in line.strip() or ") " in line for line in explained), own
    with initialize_config_dir(str(CONF), version_base="1.3"):
        for line in examples.splitlines()[1:]:
            compose(verb, [protect(word) for word in shlex.split(line)[2:] if "=" in word])


def test_help_lists_only_what_the_verb_takes(cli):
    assert "optimizer" not in cli("forecast", "--help")
    assert "model.lags=14" in cli("train", "model=road_neural", "--help")


def test_the_version(cli):
    assert cli("--version") == f"convhawkes {version('convhawkes')}\n"


def test_a_bare_path_is_the_verbs_subject(cli, tmp_path):
    syria()[0].to_csv(file := tmp_path / "my events.csv", index=False)
    assert "500 events" in cli("inspect", file, f"out={tmp_path}/look")
    both = with_subject([str(file), str(tmp_path), "seed=1"], "forecast")
    assert both == [f"forecast=['{file}','{tmp_path}']", "seed=1"]
