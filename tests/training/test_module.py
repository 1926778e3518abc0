"""The modules under a user's own Trainer."""

import shutil

import lightning
import lightning as L
import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import convhawkes
from convhawkes import ConvHawkesModule, EventDataModule, InputError
from convhawkes.families import MODEL_NAMES
from tests.training import small

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")

PLANAR = {"data": {"crs": "planar", "bounds": [0, 0, 50, 50]}, "raster": {"size": 8}}


def trainer(**options):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_model_summary": False}
    return L.Trainer(**quiet | {"enable_progress_bar": False, "max_epochs": 1} | options)


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_an_own_trainer_reaches_the_result_of_fit(model, tmp_path):
    data = EventDataModule(**small.source(model))
    module = ConvHawkesModule.from_data(data, model=model, **small.BRIEFLY)
    saving = ModelCheckpoint(monitor="val/nll")
    own = L.Trainer(
        max_epochs=2, logger=CSVLogger(tmp_path), callbacks=[EarlyStopping("val/nll"), saving]
    )
    own.fit(module, datamodule=data)
    (scores,) = own.test(module, datamodule=data)

    settings = small.source(model) | small.BRIEFLY
    expected = convhawkes.fit(model=model, trainer={"max_epochs": 2}, **settings).metrics()["test"]
    name = "nll_time" if model == "rmtpp" else "nll"
    assert scores[f"test/{name}"] == pytest.approx(expected[name], rel=1e-6)
    assert np.isfinite(scores["test/nll"])
    logged = pd.read_csv(tmp_path / "lightning_logs" / "version_0" / "metrics.csv")
    assert logged[["train/nll", "val/nll", "test/nll"]].count().tolist() == [3, 3, 1]  # from step 0
    assert module.hparams["model.name"] == model
    assert convhawkes.load(saving.best_model_path).forecast(1, paths=5).total["mean"] > 0


def test_a_fit_ends_at_its_best_epoch(tmp_path):
    data = EventDataModule(**small.source("dmpp"))
    module = ConvHawkesModule.from_data(data, {"name": "dmpp", "weight_decay": 0.001})
    saving = ModelCheckpoint(tmp_path, monitor="val/nll")
    own = trainer(max_epochs=3, callbacks=[saving], enable_checkpointing=True)
    own.fit(module, datamodule=data)
    assert own.callback_metrics["val/nll"] > saving.best_model_score + 1e-3
    (scores,) = own.validate(module, datamodule=data)
    assert scores == {"val/nll": pytest.approx(float(saving.best_model_score))}


def test_a_fit_is_finished_and_a_checkpoint_is_tested_as_it_was_saved(tmp_path):
    data = EventDataModule(**small.source("network"))
    module = ConvHawkesModule.from_data(
        data, {"name": "network", "declustering": 1}, **small.BRIEFLY
    )
    saving = ModelCheckpoint(tmp_path)
    own = trainer(callbacks=[saving], enable_checkpointing=True)
    own.fit(module, datamodule=data)
    own.save_checkpoint(tmp_path / "finished.ckpt")
    scores = []
    for path in (saving.best_model_path, tmp_path / "finished.ckpt"):
        scores.append(own.test(module, datamodule=data, ckpt_path=path)[0]["test/nll"])
        assert scores[-1] == pytest.approx(convhawkes.load(path).metrics()["test"]["nll"])
    assert scores[0] != pytest.approx(scores[1])


@pytest.fixture(scope="module")
def saved(events, tmp_path_factory):
    """A Hawkes model, two iterations into its fit."""
    data = EventDataModule(events, **PLANAR)
    own = trainer()
    own.fit(ConvHawkesModule.from_data(data, "hawkes", optimizer={"steps": 2}), datamodule=data)
    own.save_checkpoint(path := tmp_path_factory.mktemp("own") / "own.ckpt")
    return path


@pytest.mark.parametrize(
    "place", [None, "cpu", torch.device("cpu"), {"cuda:0": "cpu"}, lambda storage, _: storage]
)
def test_a_loaded_module_trains_further(saved, place):
    module = ConvHawkesModule.load_from_checkpoint(saved, map_location=place)
    before = module.forecaster.metrics()["train"]["nll"]
    assert before == convhawkes.load(saved).metrics()["train"]["nll"]
    trainer().fit(module)
    assert module.forecaster.metrics()["train"]["nll"] < before - 1e-3


def test_another_data_module_is_used(saved, events):
    table = pd.read_csv(events)
    early = EventDataModule(table[:-20], horizon=2, **PLANAR)
    module = ConvHawkesModule.load_from_checkpoint(saved)
    expected = convhawkes.load(saved, events=table[:-20])
    (scores,) = trainer().test(module, datamodule=early)
    assert scores["test/nll"] == pytest.approx(expected.metrics()["test"]["nll"])
    (forecast,) = trainer().predict(module, datamodule=early)
    assert forecast["total"] == expected.forecast(2).total

    west = EventDataModule(table[table.x < 25], data={"crs": "planar"}, raster={"size": 8})
    with pytest.raises(InputError, match="in its events only"):
        trainer().test(module, datamodule=west)
    trainer(max_epochs=0).fit(module, datamodule=west)
    assert sum(module.forecaster.metrics()["events"].values()) == (table.x < 25).sum()
    assert module.forecaster.summary()["sigma_km"] == expected.summary()["sigma_km"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": "bf16-mixed"}, "three digits"),
        ({"precision": "16-true"}, "three digits"),
        ({"gradient_clip_val": 1.0}, "alters the gradient"),
        ({"accumulate_grad_batches": 2}, "alters the gradient"),
        ({"overfit_batches": 1}, "training batches as val/nll"),
    ],
)
def test_a_trainer_that_would_give_wrong_numbers_is_refused(saved, options, message):
    with pytest.raises(InputError, match=message):
        trainer(**options).fit(ConvHawkesModule.load_from_checkpoint(saved))


def test_another_runs_hpc_checkpoint_is_refused(saved, events, tmp_path, monkeypatch):
    shutil.copy(saved, tmp_path / "hpc_ckpt_1.ckpt")
    for name in ("PROCID", "LOCALID", "NODEID"):
        monkeypatch.setenv(f"SLURM_{name}", "0")
    monkeypatch.setenv("SLURM_NTASKS", "1")
    module = ConvHawkesModule.from_data(EventDataModule(events, **PLANAR), "hawkes", seed=1)
    with pytest.raises(InputError, match="another run's"):
        trainer(default_root_dir=tmp_path).fit(module)


def test_apples_gpu_is_refused_with_the_reason(saved, refusal):
    assert "no float64" in refusal("forecast", f"checkpoint={saved}", "horizon=1", "device=mps")
    assert "no float64" in refusal("train", "trainer.accelerator=mps")


@pytest.mark.parametrize("model", ["hawkes", "district"])
def test_a_fit_leaves_torchs_generator_to_its_caller(model):
    """The caller's stream goes on, in callbacks and afterwards, and the fit depends on `seed`."""
    drawn, weights = [], []

    class Drawing(lightning.Callback):
        def on_train_epoch_end(self, *_):
            drawn.append(torch.rand(()).item())

    for seed in (1, 2):
        data = convhawkes.EventDataModule(**small.source(model))
        module = convhawkes.ConvHawkesModule.from_data(data, model, **small.BRIEFLY)
        torch.manual_seed(seed)
        quiet = {"logger": False, "enable_checkpointing": False}
        lightning.Trainer(max_epochs=2, callbacks=[Drawing()], **quiet).fit(module)
        drawn.append(torch.rand(()).item())
        weights.append(torch.cat([w.flatten() for w in module.parameters()]))
        torch.manual_seed(seed)
        assert drawn[-3:] == [torch.rand(()).item() for _ in range(3)]
    assert torch.equal(*weights)
