import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import convhawkes
from convhawkes import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.families.network import example
from convhawkes.forecasting.forecaster import untrained
from convhawkes.forecasting.stats.laplace import Uncertainty

TABLE = example.example_table(0, days=60).query("node in ['Market', 'Mill', 'Station']")


def started(table=TABLE, model=None, data=None, **settings):
    model, data = {"name": "network", **(model or {})}, {"crs": "planar", **(data or {})}
    return untrained(TrainSettings.parse({"model": model, "data": data, **settings}), table)


def fitted(*arguments, **settings):
    forecaster = started(*arguments, **settings)
    forecaster.model.maximise(forecaster.batch("train"))
    return forecaster


@pytest.fixture(scope="module")
def model():
    return fitted()


def write_polygons(path, names):
    polygons = example.polygons()
    features = [
        {
            "type": "Feature",
            "properties": {"name": names[node]},
            "geometry": json.loads(shapely.to_geojson(shape)),
        }
        for node, shape in zip(polygons.names, polygons.shapes, strict=True)
        if node in names
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


def test_every_verb_runs_on_the_simulated_town(cli, tmp_path):
    printed = cli("train", "model=network", f"out={tmp_path}/fit")
    assert "simulated" in printed and printed.rstrip().endswith("fit.html")
    assert "data:image/png" in (tmp_path / "fit/fit.html").read_text()
    checkpoint = f"checkpoint={tmp_path}/fit/best.ckpt"
    metrics = json.loads((tmp_path / "fit/metrics.json").read_text())
    assert 0.3 < metrics["parameters"]["spectral_radius"] < 0.7
    assert (tmp_path / "fit/network.png").exists()

    cli("evaluate", checkpoint, f"out={tmp_path}/report")
    again = json.loads((tmp_path / "report/metrics.json").read_text())["test"]
    assert again["nll"] == pytest.approx(metrics["test"]["nll"])
    assert again["time_rescaling"]["p_value"] > 0.01
    assert "spectral_radius" in (tmp_path / "report/report.html").read_text()

    cli("forecast", checkpoint, "horizon=10", f"out={tmp_path}/forecast")
    total = json.loads((tmp_path / "forecast/forecast.json").read_text())["total"]
    table = pd.read_csv(tmp_path / "forecast/forecast.csv")
    assert total["q05"] < total["mean"] == pytest.approx(table["mean"].sum(), rel=1e-5)
    assert len(json.loads((tmp_path / "forecast/forecast.geojson").read_text())["features"]) == 9

    cli("intervene", checkpoint, "horizon=10", "refits=0", f"out={tmp_path}/plan")
    plan = json.loads((tmp_path / "plan/plan.json").read_text())
    assert plan["baseline"]["count"] == pytest.approx(total["mean"])
    assert plan["total_cost"] == 9 + sum(metrics["events"].values())

    cli("simulate", checkpoint, "horizon=20", f"out={tmp_path}/future")
    future = f"data.path={tmp_path}/future/events.csv"
    cli("train", "model=network", future, "model.links=own", f"out={tmp_path}/refit")


def test_the_trainer_reaches_one_optimum_by_em_and_by_lbfgs():
    em, lbfgs = (
        convhawkes.fit(TABLE, "network", data={"crs": "planar"}, optimizer={"name": name}).metrics()
        for name in ("em", "lbfgs")
    )
    assert em["train"]["nll"] == pytest.approx(lbfgs["train"]["nll"], abs=1e-4)
    for name in ("branching", "background", "decay_per_day", "sigma_km", "bandwidth_km"):
        np.testing.assert_allclose(em["parameters"][name], lbfgs["parameters"][name], 0.01, 0.005)


def test_declustering_recovers_the_simulated_town():
    table = example.example_table(1, days=700).query("node in ['Harbour', 'Market', 'Station']")
    model = fitted(table, {"declustering": 3})
    plain = model.metrics()
    model.post_fit()
    metrics, order = (
        model.metrics(),
        [example.NODES.index(node) for node in plain["parameters"]["nodes"]],
    )
    (background, branching), found = example.true_rates(), metrics["parameters"]
    np.testing.assert_allclose(found["branching"], branching[order][:, order], atol=0.07)
    np.testing.assert_allclose(found["background"], background[order], rtol=0.2)
    assert found["decay_per_day"] == pytest.approx(example.DECAY, rel=0.15)
    assert found["sigma_km"][0] == pytest.approx(example.SIGMA_KM, rel=0.05)
    assert metrics["test"]["nll"] < plain["test"]["nll"] - 0.02


def test_the_parts_of_a_split_add_up(model):
    parts = sum(model.model(model.batch("train", part, 3)).item() for part in range(3))
    assert parts == pytest.approx(model.model(model.batch("train")).item())


def test_the_nll_follows_from_the_public_methods(model):
    start, end = model.process.catalogue.timeline.window("test")
    logs = sum(
        np.log(model.intensity(rows.time, rows.x, rows.y, node=node)).sum()
        for node, rows in TABLE.query("time >= @start").groupby("node")
    )
    nll = (model.expected_count(start, end) - logs) / model.size("test")
    assert model.metrics()["test"]["nll"] == pytest.approx(nll)


@pytest.mark.parametrize("kernel", ["two_width", "power_law"])
def test_expected_count_integrates_the_intensity(kernel):
    model, middles = started(model={"kernel": kernel}), (np.arange(24) + 0.5) / 24
    first, second = TABLE.time.iloc[100:102]
    start, end = np.interp([0.1, 0.9], [0, 1], [first, second])
    t, x, y = np.meshgrid(start + (end - start) * middles[2::4], 2 + 2 * middles, 2.5 + middles)
    integral = model.intensity(t, x, y, node="Market").mean() * 2 * (end - start)
    in_box = model.expected_count(start, end, [2, 2.5, 4, 3.5], node="Market")
    assert in_box == pytest.approx(integral, rel=0.01)
    halves = [shapely.Polygon([(2, 2.5), (4, 3.5), corner]) for corner in ((2, 3.5), (4, 2.5))]
    assert sum(
        model.expected_count(start, end, half, node="Market") for half in halves
    ) == pytest.approx(in_box, rel=1e-4)
    assert model.expected_count(10, 30, [-1e4, -1e4, 1e4, 1e4]) == pytest.approx(
        model.expected_count(10, 30)
    )


def test_simulated_events_fall_where_their_own_intensity_says():
    model = fitted(model={"declustering": 1}, data={"bounds": [-5, -5, 12, 12]})
    model.post_fit()
    laplace = (
        model.uncertainty().laplace
    )  # narrowed to nothing, as the intensity is that of the fit
    narrowed = replace(laplace, deviations=0 * laplace.deviations, scatter=0 * laplace.scatter)
    model.stored_uncertainty = Uncertainty(narrowed)
    future = model.simulate(1500, seed=3)
    assert future.equals(model.simulate(1500, seed=3))
    model.use_events(pd.concat([TABLE, future.drop(columns="crs")]))
    for node, east in ("Market", 3.0), ("Mill", 1.0), ("Station", 4.7):
        count = len(future.query("node == @node and x < @east and y < 3.2"))
        expected = model.expected_count(60, 1560, [-5, -5, east, 3.2], node=node)
        # The future has a level of its own.
        expected *= (future["node"] == node).sum() / model.expected_count(60, 1560, node=node)
        assert abs(count - expected) < 4 * expected**0.5


def test_without_coordinates_the_model_is_one_of_time_alone():
    bare = fitted(TABLE[["time", "node"]])
    ignoring = fitted(TABLE.assign(x=TABLE.x.where(TABLE.x > 2)), {"kernel": "none"})
    assert bare.metrics()["test"] == pytest.approx(ignoring.metrics()["test"])
    assert list(bare.simulate(5)) == list(ignoring.simulate(5)) == ["time", "node"]
    t = np.linspace(20, 30, 20_001)
    assert bare.intensity(t).mean() * 10 == pytest.approx(bare.expected_count(20, 30), rel=1e-3)
    with pytest.raises(InputError, match="time alone"):
        bare.intensity(20, 3, 3)


def test_a_checkpoint_without_events_holds_none_and_takes_them_back(model, tmp_path):
    convhawkes.save(model, tmp_path / "bare.ckpt", events=False)
    content = (tmp_path / "bare.ckpt").read_bytes()
    assert not any(x.tobytes() in content for x in TABLE.x.to_numpy())
    with pytest.raises(InputError, match="events=FILE"):
        convhawkes.load(tmp_path / "bare.ckpt").forecast(5)
    restored = convhawkes.load(tmp_path / "bare.ckpt", events=TABLE)
    assert restored.intensity(55, 3, 3) == pytest.approx(model.intensity(55, 3, 3), rel=1e-3)
    recent = convhawkes.load(tmp_path / "bare.ckpt", events=TABLE.tail(20))
    assert not recent.holds_training_data()
    assert np.isfinite(recent.metrics()["test"]["nll"]) and len(recent.simulate(5))


def test_unlabelled_events_are_counted_and_a_late_node_is_possible():
    table = TABLE.copy()
    table.loc[table.index[:4], "node"], table.loc[table.index[-1], "node"] = None, "Newtown"
    metrics = fitted(table).metrics()
    assert metrics["dropped"] == {"without a node": 4}
    assert np.isfinite(metrics["test"]["nll"])
    with pytest.raises(InputError, match=r"data\.columns\.node"):
        started(TABLE.drop(columns="node"))


def test_polygons_find_their_nodes_or_label_the_events(tmp_path):
    areas = write_polygons(tmp_path / "a.geojson", {"Market": "MARKET", "Station": "Stn"})
    shapes = started(data={"areas": areas}).areas.shapes()
    assert {node: shape.bounds for node, shape in shapes.items()} == {
        "Market": (2, 2, 4, 4),
        "Station": (4, 2, 6, 4),
    }
    metrics = started(TABLE.drop(columns="node"), data={"areas": areas}).metrics()
    inside = len(TABLE.query("2 < x < 6 and 2 < y < 4"))
    assert metrics["parameters"]["nodes"] == ["MARKET", "Stn"]
    assert metrics["dropped"] == {"outside data.areas": len(TABLE) - inside}


def test_a_table_of_links_masks_the_others(tmp_path):
    (tmp_path / "links.csv").write_text("From,To\nmarket,Mill\n")
    parameters = fitted(model={"links": str(tmp_path / "links.csv")}).metrics()["parameters"]
    assert (np.array(parameters["branching"]) > 0).tolist() == [[1, 0, 0], [1, 1, 0], [0, 0, 1]]


def test_an_unstable_fit_is_reported(cli, caplog, tmp_path):
    time = np.log(np.arange(1, 300)) + np.random.default_rng(0).uniform(0, 1e-3, 299)
    growing = fitted(pd.DataFrame({"time": time, "node": "<b>$x^$"}))
    growing.post_fit()
    assert "unstable" in caplog.text
    convhawkes.save(growing, tmp_path / "model.ckpt")
    assert "unstable" in cli("evaluate", f"checkpoint={tmp_path}/model.ckpt", f"out={tmp_path}")
    report = (tmp_path / "report.html").read_text()
    assert "unstable" in report and "<b>" not in report
    with pytest.raises(InputError, match="simulated_events"):
        growing.forecast(25)
    with pytest.raises(InputError, match="explodes"):
        growing.simulate(7)
    cli(
        "forecast",
        f"checkpoint={tmp_path}/model.ckpt",
        "horizon=0.1",
        "paths=5",
        f"out={tmp_path}/next",
    )
    assert "unstable" in json.loads((tmp_path / "next/forecast.json").read_text())["warnings"][0]


@pytest.mark.parametrize("limit", [{"nodes": 2}, {"table_values": 3000}])
def test_too_many_nodes_are_refused(limit):
    with pytest.raises(InputError, match=f"limits.{next(iter(limit))}"):
        started(limits=limit)
