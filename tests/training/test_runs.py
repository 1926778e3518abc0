"""A run is never lost, and never differs by how it was carried out."""

import errno
import itertools
import math
import os
import shutil
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import torch

import convhawkes
from convhawkes.cli import main
from convhawkes.families.point.model.convhawkes import Hawkes
from convhawkes.forecasting.checkpoints.storage import read_checkpoint
from convhawkes.training import signals
from convhawkes.training.module import ConvHawkesModule

pytestmark = pytest.mark.usefixtures("no_pictures")

# Mini-batches, so that the shuffling must resume too.
ADAM = ["model=hawkes", "optimizer=adam", "optimizer.patience=99", "trainer.max_epochs=8"]
SLURM = {
    "SLURM_JOB_ID": "41",
    "SLURM_JOB_NAME": "fit",
    "SLURM_NTASKS": "1",
    "SLURM_PROCID": "0",
    "SLURM_LOCALID": "0",
    "SLURM_NODEID": "0",
}


def signalled(words, sent, epoch, refitting=False, grace=math.inf):
    """A command that receives a signal in the first step of an epoch."""

    def work():
        step, first = ConvHawkesModule.training_step, itertools.count()

        def step_after_signal(module, index):
            due = module.current_epoch == epoch and refitting != bool(module.forecaster.size("val"))
            if due and next(first) == 0:
                os.kill(os.getpid(), sent)
            return step(module, index)

        ConvHawkesModule.training_step = step_after_signal
        signals._GRACE_SECONDS = grace  # or the outcome would depend on the machine's speed
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        main(list(words))

    return work


def killed_in_a_write(words):
    def work():
        write, calls = Path.write_bytes, itertools.count(1)

        def write_half(path, content):
            if "last.ckpt" in path.name and next(calls) == 3:
                write(path, content[: len(content) // 2])
                os.kill(os.getpid(), signal.SIGKILL)
            write(path, content)

        Path.write_bytes = write_half
        main(list(words))

    return work


@pytest.fixture(scope="module")
def whole(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    main(["train", *data, *ADAM, f"out={folder}"])
    return folder


def test_a_run_stopped_five_ways_ends_as_an_unbroken_one(cli, fork, data, results, whole, tmp_path):
    resume = "train", f"resume={tmp_path}"
    status, _ = fork(killed_in_a_write(["train", *data, *ADAM, f"out={tmp_path}"])).wait()
    assert status == -signal.SIGKILL
    assert read_checkpoint(tmp_path / "last.ckpt")["epoch"] == 1
    assert fork(signalled(resume, signal.SIGKILL, 3)).wait()[0] == -signal.SIGKILL
    convhawkes.load(tmp_path / "best.ckpt")

    for sent, epoch in ((signal.SIGINT, 4), (signal.SIGTERM, 6)):
        status, printed = fork(signalled(resume, sent, epoch)).wait()
        assert status == 128 + sent
        assert f"convhawkes train resume={tmp_path}" in printed
        assert "Traceback" not in printed
        assert read_checkpoint(tmp_path / "last.ckpt")["epoch"] == epoch
        assert not (tmp_path / "metrics.json").exists()
    assert fork(signalled(resume, signal.SIGTERM, 2, refitting=True)).wait()[0] == 143
    assert read_checkpoint(tmp_path / "refit.ckpt")["epoch"] == 2
    assert not (tmp_path / "final.ckpt").exists()

    cli(*resume)
    assert results(tmp_path) == results(whole)
    assert convhawkes.load(tmp_path).summary() == convhawkes.load(whole).summary()


def test_a_long_epoch_is_cut_short_and_repeated(cli, fork, data, results, whole, tmp_path):
    words = "train", *data, *ADAM, f"out={tmp_path}"
    assert fork(signalled(words, signal.SIGTERM, 0, grace=-1)).wait()[0] == 143
    assert not (tmp_path / "last.ckpt").exists()
    status, printed = fork(
        signalled(("train", f"resume={tmp_path}"), signal.SIGINT, 3, grace=-1)
    ).wait()
    assert status == 130 and "Traceback" not in printed
    assert read_checkpoint(tmp_path / "last.ckpt")["epoch"] == 2
    cli("train", f"resume={tmp_path}")
    assert results(tmp_path) == results(whole)


def test_sigterm_ends_a_fit_that_saves_nothing(fork, data, tmp_path):
    words = "compare", *data, "compare.models=[hawkes]", f"out={tmp_path}"
    assert fork(signalled(words, signal.SIGTERM, 0)).wait()[0] == -signal.SIGTERM


def test_a_requeued_job_resumes_its_own_run_and_no_other(
    fork, data, results, whole, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    shutil.copy(whole / "final.ckpt", "hpc_ckpt_1.ckpt")
    scontrol = tmp_path / "scontrol"  # as Slurm does, it ends the job that it requeues
    scontrol.write_text('#!/bin/sh\necho "$@" > asked\nkill -TERM $PPID\n')
    scontrol.chmod(0o755)
    job = SLURM | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    words = ["train", *data, *ADAM, "refit=false"]

    assert fork(signalled(words, signal.SIGUSR1, 2), **job).wait()[0] == 143
    assert Path("asked").read_text() == "requeue 41\n"
    (folder,) = Path("checkpoints").iterdir()
    assert read_checkpoint(folder / "last.ckpt")["epoch"] == 2
    for other in ({"SLURM_JOB_ID": "42", "SLURM_RESTART_COUNT": "1"}, {}):
        assert "already holds a run" in fork([*words, f"out={folder}"], **job | other).wait()[1]

    status, printed = fork(words, **job, SLURM_RESTART_COUNT="1").wait()
    assert status == 0
    assert "was requeued" in printed
    assert results(folder) == results(whole)
    assert [path.name for path in tmp_path.rglob("hpc_ckpt*")] == ["hpc_ckpt_1.ckpt"]


def test_a_fit_without_a_folder_ignores_hpc_checkpoints(whole, events, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"data": {"crs": "planar"}, "raster": {"size": 10}, "trainer": {"max_epochs": 1}}
    expected = convhawkes.fit(events, "hawkes", **settings).summary()
    shutil.copy(whole / "last.ckpt", "hpc_ckpt_1.ckpt")
    for name, value in SLURM.items():
        monkeypatch.setenv(name, value)
    assert convhawkes.fit(events, "hawkes", **settings).summary() == expected


# Slurm's signals before it preempts a job, sent in the third epoch of the first attempt.
PREEMPTED = """
import os, pathlib, signal, convhawkes, lightning
@convhawkes.register("callback", "preempt")
class Preempt(lightning.Callback):
    def on_train_batch_start(self, trainer, *_):
        with open("epochs", "a") as file:
            print(trainer.current_epoch, file=file)
        if trainer.current_epoch == 2 and not pathlib.Path("preempted").exists():
            pathlib.Path("preempted").touch()
            os.kill(os.getpid(), signal.SIGTERM)
            os.kill(os.getpid(), signal.SIGUSR2)
"""


def test_submitit_requeues_a_job_into_its_own_run(
    fork, data, results, whole, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path("preempt.py").write_text(PREEMPTED)
    own = "plugins=[preempt.py]", "+callbacks.preempt={}", "refit=false", "out=sweep"
    status, printed = fork(
        ["train", "-m", *data, *ADAM, *own, "hydra/launcher=submitit_local"]
    ).wait()
    assert status == 0, printed
    epochs = list(map(int, Path("epochs").read_text().split()))
    assert epochs == sorted(epochs)
    assert epochs.count(2) == epochs.count(0) + 1
    assert results(tmp_path / "sweep" / "0") == results(whole)


def test_lbfgs_resumes_exactly_into_a_new_folder(cli, refusal, data, results, tmp_path):
    words = "train", *data, "model=multiscale", "optimizer.steps=2", "optimizer.patience=9"
    cli(*words, "trainer.max_epochs=4", "refit=false", f"out={tmp_path / 'whole'}")
    cli(*words, "trainer.max_epochs=2", "refit=false", f"out={tmp_path / 'half'}")
    cli("train", f"resume={tmp_path / 'half'}", "trainer.max_epochs=4", f"out={tmp_path / 'rest'}")
    assert results(tmp_path / "rest") == results(tmp_path / "whole") != results(tmp_path / "half")
    assert "seed differs" in refusal("train", f"resume={tmp_path / 'half'}", "seed=1")
    assert "already holds a run" in refusal(*words, f"out={tmp_path / 'half'}")


def test_a_command_leaves_no_thread_of_its_own_running(cli, data, tmp_path, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    before = set(threading.enumerate())
    words = "model=multiscale", "trainer.max_epochs=1", "trainer.progress_bar=false"
    cli("train", *data, *words, "optimizer.steps=1", f"out={tmp_path}")
    assert set(threading.enumerate()) <= before


def test_the_seed_fixes_the_result():
    quick = {"raster": {"size": 16}, "trainer": {"max_epochs": 1}, "optimizer": {"steps": 3}}
    quick["data"] = {"end": 60}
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
    message = refusal("train", *data, *ADAM, f"out={tmp_path}")
    assert "not finite in epoch 2" in message
    assert f"kept in {tmp_path}/best.ckpt" in message
    assert np.isfinite(convhawkes.load(tmp_path / "best.ckpt").expected_count(0, 10))
