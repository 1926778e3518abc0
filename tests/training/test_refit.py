"""final.ckpt, a run's folder as a checkpoint, and fine-tuning: all that starts from a best.ckpt."""

import json

import pandas as pd
import pytest
import torch

import convhawkes
from convhawkes.cli import main
from convhawkes.families.point.example import example_table
from convhawkes.forecasting.checkpoints.storage import read_checkpoint
from convhawkes.training.fine_tuning import take_weights
from tests.training import small

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(scope="module")
def run(events, data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("refit")
    main(["train", "model=hawkes", *data, "data.bounds=[0,0,50,50]", f"out={folder}"])
    return folder


def test_the_refit_reaches_the_fit_to_every_event(run, events):
    final, best = (convhawkes.load(run / name) for name in ("final.ckpt", "best.ckpt"))
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["seconds"]["refit"] > 0
    assert metrics["parameters"] == best.metrics()["parameters"]
    assert final.metrics()["events"] == {"train": len(pd.read_csv(events)), "val": 0, "test": 0}

    from convhawkes.training.fitting import train

    train(cold := best.with_all_data())
    for name in ("branching_ratio", "decay_per_day"):
        assert final.summary()[name] == pytest.approx(cold.summary()[name], rel=1e-3)
        assert final.summary()[name] != pytest.approx(best.summary()[name], rel=1e-3)
    assert not (run / "refit.ckpt").exists()


def test_an_encoder_gets_only_its_useful_iterations(cli, tmp_path):
    words = *small.words("convhawkes"), "optimizer.steps=10", "trainer.max_epochs=1"
    words += "model.response=false", "model.gate=false"
    assert f"forecast checkpoint={tmp_path}/final.ckpt" in cli(*words, f"out={tmp_path}")
    best, final = (read_checkpoint(tmp_path / name) for name in ("best.ckpt", "final.ckpt"))
    assert final["optimizer_states"][0]["state"][0]["n_iter"] == 10
    weights = [
        torch.cat([w.flatten() for name, w in file["state_dict"].items() if "encoder" in name])
        for file in (best, final)
    ]
    assert 0 < (weights[1] - weights[0]).norm() < 0.5 * weights[0].norm()


def test_a_folder_gives_each_verb_its_file(run, events, cli, refusal, tmp_path):
    assert convhawkes.load(run).size("test") == 0
    brief = f"checkpoint={run}", "paths=5"
    assert "final.ckpt" in cli("forecast", *brief, "horizon=1", f"out={tmp_path}/f")
    assert "best.ckpt" in cli("evaluate", *brief, f"out={tmp_path}/e")
    final = f"checkpoint={run}/final.ckpt"
    assert "held out" in refusal("evaluate", final, f"out={tmp_path}/no")
    assert "held out" in refusal("evaluate", final, f"events={events}", f"out={tmp_path}/no")
    assert "has no best.ckpt" in refusal("export", f"checkpoint={tmp_path}")

    table = pd.read_csv(events)
    pd.concat([table, table[:30].assign(time=table.time[:30] + 101)]).to_csv(
        tmp_path / "more.csv", index=False
    )
    cli("evaluate", final, f"events={tmp_path}/more.csv", "paths=5", f"out={tmp_path}/later")
    assert json.loads((tmp_path / "later" / "metrics.json").read_text())["events"]["test"] == 30


def test_training_on_leaves_no_stale_final_checkpoint(cli, data, tmp_path):
    cli("train", "model=hawkes", *data, "trainer.max_epochs=1", f"out={tmp_path}")
    assert (tmp_path / "final.ckpt").exists()
    printed = cli("train", f"resume={tmp_path}", "trainer.max_epochs=2", "refit=false")
    assert f"forecast checkpoint={tmp_path}/best.ckpt" in printed
    assert convhawkes.load(tmp_path).size("test") > 0


def test_fine_tuning_starts_from_the_weights(run, cli, refusal, tmp_path):
    example_table(1)[:300].to_csv(tmp_path / "elsewhere.csv", index=False)
    words = "train", f"init_from={run}", f"data.path={tmp_path}/elsewhere.csv", "data.crs=planar"
    cli(*words, "model=hawkes", "trainer.max_epochs=0", "raster.size=8", f"out={tmp_path}/new")
    old, new = (convhawkes.load(folder / "best.ckpt") for folder in (run, tmp_path / "new"))
    assert new.summary()["sigma_km"] == old.summary()["sigma_km"]
    assert sum(new.metrics()["events"].values()) == 300
    assert "Add model=hawkes" in refusal(*words, "model=hpp", f"out={tmp_path}/other")
    assert not (tmp_path / "other").exists()


def test_weights_of_another_shape_start_afresh_and_fixed_ones_stay(caplog):
    def road(cell_km, **options):
        settings = small.source("road") | small.BRIEFLY | {"roads": {"cell_km": cell_km}}
        return convhawkes.fit(model={"name": "road", **options}, **settings, trainer=epochs)

    epochs = {"max_epochs": 1}
    old = road(1.0)
    epochs = {"max_epochs": 0}
    new = road(0.75, shrinkage=7.0)
    with caplog.at_level("INFO"):
        take_weights(new, old)
    assert "start afresh" in caplog.text
    assert "baseline.departures" in caplog.text
    assert new.model.log_branching == old.model.log_branching
    assert new.summary()["shrinkage"] == pytest.approx(7.0)
