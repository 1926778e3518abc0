"""Raster selection is a stage of training: logged, run once, and kept on resuming."""

import os
import signal

import lightning
import pandas as pd
import pytest

import convhawkes
from convhawkes.cli import main
from convhawkes.families.point.raster_selection import selection
from tests.training.test_distributed import on_two_ranks

pytestmark = pytest.mark.usefixtures("no_pictures")

WORDS = "train", "data.end=200", "raster.size=12", "optimizer.steps=2", "trainer.max_epochs=2"


@pytest.fixture
def selections(monkeypatch, tmp_path):
    """The rank of the process behind each selection so far, whichever process that was."""
    record, announce = tmp_path / "selections", selection._announce
    record.touch()

    def recorded(*given):
        with record.open("a") as file:
            file.write(os.environ.get("LOCAL_RANK", "0"))
        announce(*given)

    monkeypatch.setattr(selection, "_announce", recorded)
    return record.read_text


def test_it_is_logged_and_runs_once_for_the_fit_and_once_for_the_refit(fork, selections, tmp_path):
    ranks = on_two_ranks(fork, [*WORDS, "logger=csv", "trainer=ddp", f"out={tmp_path}/run"])
    assert [status for status, _ in ranks] == [0, 0], ranks
    assert selections() == "00"
    logged = pd.read_csv(tmp_path / "run" / "csv" / "version_0" / "metrics.csv").iloc[0]
    chosen = convhawkes.load(tmp_path / "run" / "best.ckpt").covariates
    assert logged["raster_selection/curves"] == len(chosen.curves) > 0
    assert logged["raster_selection/encoder_kept"] == chosen.encoded


def test_a_resumed_fit_or_refit_does_not_select_again(fork, cli, selections, tmp_path):
    def stopped_in_the_refit():
        def stop(module, *_):
            if not module.forecaster.size("val"):
                signal.raise_signal(signal.SIGTERM)

        convhawkes.ConvHawkesModule.on_train_batch_start = stop
        main([*WORDS, f"out={tmp_path}/run"])

    assert fork(stopped_in_the_refit).wait()[0] == 143
    assert (tmp_path / "run" / "refit.ckpt").exists()
    assert selections() == "00"
    cli("train", f"resume={tmp_path}/run")
    assert (tmp_path / "run" / "final.ckpt").exists()
    assert selections() == "00"


def test_it_waits_for_the_trainer_and_keeps_weights_that_were_set(selections):
    data = convhawkes.EventDataModule(data={"end": 200}, raster={"size": 12})
    module = convhawkes.ConvHawkesModule.from_data(data)
    model = module.model
    assert selections() == ""
    model.log_background.data.fill_(0.123)
    lightning.Trainer(max_epochs=0, logger=False, enable_checkpointing=False).fit(module)
    assert selections() == "0"
    assert module.model is model
    assert model.domain.covariates.curves
    assert model.log_background.item() == 0.123
    assert model.log_effect.item() != 0  # the pilot's
