import shlex
import subprocess
import sys

import numpy as np
import pytest
import torch
from PIL import Image

from tests.data.reading import invented


def test_inspect_shows_the_reading_and_the_command_to_train(tmp_path):
    path = tmp_path / "my events (1).csv"
    table = invented().assign(Cases=2, notes="none")
    table.loc[:2, "lat"] = np.nan
    table.to_csv(path, index=False)
    words = [
        "inspect",
        f"data.path={path}",
        "model=hpp",
        "data.start=2021-01-01",
        f"out={tmp_path}/a",
    ]
    code = f"""
import sys, convhawkes.cli
sys.addaudithook(lambda event, on: event == "import" and on[0] == "matplotlib" and print("drawing"))
convhawkes.cli.main({words})
assert "torch" not in sys.modules
"""
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    for fact in (
        "time (time); lon, lat (place)",
        "passed over: Cases, notes",
        "data.columns.count=Cases",
        "57 events from 2021-01-01",
        "3 without coordinates",
        "Resolution: times exact",
        f"lie in [{table.lon[3:].min()},{table.lat.min()},",
    ):
        assert fact in printed
    picture = np.asarray(Image.open(tmp_path / "a" / "events.png"), int)
    assert all((half[..., 2] > half[..., 0] + 50).sum() > 500 for half in np.hsplit(picture, 2))
    *_, command, last = printed.splitlines()
    assert last == "drawing"
    assert shlex.split(command) == ["convhawkes", "train", *words[1:-1]]


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("etas", "Mag (mark)"),
        ("multiscale", "set data.columns.mark=Mag"),
        ("hpp", "over: Mag.\nevents"),
    ],
)
def test_magnitudes_are_read_as_each_model_reads_them(model, said, cli, tmp_path):
    invented().assign(Mag=2.5).to_csv(tmp_path / "events.csv", index=False)
    words = [f"data.path={tmp_path}/events.csv", f"model={model}", f"out={tmp_path}/a"]
    assert said in cli("inspect", *words)


def test_the_model_for_real_work_is_suggested(cli, tmp_path):
    invented().to_csv(tmp_path / "events.csv", index=False)
    printed = cli("inspect", f"data.path={tmp_path}/events.csv", f"out={tmp_path}/a")
    assert printed.endswith("model=multiscale\n")


def test_the_last_date_of_the_calendar_is_drawn(cli, tmp_path):
    (tmp_path / "a.csv").write_text("day,a,b\n9999-12-29,1,2\n9999-12-30,0,4\n9999-12-31,5,1\n")
    cli("inspect", f"data.path={tmp_path}/a.csv", f"out={tmp_path}/a")
    assert (tmp_path / "a" / "events.png").is_file()


def test_a_table_without_coordinates_is_read_as_counts(cli, refusal, tmp_path):
    (tmp_path / "a.csv").write_text("month,a,b\n2020-01,1,2\n2020-02,0,4\n2020-03,5,1\n")
    printed = cli("inspect", f"data.path={tmp_path}/a.csv", f"out={tmp_path}/a")
    assert "13 events in 2 districts" in printed
    assert printed.endswith("model=district\n")
    invented().rename(columns={"lat": "up"}).to_csv(tmp_path / "b.csv", index=False)
    assert "data.columns.x" in refusal(
        "inspect", f"data.path={tmp_path}/b.csv", f"out={tmp_path}/b"
    )
    assert "needs a file" in refusal("inspect")


@pytest.mark.parametrize("allocate", [np.empty, torch.empty])
def test_running_out_of_memory_names_a_setting(allocate, refusal, tmp_path, monkeypatch):
    invented().to_csv(tmp_path / "a.csv", index=False)
    monkeypatch.setattr("convhawkes.data.regions.polygons.Grid", lambda *_: allocate(2**58))
    printed = refusal("inspect", f"data.path={tmp_path}/a.csv", f"out={tmp_path}/a")
    assert printed == "Error: There is not enough memory. Lower raster.size.\n"
