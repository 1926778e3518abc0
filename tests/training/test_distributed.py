"""Two processes reach the result of one."""

import signal
import socket
import subprocess
import sys

import pytest

import convhawkes
from convhawkes.cli import main
from convhawkes.families import MODEL_NAMES
from tests.training import small

pytestmark = pytest.mark.usefixtures("no_pictures")


def on_two_ranks(fork, work):
    """As torchrun or srun would start them."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        group = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1])}
    return [rank.wait() for rank in [fork(work, **group, LOCAL_RANK=own) for own in "01"]]


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_every_model_fits_and_refits_in_two_processes(cli, fork, results, tmp_path, model):
    words = *small.words(model), "trainer.max_epochs=1", "logger=csv"
    cli(*words, f"out={tmp_path}/one")
    ranks = on_two_ranks(fork, [*words, "trainer=ddp", f"out={tmp_path}/two"])
    assert [status for status, _ in ranks] == [0, 0], ranks
    assert [printed.count("Next:") for _, printed in ranks] == [1, 0]
    one, two = results(tmp_path / "one"), results(tmp_path / "two")
    assert two["events"] == one["events"]
    for split in ("train", "val", "test"):
        assert two[split] == pytest.approx(one[split], abs=1e-4)
    finals = [convhawkes.load(tmp_path / run).metrics() for run in ("one", "two")]
    assert finals[0]["events"]["test"] == 0
    # A few iterations from the optimum, float32 tables can turn a line search another way.
    tolerance = 0.03 if model == "multiscale" else 1e-4
    assert finals[1]["train"] == pytest.approx(finals[0]["train"], abs=tolerance)
    assert len(list((tmp_path / "two").rglob("*"))) == len(list((tmp_path / "one").rglob("*")))


def test_two_processes_train_the_history_network_as_one_does(cli, fork, data, tmp_path):
    words = "train", "model=neural", *data, "trainer.max_epochs=1", "refit=false"
    words += "model.noise=0", "+model.history.dropout=0", "optimizer.steps=4"
    cli(*words, f"out={tmp_path}/one")
    ranks = on_two_ranks(fork, [*words, "trainer=ddp", f"out={tmp_path}/two"])
    assert [status for status, _ in ranks] == [0, 0], ranks
    one, two = (convhawkes.load(tmp_path / run / "last.ckpt").history for run in ("one", "two"))
    assert one.shifts.std() > 0.01
    assert two.shifts == pytest.approx(one.shifts, abs=0.05 * float(one.shifts.std()))


def test_em_is_refused(fork, tmp_path):
    words = [*small.words("network"), "optimizer=em", "trainer=ddp", f"out={tmp_path}"]
    for status, printed in on_two_ranks(fork, words):
        assert status == 1
        assert "runs in one process" in printed


def test_a_signal_to_one_process_stops_both(fork, data, tmp_path):
    def work():
        from convhawkes.training.module import ConvHawkesModule

        def signal_the_second(module, *_):
            if module.global_rank == 1:
                signal.raise_signal(signal.SIGTERM)

        ConvHawkesModule.on_train_batch_start = signal_the_second
        main(["train", "model=hawkes", *data, "trainer=ddp", f"out={tmp_path}"])

    assert [status for status, _ in on_two_ranks(fork, work)] == [143, 143]
    assert (tmp_path / "last.ckpt").exists()


def test_lightning_starts_the_second_process_of_each_job_in_a_sweep(data, results, tmp_path):
    words = "train", "-m", "model=hpp", "seed=0,1", *data, "trainer=ddp", "logger=none"
    command = [sys.executable, "-m", "convhawkes", *words, f"out={tmp_path}"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Next:") == 2
    assert results(tmp_path / "0")["test"] == results(tmp_path / "1")["test"]
