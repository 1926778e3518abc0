"""What each logger is told."""

import json

import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

from tests.training import small

BRIEFLY = "trainer.max_epochs=2", "optimizer.patience=9", "refit=false"


def test_tensorboard_shows_every_iteration_the_weights_and_the_maps(
    cli, no_pictures, results, tmp_path, monkeypatch
):
    monkeypatch.setattr("convhawkes.training.monitor._PICTURE_SHARE", 1)
    encoder = "model.weight_decay=3", "model.gate=false", "model.response=false"
    cli(*small.words("convhawkes"), *BRIEFLY, *encoder, f"out={tmp_path}")
    board = EventAccumulator(str(tmp_path), {"images": 0, "histograms": 0}).Reload()
    losses = board.Scalars("train/step_loss")
    assert [point.step for point in losses] == list(range(7))
    assert (np.diff([point.value for point in losses]) < 0).all()
    at_epoch_ends = {point.step: point.value for point in board.Scalars("train/loss")}
    assert at_epoch_ends == pytest.approx({step: losses[step].value for step in (0, 3, 6)})
    assert len(board.Scalars("optimizer/grad_norm")) == 7
    assert [point.step for point in board.Scalars("val/nll")] == [0, 3, 6]
    for tag in ("optimizer/lr", "parameters/branching_ratio"):
        assert [point.step for point in board.Scalars(tag)] == [3, 6]
    first, second = board.Images("maps/effect")
    assert first.encoded_image_string != second.encoded_image_string
    assert any(tag.startswith("weights/encoder") for tag in board.Tags()["histograms"])

    assert board.Scalars("best/val_nll")[-1].value == pytest.approx(results(tmp_path)["val"]["nll"])
    content = board.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    settings = metadata.parse_session_start_info_plugin_data(content).hparams
    assert settings["model.weight_decay"].number_value == 3
    assert settings["optimizer.name"].string_value == "lbfgs"
    assert "None" not in [value.string_value for value in settings.values()]


def test_the_default_run_shows_a_falling_curve_and_what_its_encoder_gained(cli, tmp_path):
    printed = cli("train", f"out={tmp_path}")
    board = EventAccumulator(str(tmp_path)).Reload()
    first_chart = [point.value for point in board.Scalars(min(board.Tags()["scalars"]))]
    assert len(set(first_chart)) >= 3
    assert first_chart[0] > first_chart[1] > first_chart[-1]
    assert len(board.Scalars("refit/train/nll")) >= 3

    metrics = json.loads((tmp_path / "metrics.json").read_text())
    validated = [point.value for point in board.Scalars("val/nll")]
    assert metrics["kept_epoch"] == np.argmin(validated) > 1
    assert metrics["stopped"].startswith("the last 3 epochs did not lower the validation NLL")
    gain = metrics["networks"]["encoder"]["gain"]
    assert gain["val"] > 0.005
    page = (tmp_path / "fit.html").read_text()
    for words in (f"{gain['val']:.3f} in validation", f"kept epoch {metrics['kept_epoch']}"):
        assert words in printed
        assert words in page
    assert "What the image encoder adds" in page


def test_a_run_without_its_encoder_says_so(cli, results, tmp_path):
    printed = cli(*small.words("convhawkes"), "trainer.max_epochs=1", f"out={tmp_path}")
    assert results(tmp_path)["networks"] == {"encoder": {"kept": False, "gain": None}}
    page = (tmp_path / "fit.html").read_text()
    for words in ("The image encoder was left out", "it reached trainer.max_epochs=1"):
        assert words in printed
        assert words in page
    assert "encoder adds" not in page


@pytest.mark.parametrize(("model", "optimizer"), [("rmtpp", "auto"), ("network", "em")])
def test_adam_and_em_log_every_iteration(cli, no_pictures, tmp_path, model, optimizer):
    cli(*small.words(model), *BRIEFLY, f"optimizer={optimizer}", "logger=csv", f"out={tmp_path}")
    logged = pd.read_csv(tmp_path / "csv" / "version_0" / "metrics.csv")
    assert logged.dropna(subset="train/step_loss").step.tolist() == list(range(6))
    assert logged.dropna(subset="val/nll").step.tolist() == [0, 3, 6]
    assert not list(tmp_path.glob("events.out*"))


def test_several_loggers_at_once_for_each_job_of_a_sweep(fork, data, results, tmp_path):
    """In a process of its own, as both libraries keep global state."""

    def work():
        import mlflow

        from convhawkes.cli import main

        loggers = "logger=[tensorboard,csv,mlflow,wandb]"
        main(["train", "-m", "model=hpp", "seed=0,1", *data, *BRIEFLY, loggers, f"out={tmp_path}"])
        client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
        runs = client.search_runs([client.get_experiment_by_name("convhawkes").experiment_id])
        found = {r.data.params["seed"]: [r.info.status, r.data.metrics["test/nll"]] for r in runs}
        (tmp_path / "found.json").write_text(json.dumps(found))

    local = {"MLFLOW_TRACKING_URI": "", "MLFLOW_DISABLE_TELEMETRY": "true", "WANDB_MODE": "offline"}
    local |= {f"WANDB_{name}_DIR": str(tmp_path / name) for name in ("CONFIG", "CACHE", "DATA")}
    status, printed = fork(work, **local, WANDB_ERROR_REPORTING="false").wait()
    assert status == 0, printed
    found = json.loads((tmp_path / "found.json").read_text())
    for job in "01":
        run = tmp_path / job
        assert found[job] == ["FINISHED", pytest.approx(results(run)["test"]["nll"])]
        (offline,) = run.glob("wandb/offline-run-*/run-*.wandb")
        assert b"best/val_nll" in offline.read_bytes()
        assert list(run.glob("wandb/offline-run-*/files/media/images/intensity*"))
        assert list(run.glob("events.out*"))
        assert list(run.glob("csv/*/metrics.csv"))
    assert len(list(tmp_path.glob("mlflow-artifacts/*/artifacts/intensity/*.png"))) == 2


def test_a_loggers_prefix_is_used(fork, data, tmp_path):
    def work():
        import mlflow

        from convhawkes.cli import main

        prefixes = "+logger.tensorboard.prefix=trial", "+logger.mlflow.prefix=trial"
        loggers = "logger=[tensorboard,mlflow]", *prefixes
        main(["train", "model=hpp", *data, *BRIEFLY, *loggers, f"out={tmp_path}/run"])
        client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
        (run,) = client.search_runs([client.get_experiment_by_name("convhawkes").experiment_id])
        assert "trial-val/nll" in run.data.metrics

    status, printed = fork(work, MLFLOW_TRACKING_URI="", MLFLOW_DISABLE_TELEMETRY="true").wait()
    assert status == 0, printed
    assert "trial-val/nll" in EventAccumulator(str(tmp_path / "run")).Reload().Tags()["scalars"]
