"""Trainer arguments, callbacks, sweepers, launchers and completion, from the command line."""

import subprocess
import sys

import pytest
import torch
import yaml

import convhawkes
from tests.training import small

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(scope="module")
def hawkes(data):
    return "train", "model=hawkes", *data, "optimizer.steps=2", "refit=false", "logger=none"


def test_trainer_arguments_pass_through(cli, hawkes, results, tmp_path):
    words = *hawkes, "trainer.max_epochs=2"
    cli(*words, f"out={tmp_path}/plain")
    passed = "deterministic=true", "precision=64", "profiler=simple", "check_val_every_n_epoch=2"
    cli(*words, "trainer.devices=auto", *(f"+trainer.{p}" for p in passed), f"out={tmp_path}/more")
    assert results(tmp_path / "more")["test"] == pytest.approx(results(tmp_path / "plain")["test"])
    assert not torch.are_deterministic_algorithms_enabled()
    convhawkes.load(tmp_path / "more")


@pytest.mark.parametrize("limit", ["fast_dev_run=true", "max_steps=1", "max_time={microseconds:1}"])
def test_the_trainers_limits_stop_a_fit(cli, hawkes, results, tmp_path, limit):
    assert "before converging" in cli(*hawkes, f"+trainer.{limit}", f"out={tmp_path}")
    assert results(tmp_path)["epochs"] <= 1


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("trainer.deterministic=true", "write +trainer.deterministic=VALUE"),
        ("+trainer.determinstic=true", "Did you mean deterministic?"),
        ("+trainer.precision=bf16-mixed", "three digits"),
        ("trainer.strategy=ddp_spawn", "hand back only the weights"),
        ("+trainer.profiler=fast", "trainer.profiler=fast"),
        ("+trainer.logger=false", "logger=NAME"),
        ("+trainer.limit_train_batches=0.1", "Lightning refuses"),
        ("+callbacks.mine._target_=os.getcwd", "_target_ is not followed"),
        ("+callbacks.mine={}", "no callback named 'mine'"),
        ("+callbacks.early_stopping.monitr=a", "rejects its options"),
        ("+callbacks.early_stopping.monitor=val/loss", "val/loss"),
        ("+logger.csv.nam=a", "rejects its options"),
        ("search=encoder", "Add --multirun"),
    ],
)
def test_a_mistake_is_named(refusal, hawkes, tmp_path, word, message):
    assert message in refusal(*hawkes, word, f"out={tmp_path}")


def test_lightnings_callbacks_are_a_group(cli, hawkes, results, tmp_path):
    words = "callbacks=[early_stopping,model_checkpoint]", "callbacks.early_stopping.min_delta=9"
    assert "converging" not in cli(*hawkes, "optimizer.patience=99", *words, f"out={tmp_path}")
    cli("train", f"resume={tmp_path}")
    assert results(tmp_path)["epochs"] == 4
    kept = list((tmp_path / "epochs").iterdir())
    assert len(kept) == 3
    assert convhawkes.load(kept[0]).size("test")


def test_optuna_finds_the_best_validation_score(cli, results, tmp_path):
    words = *small.words("convhawkes"), "trainer.max_epochs=1", "hydra.sweeper.n_trials=3"
    assert "best_params" in cli(*words, "-m", "search=encoder", f"out={tmp_path}")
    scores = [results(tmp_path / job)["val"]["nll"] for job in "012"]
    found = yaml.safe_load((tmp_path / "optimization_results.yaml").read_text())
    assert found["best_value"] == min(scores) < max(scores)
    best = convhawkes.load(tmp_path / str(scores.index(min(scores)))).settings.model
    assert best.weight_decay == found["best_params"]["model.weight_decay"]


def test_sweeps_run_through_joblib(data, results, tmp_path):
    words = "train", "-m", "model=hawkes", *data, "hydra/launcher=joblib", f"out={tmp_path}"
    subprocess.run([sys.executable, "-m", "convhawkes", *words], check=True, capture_output=True)
    assert results(tmp_path / "0")["model"] == "hawkes"


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("fo", ["forecast"]),
        ("train model=mu", ["model=multiscale"]),
        ("train model=road model.lag_d", ["model.lag_decay="]),
        ("forecast hor", ["horizon="]),
    ],
)
def test_the_shell_completes_verbs_and_settings(cli, monkeypatch, line, offered):
    monkeypatch.setenv("COMP_LINE", f"convhawkes {line}")
    assert cli("-sc", "query=bash").split() == offered
