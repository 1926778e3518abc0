import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from convhawkes.commands.overrides import protect, separate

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
