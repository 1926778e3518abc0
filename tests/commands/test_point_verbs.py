"""train, evaluate, forecast, simulate, export and compare, through the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from pyproj import Transformer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import convhawkes
from convhawkes.cli import main
from tests import toys

HOT_SPOT = (10.3, 50.6)


def write_raster(path, values):
    transform = rasterio.transform.from_bounds(9.9, 49.9, 11.1, 51.1, *values.shape)
    with rasterio.open(
        path, "w", "GTiff", *values.shape, 1, "EPSG:4326", transform, "float32"
    ) as file:
        file.write(values.astype("float32"), 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Dated lon/lat events with one hot spot, a raster, and two runs."""
    folder, rng = tmp_path_factory.mktemp("verbs"), np.random.default_rng(0)
    t, x, y = toys.clustered(rng, 300, 200, 100).T
    t = np.r_[t, rng.uniform(190, 200, 40)]
    places = np.r_[np.c_[10 + x / 100, 50 + y / 100], rng.normal(HOT_SPOT, 0.005, (40, 2))]
    when = pd.Timestamp("2020-01-01") + pd.to_timedelta(t, "D").round("s")
    table = pd.DataFrame({"when": when, "lon": places[:, 0], "lat": places[:, 1]})
    table.to_csv(folder / "<b>.csv", index=False)
    write_raster(folder / "land.tif", rng.normal(size=(12, 12)))
    for name in ("convhawkes", "hpp"):
        main(
            [
                "train",
                *data(folder),
                f"model={name}",
                f"out={folder / name}",
                "trainer.max_epochs=2",
                *["model.gate=false"] * (name == "convhawkes"),  # the raster is noise
            ]
        )
    return folder


def data(folder):
    events = [
        f"data.path={folder / '<b>.csv'}",
        "data.columns.time=when",
        "data.bounds=[10,50,11,51]",
    ]
    return [*events, f"raster.paths=[{folder / 'land.tif'}]", "raster.size=30"]


def best(folder, name="convhawkes"):
    return folder / name / "best.ckpt"


def test_train_fills_its_folder(folder):
    run = folder / "convhawkes"
    metrics = json.loads((run / "metrics.json").read_text())
    assert {"best.ckpt", "last.ckpt", "config.yaml", "effect.png"} <= {
        f.name for f in run.iterdir()
    }
    assert {"background_rate", "branching_ratio", "decay_per_day", "sigma_km"} == set(
        metrics["intervals"]
    )
    assert set(metrics["intervals"]) < set(metrics["parameters"])
    assert metrics["test"].keys() == {"nll", "nmae"}
    assert metrics["seconds"]["fit"] > 0
    board = EventAccumulator(str(run)).Reload()
    assert {"train/nll", "val/nll", "parameters/branching_ratio"} <= set(board.Tags()["scalars"])
    assert {"input", "effect", "intensity"} <= set(board.Tags()["images"])
    assert min(e.value for e in board.Scalars("val/nll")) == pytest.approx(metrics["val"]["nll"])


def test_it_is_a_lightning_checkpoint_too(folder):
    module = convhawkes.ConvHawkesModule.load_from_checkpoint(best(folder))
    period = "2020-03-01", "2020-04-01"
    assert module.forecaster.expected_count(*period) == convhawkes.load(
        best(folder)
    ).expected_count(*period)


def test_forecast_files_agree_and_lie_in_the_right_place(cli, folder, tmp_path):
    cli("forecast", f"checkpoint={best(folder)}", "horizon=5", f"out={tmp_path}")
    total = json.loads((tmp_path / "forecast.json").read_text())["total"]
    table = pd.read_csv(tmp_path / "forecast.csv")
    with rasterio.open(tmp_path / "forecast.tif") as file:
        mean, names = file.read(1), file.descriptions
        top = file.xy(*np.unravel_index(mean.argmax(), mean.shape))
        top = Transformer.from_crs(file.crs, 4326, always_xy=True).transform(*top)
    assert names == ("mean", "q05", "q50", "q95", "probability")
    assert total["q05"] < total["mean"] < total["q95"]
    assert [mean.sum(), table["mean"].sum()] == pytest.approx([total["mean"]] * 2, rel=1e-5)
    assert top == pytest.approx(HOT_SPOT, abs=0.04)
    assert table.loc[0, ["x", "y"]].tolist() == pytest.approx(top)


def test_new_events_and_images_need_no_refit(folder, tmp_path):
    table = pd.read_csv(folder / "<b>.csv")
    burst = pd.DataFrame(
        {"when": "2020-07-25 12:00:00", "lon": np.linspace(10.8, 10.81, 30), "lat": 50.2}
    )
    old, new = (
        convhawkes.load(best(folder)),
        convhawkes.load(best(folder), pd.concat([table, burst])),
    )
    assert new.intensity("2020-07-26", 10.8, 50.2) > 50 * old.intensity("2020-07-26", 10.8, 50.2)
    assert new.intensity("2020-05-01", 10.5, 50.5) == pytest.approx(
        old.intensity("2020-05-01", 10.5, 50.5)
    )
    assert new.simulate(3)["time"].min() >= pd.Timestamp("2020-07-25 12:00")

    write_raster(tmp_path / "land.tif", np.linspace(-3, 3, 144).reshape(12, 12))
    same, other = (convhawkes.load(best(folder), images=f / "land.tif") for f in (folder, tmp_path))
    period = "2020-07-01", "2020-07-20"
    assert (
        same.expected_count(*period) == old.expected_count(*period) != other.expected_count(*period)
    )


def test_train_reads_what_simulate_writes(cli, folder, tmp_path):
    for name in "ab":
        cli(
            "simulate",
            f"checkpoint={best(folder)}",
            "horizon=30",
            "seed=4",
            f"out={tmp_path / name}",
        )
    events = tmp_path / "a" / "events.csv"
    assert events.read_text() == (tmp_path / "b" / "events.csv").read_text()
    cli("train", "model=hpp", f"data.path={events}", f"out={tmp_path / 'again'}")
    counted = json.loads((tmp_path / "again" / "metrics.json").read_text())["events"]
    assert sum(counted.values()) == len(pd.read_csv(events))


def test_evaluate_ranks_and_reports(cli, folder, tmp_path):
    cli(
        "evaluate",
        f"checkpoint=[{best(folder, 'hpp')},{best(folder)}]",
        "paths=20",
        f"out={tmp_path}",
    )
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    (first, second), page = metrics["ranking"], (tmp_path / "report.html").read_text()
    assert (first["model"], second["model"]) == ("convhawkes", "hpp")
    assert first["nll"] == pytest.approx(metrics["test"]["nll"])
    assert second["nll"] == pytest.approx(metrics["test"]["hpp"]["nll"])
    assert 0 < second["low"] < second["high"]
    assert {"nll_time", "time_rescaling", "number_test", "caught"} <= metrics["test"].keys()
    skill = metrics["verdict"][0]
    assert page.index(skill["evidence"]) < page.index("Ranking")
    assert page.count("data:image/png") >= 8
    assert "<b>" not in page
    assert "&lt;b&gt;.csv" in page
    assert len(pd.read_csv(tmp_path / "event_scores.csv")) == sum(metrics["events"].values())


@pytest.mark.parametrize(
    ("change", "unlike"),
    [
        ({"bounds": [10, 50, 11, 52]}, "regions"),
        ({"resolution": {"km": 3}}, "resolutions"),
        ({"test_start": "2020-07-10"}, "test periods"),
    ],
)
def test_evaluate_refuses_unlike_runs(refusal, folder, tmp_path, change, unlike):
    settings = {"columns": {"time": "when"}, "bounds": [10, 50, 11, 51]} | change
    convhawkes.save(
        convhawkes.fit(folder / "<b>.csv", "hpp", data=settings), tmp_path / "other.ckpt"
    )
    assert unlike in refusal("evaluate", f"checkpoint=[{best(folder)},{tmp_path / 'other.ckpt'}]")


def test_export_leaves_the_events_out(cli, folder, tmp_path, caplog):
    cli("export", f"checkpoint={best(folder)}", f"out={tmp_path}")
    whole, bare = convhawkes.load(best(folder)), tmp_path / "model.ckpt"
    assert whole.catalogue.events.x[:1].tobytes() in best(folder).read_bytes()
    assert whole.catalogue.events.x[:1].tobytes() not in bare.read_bytes()
    refilled = convhawkes.load(bare, events=folder / "<b>.csv")
    ours, theirs = (model.forecast(3, paths=50).total for model in (refilled, whole))
    assert ours == pytest.approx(theirs, rel=1e-3)  # its scales are rounded to four digits
    assert "holds no events" in cli(
        "forecast", f"checkpoint={bare}", "horizon=3", f"out={tmp_path}"
    )


@pytest.mark.parametrize(
    ("experiment", "variants"),
    [
        ("paper_models", 6),
        ("paper_images", 2),
        ("paper_sensitivity", 13),
        ("multiscale_ablation", 7),
        ("history_networks", 4),
    ],
)
def test_each_comparison_ends_in_a_table(cli, folder, tmp_path, experiment, variants):
    quick = "compare.seeds=1", "trainer.max_epochs=1", "optimizer.steps=2"
    printed = cli("compare", f"experiment={experiment}", *data(folder), *quick, f"out={tmp_path}")
    table = pd.read_csv(tmp_path / "table.csv")
    assert len(table) == variants
    np.testing.assert_allclose(table["gain"], table["test_nll"][0] - table["test_nll"], atol=1e-12)
    assert table["variant"].iloc[-1] in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train data.path=absent.csv", "absent.csv"),
        ("train model.laiers=2", "no setting model.laiers"),
        ("train model=hawks", "Choose from"),
        ("train raster.size=many", "raster.size=many"),
        ("train raster.size=100000", "limits.grid_pixels"),
        ("train model.temporal=weibull", "exponential, power_law, rayleigh"),
        ("train model.encoder.layers=0", "model.encoder.layers=0"),
        ("train model.basis=gaussian model.spatial=uniform", "model.basis=pixel"),
        ("train resume=nowhere", "config.yaml"),
        ("forecast checkpoint=absent.ckpt horizon=1", "no checkpoint file"),
        ("forecast checkpoint=absent.ckpt", "horizon is required"),
        ("compare", "Nothing to compare"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(
    refusal, tmp_path, monkeypatch, words, message
):
    monkeypatch.chdir(tmp_path)
    assert message in refusal(*words.split())
    assert not list(Path().glob("*/*"))
