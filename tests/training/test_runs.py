"""A run is never lost, and never differs by how it was carried out."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch

import convhawkes
from convhawkes.families.point.models.convhawkes import Hawkes
from convhawkes.forecasting.checkpoint import read_checkpoint
from tests import toys

# Mini-batches, so that the shuffling must resume too.
ADAM = ["model=hawkes", "optimizer=adam", "optimizer.patience=99", "trainer.max_epochs=25"]

# Dies for real, halfway through writing its fifth checkpoint.
KILLED_IN_A_WRITE = """
import itertools, os, pathlib, signal, sys
from convhawkes.cli import main
write, calls = pathlib.Path.write_bytes, itertools.count(1)
def write_half(path, content):
    if "last.ckpt" in path.name and next(calls) == 5:
        write(path, content[: len(content) // 2])
        os.kill(os.getpid(), signal.SIGKILL)
    write(path, content)
pathlib.Path.write_bytes = write_half
main(sys.argv[1:])
"""


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "events.csv"
    toys.table(toys.clustered(np.random.default_rng(0), 500, 100, 50)).to_csv(path, index=False)
    return [f"data.path={path}", "data.crs=planar", "raster.size=10"]


def start(*words, program=("-m", "convhawkes")):
    command = [sys.executable, *program, *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def finish(*words):
    process = start(*words)
    printed = process.communicate(timeout=300)[0]
    assert process.returncode == 0, printed
    return printed


def results(folder):
    metrics = json.loads((folder / "metrics.json").read_text())
    del metrics["seconds"]
    return metrics


def signal_after_progress(process, folder, sent):
    epoch = read_checkpoint(folder / "last.ckpt")["epoch"]
    while read_checkpoint(folder / "last.ckpt")["epoch"] == epoch and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(sent)
    return process.communicate(timeout=300)[0]


def test_a_run_killed_three_ways_ends_as_an_unbroken_one(cli, data, tmp_path):
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    cli("train", *data, *ADAM, f"out={whole}")

    process = start("train", *data, *ADAM, f"out={broken}", program=("-c", KILLED_IN_A_WRITE))
    process.communicate(timeout=300)
    assert process.returncode == -signal.SIGKILL
    assert read_checkpoint(broken / "last.ckpt")["epoch"] == 3
    signal_after_progress(start("train", f"resume={broken}"), broken, signal.SIGKILL)
    convhawkes.load(broken / "best.ckpt")
    printed = signal_after_progress(start("train", f"resume={broken}"), broken, signal.SIGINT)
    assert f"convhawkes train resume={broken}" in printed
    assert "Traceback" not in printed
    assert not (broken / "metrics.json").exists()

    cli("train", f"resume={broken}")
    assert results(broken) == results(whole)


def test_lbfgs_resumes_exactly_into_a_new_folder(cli, refusal, data, tmp_path):
    words = "train", *data, "model=multiscale", "optimizer.steps=2", "optimizer.patience=9"
    cli(*words, "trainer.max_epochs=4", f"out={tmp_path / 'whole'}")
    cli(*words, "trainer.max_epochs=2", f"out={tmp_path / 'half'}")
    cli("train", f"resume={tmp_path / 'half'}", "trainer.max_epochs=4", f"out={tmp_path / 'rest'}")
    assert results(tmp_path / "rest") == results(tmp_path / "whole") != results(tmp_path / "half")
    assert "seed differs" in refusal("train", f"resume={tmp_path / 'half'}", "seed=1")
    assert "already holds a run" in refusal(*words, f"out={tmp_path / 'half'}")


def test_the_seed_fixes_the_result():
    quick = {"raster": {"size": 16}, "trainer": {"max_epochs": 1}, "optimizer": {"steps": 3}}
    first, again, other = (convhawkes.fit(seed=seed, **quick).summary() for seed in (1, 1, 2))
    assert first == again != other


def test_a_full_disk_or_a_bad_folder_is_an_error(refusal, data, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    assert "Cannot make the folder" in refusal("train", *data, f"out={tmp_path / 'file' / 'run'}")

    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", no_space)
    assert "No space left" in refusal("train", *data, "model=hpp", f"out={tmp_path / 'run'}")
    assert not list((tmp_path / "run").glob("*.ckpt"))


def test_a_non_finite_loss_stops_and_keeps_the_best(refusal, data, tmp_path, monkeypatch):
    def ruined_after_an_epoch(model, window):
        loss = super(Hawkes, model).forward(window)
        return loss * torch.nan if (tmp_path / "last.ckpt").exists() else loss

    monkeypatch.setattr(Hawkes, "forward", ruined_after_an_epoch)
    assert "not finite in epoch 2" in refusal("train", *data, *ADAM, f"out={tmp_path}")
    assert np.isfinite(convhawkes.load(tmp_path / "best.ckpt").expected_count(0, 10))


@pytest.mark.parametrize("model", ["hawkes", "multiscale"])
def test_two_processes_reach_the_result_of_one(cli, data, tmp_path, model):
    words = "train", *data, f"model={model}", "trainer.max_epochs=1", "optimizer.steps=12"
    cli(*words, f"out={tmp_path / 'one'}")
    printed = finish(*words, "trainer=ddp", f"out={tmp_path / 'two'}")
    one, two = results(tmp_path / "one"), results(tmp_path / "two")
    assert two["events"] == one["events"]
    for split in ("train", "val", "test"):
        assert two[split]["nll"] == pytest.approx(one[split]["nll"], abs=1e-4)
    assert printed.count("Next:") == 1
    assert len(list((tmp_path / "two").iterdir())) == len(list((tmp_path / "one").iterdir()))


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_sweeps_run_through_hydras_launchers(data, tmp_path, launcher):
    finish(
        "train", "-m", "model=hpp,hawkes", *data, f"hydra/launcher={launcher}", f"out={tmp_path}"
    )
    assert [results(tmp_path / job)["model"] for job in "01"] == ["hpp", "hawkes"]
