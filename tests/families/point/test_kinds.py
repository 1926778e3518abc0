"""Types and features, against planted processes and the formulas written the slow way."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
import torch
from scipy.stats import norm

import convhawkes
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.surfaces.basis import box_edges
from tests import toys

SIDE, DAYS = 60, 600
DATA = toys.EXACT | {"bounds": [0, 0, SIDE, SIDE], "start": 0, "end": DAYS}
PLANTED = np.array([[0.2, 0.6], [0.0, 0.3]])  # wild sets off farm, and never the reverse
NAMES = ["wild", "farm"]
HALVES = {"west": shapely.box(0, 0, 30, 60), "east": shapely.box(30, 0, 60, 60)}


def planted(rng, immigrants=(1500, 200), matrix=PLANTED, place=None, sized=False):
    """A multitype Hawkes process. If `sized`, a herd of 40 triples the children and their reach."""
    kind = np.repeat(np.arange(len(immigrants)), immigrants)
    places = place(len(kind)) if place else rng.uniform(0, SIDE, (len(kind), 2))
    generation, events = np.c_[rng.uniform(0, DAYS, len(kind)), places, kind], []
    while len(generation):
        herd = rng.choice([2, 5, 8, 40], len(generation))
        events.append(np.c_[generation, herd])
        scale = np.where(herd > 10, 2, 2 / 3) if sized else np.ones(len(herd))
        broods = rng.poisson(matrix[generation[:, 3].astype(int)] * scale[:, None])
        parent, kind = np.divmod(np.repeat(np.arange(broods.size), broods.ravel()), len(matrix))
        steps = np.c_[rng.exponential(1.5, len(kind)), rng.normal(0, 0.5, (len(kind), 2))]
        children = (
            generation[parent, :3] + steps * np.c_[1 + 0 * kind, scale[parent], scale[parent]]
        )
        inside = ((children > 0) & (children < [DAYS, SIDE, SIDE])).all(1)
        generation = np.c_[children, kind][inside]
    table = pd.DataFrame(np.concatenate(events), columns=["time", "x", "y", "kind", "herd"])
    names = NAMES if len(matrix) == 2 else [f"k{k}" for k in range(len(matrix))]
    return table.assign(kind=np.array(names)[table.kind.astype(int)]).sort_values("time")


def fitted(table, model="multiscale", size=20, **columns):
    columns = {"type": "kind"} | columns
    return convhawkes.fit(table, model, data=DATA | {"columns": columns}, raster={"size": size})


def matrices(model):
    types = model.metrics()["types"]
    order = [types["names"].index(name) for name in NAMES]
    return (np.array(types[key])[order][:, order] for key in ("offspring", "q05", "q95"))


@pytest.fixture(scope="module")
def table():
    return planted(np.random.default_rng(0), sized=True)


@pytest.fixture(scope="module", params=["hawkes", "multiscale", "neural"])
def typed(request, table):
    return fitted(table, request.param, features=["herd"])


@pytest.mark.parametrize("name", ["hawkes", "multiscale"])
def test_planted_asymmetric_triggering_is_recovered(name):
    mean, low, high = matrices(fitted(planted(np.random.default_rng(0)), name))
    np.testing.assert_allclose(mean, PLANTED, atol=0.05)
    assert low[1, 0] == 0 < high[1, 0]
    assert low[0, 1] > 0.45


@pytest.mark.parametrize("name", ["hawkes", "multiscale"])
def test_types_that_only_share_hot_spots_do_not_set_each_other_off(name):
    rng = np.random.default_rng(1)
    towns = rng.uniform(5, 55, (12, 2))
    table = planted(
        rng, (1500, 1000), np.diag([0.4, 0.2]), lambda n: rng.normal(rng.choice(towns, n), 1.0)
    )
    mean, low, _ = matrices(fitted(table, name, size=120))
    assert low[0, 1] == low[1, 0] == 0
    np.testing.assert_allclose(mean, np.diag([0.4, 0.2]), atol=0.07)


@pytest.mark.parametrize("name", ["hawkes", "multiscale"])
def test_each_type_has_its_own_background_map(name):
    table = planted(np.random.default_rng(2), (800, 800), np.eye(2) / 5)
    table = table[(table.kind == "wild") == (table.x < 30)]
    model = fitted(table, name)
    wild = model.forecast(30, areas=HALVES, paths=50).by_type["wild"].areas.set_index("name")
    assert wild["mean"]["west"] > 8 * wild["mean"]["east"]
    assert model.metrics()["test"]["nll_type"] < 0.2  # 0.69 for constant shares


def test_a_feature_shapes_productivity_and_reach_and_has_a_held_out_worth(typed):
    feature = typed.metrics()["features"]["herd"]
    small, *_, large = feature["classes"]
    assert large["value"] == "40 or more"
    ratios = [large[key] / small[key] for key in ("productivity", "reach")]
    if typed.settings.model.name == "hawkes":  # its one width misses the furthest children
        assert ratios == [pytest.approx(2.5, abs=0.6), pytest.approx(1)]
    else:
        assert ratios == [pytest.approx(3, rel=0.3), pytest.approx(2.5, abs=0.9)]
    assert min(feature["gain"].values()) > 0.03


def test_useless_features_with_gaps_cost_next_to_nothing():
    rng = np.random.default_rng(3)
    table = planted(rng)
    table["owner"] = rng.choice(["state", "family", "firm", ""], len(table))
    table["herd"] = table.herd.mask(rng.random(len(table)) < 0.3)
    metrics = fitted(table, type=None, features=["herd", "owner"]).metrics()
    assert sum(metrics["events"].values()) == len(table)
    assert "types" not in metrics
    for feature in metrics["features"].values():
        assert abs(feature["gain"]["test"]) < 0.01
        assert feature["classes"][-1]["value"] == "missing"


@pytest.mark.parametrize("temporal", ["exponential", "power_law"])
@torch.no_grad()
def test_the_likelihood_is_the_naive_one(table, temporal):
    some = table[table.time > 400].assign(kind=lambda t: t.kind.mask(t.index % 9 == 0))
    model = fitted(some, {"name": "hawkes", "temporal": temporal}, features=["herd"])
    model.model.requires_grad_(False)
    kinds, history, (start, end) = (
        model.model.domain.kinds,
        model.history,
        model.catalogue.timeline.window("test"),
    )
    process, events = model.process(start, end), history.between(start, end)
    kernel, effect = model.model.kernel(), model.model.effect_scale.item()
    rates, sigma = kernel.lags.rates.numpy(force=True), kernel.offsets[0].sigma.numpy(force=True)
    by_herd = kinds.features[0].at(history.features[:, 0])[:, None]
    masses = (
        effect
        * kernel.lag_weights.numpy(force=True)
        * (kinds.pairs[history.type] * by_herd)[..., 0]
    )

    lag = (events.t[:, None] - history.t)[..., None]
    near = norm.pdf(events.x[:, None], history.x, sigma[0]) * norm.pdf(
        events.y[:, None], history.y, sigma[1]
    )
    by_type = np.einsum(
        "mna,mn,nka->mk", (lag > 0) * rates * np.exp(-rates * abs(lag)), near, masses
    )
    by_type += np.stack(
        [each.intensity(history[:0], events)[:, 0] for each in process.by_type()], 1
    )
    own = np.where(events.type < 0, by_type.sum(1), by_type[np.arange(len(events)), events.type])

    left = [np.exp(-rates * np.maximum(t - history.t, 0)[:, None]) for t in (start, end)]
    inside = [
        norm.cdf(SIDE, z, s) - norm.cdf(0, z, s)
        for z, s in zip((history.x, history.y), sigma, strict=True)
    ]
    due = np.einsum("na,n,nka->", left[0] - left[1], inside[0] * inside[1], masses)
    x, y = model.grid.centres()
    backgrounds = process.intensity(
        history[:0], Events.of(np.full(x.size, end), x.ravel(), y.ravel())
    )
    due += float(backgrounds.sum()) * model.grid.pixel_area * (end - start)

    scores = model.metrics()["test"]
    assert scores["nll"] == pytest.approx((due - np.log(own).sum()) / len(events), abs=1e-4)
    assert scores["nll_type"] == pytest.approx(-np.log(own / by_type.sum(1)).mean(), abs=1e-4)


@torch.no_grad()
def test_exact_simulation_has_each_types_intensity(typed):
    """In any future, a type's count less its compensator is a martingale."""
    futures = typed.catalogues(DAYS, DAYS + 150, 6, np.random.default_rng(0), exact=True).events
    counts, due = np.zeros((2, 2))
    for path in range(6):
        drawn = futures[futures.path == path].in_time_order()
        both = Events.joined(
            [
                Events(**{k: getattr(e, k) for k in vars(typed.catalogue.events)})
                for e in (typed.history, drawn)
            ]
        )
        history = typed.model.read(typed.model.featurise(both))
        window = np.array([DAYS, DAYS + 150.0])
        each = typed.process(*window).by_type()
        due += [float(own.compensator(history, window, box_edges(typed.grid))) for own in each]
        counts += np.bincount(drawn.type)
    assert (abs(counts - due) < 3.5 * np.sqrt(due)).all()
    assert set(futures.features[:, 0]) == {2, 5, 8, 40}


def test_types_add_up_in_every_future_and_table(typed, table, tmp_path):
    forecast = typed.forecast(20, step=10, areas=HALVES, paths=200)
    parts = forecast.by_type.values()
    summed = (
        pd.concat([own.draws for own in parts]).groupby(["path", "period", "unit"])["count"].sum()
    )
    np.testing.assert_array_equal(summed, forecast.draws["count"])
    np.testing.assert_allclose(sum(own.maps["mean"] for own in parts), forecast.maps["mean"])
    for name, own in forecast.by_type.items():
        assert own.total["mean"] == pytest.approx((table.kind == name).sum() * 20 / DAYS, rel=0.25)
        assert own.total["mean"] == pytest.approx(own.draws["count"].sum() / 200, rel=0.05)
    forecast.write(tmp_path)
    types = pd.read_csv(tmp_path / "types.csv")
    assert types["mean"].sum() == pytest.approx(forecast.total["mean"], rel=1e-4)
    assert {"type", "q05", "q50", "q95"} < set(types)
    assert json.loads((tmp_path / "forecast.json").read_text())["types"].keys() == set(NAMES)
    for file in ("areas.csv", "periods.csv", "forecast.csv"):
        rows = pd.read_csv(tmp_path / file)
        np.testing.assert_allclose(rows.mean_wild + rows.mean_farm, rows["mean"], rtol=1e-4)


def test_explain_names_parents_that_the_types_allow(typed):
    table = typed.explain().query("parent_probability > 0.5")
    parents = pd.crosstab(table.kind, table.parent_type, normalize="index")
    assert parents.loc["wild", "wild"] > 0.97
    assert 0.5 < parents.loc["farm", "wild"] < 0.9


def test_a_checkpoint_an_export_and_a_simulated_table_keep_the_types(typed, table, tmp_path):
    convhawkes.save(typed, tmp_path / "whole.ckpt")
    assert convhawkes.load(tmp_path / "whole.ckpt").metrics() == typed.metrics()
    convhawkes.save(typed, tmp_path / "bare.ckpt", events=False)
    bare = convhawkes.load(tmp_path / "bare.ckpt", events=table)
    assert bare.model.domain.kinds.density.values.size == len(NAMES)
    assert bare.metrics()["test"]["nll"] == pytest.approx(typed.metrics()["test"]["nll"], abs=0.1)
    simulated = typed.simulate(30)
    assert set(simulated.kind) == set(NAMES)
    again = convhawkes.load(tmp_path / "whole.ckpt", events=simulated)
    assert (again.history.type >= 0).all()
    assert sorted(again.history.features[:, 0]) == sorted(simulated.herd)


def test_thirty_types_with_rare_empty_and_new_labels(caplog, tmp_path):
    rng = np.random.default_rng(4)
    matrix = 0.3 * np.eye(30) + 0.3 * np.eye(30, k=1)
    table = planted(rng, [40] * 30, matrix).reset_index(drop=True)
    table.loc[[5, 6, 7, 8], "kind"] = ["odd", "odder", "", "NA"]
    model = fitted(table)
    assert "pooled as 'other': odd" in caplog.text
    assert "2 events have no known kind" in caplog.text
    assert (len(model.catalogue.types), len(model.history)) == (31, len(table))
    types = model.metrics()["types"]
    offspring = pd.DataFrame(types["offspring"], types["names"], types["names"])
    onward, back = (
        np.mean([offspring.loc[f"k{k + a}", f"k{k + b}"] for k in range(29)])
        for a, b in ((0, 1), (1, 0))
    )
    assert onward > 0.2 > 0.03 > back

    convhawkes.save(model, tmp_path / "model.ckpt")
    table.loc[9, "kind"] = "novel"
    newer = convhawkes.load(tmp_path / "model.ckpt", events=table)
    assert "has not seen these in kind: novel" in caplog.text
    assert newer.explain().sort_values("row").kind[5:10].tolist() == ["other"] * 2 + [""] * 3
    forecast = newer.forecast(10, paths=20)
    assert forecast.types["mean"].sum() == pytest.approx(forecast.total["mean"])


def test_a_node_column_is_said_to_be_unused_and_drops_no_new_row(table, caplog, tmp_path):
    convhawkes.save(fitted(table, "hawkes", type=None, node="kind"), tmp_path / "model.ckpt")
    assert "set data.columns.type" in caplog.text
    newer = convhawkes.load(tmp_path / "model.ckpt", events=table.replace({"farm": "new"}))
    assert len(newer.history) == len(table)


@pytest.mark.parametrize("name", ["hpp", "etas", "network", "district"])
def test_a_model_without_kinds_says_so(table, name):
    with pytest.raises(convhawkes.InputError, match=r"cannot take data\.columns\.type"):
        fitted(table, name)


def test_a_plug_in_sees_types_and_features(table):
    @convhawkes.register("model", "wild_only")
    class WildOnly(convhawkes.PointModel):
        """Its rate is the same everywhere, and rises for a day after a large wild herd."""

        def __init__(self, settings, domain, design):
            super().__init__(settings, domain, design)
            self.logs = torch.nn.Parameter(
                torch.full((2,), design.rate / 2, dtype=torch.float64).log()
            )

        def parents(self, history):
            t, _, _, _ = history
            return t[(history.type == 0) & (history.features[:, 0] > 10)]

        def intensity(self, history, points):
            lag = points.t[:, None] - self.parents(history)
            return self.logs[0].exp() + self.logs[1].exp() * ((lag > 0) * (-lag.abs()).exp()).sum(1)

        def compensator(self, history, start, end, edges):
            left = [(self.parents(history) - t).clamp(max=0).exp() for t in (start, end)]
            days = (
                self.logs[0].exp() * (end - start) + self.logs[1].exp() * (left[0] - left[1]).sum()
            )
            return days * edges[1].diff()[:, None] * edges[0].diff()

    model = fitted(table, "wild_only", features=["herd"])
    assert model.model.logs[1].exp() * SIDE**2 > 0.3
    forecast = model.forecast(3, paths=10)
    assert forecast.types["mean"].min() > 0
    assert forecast.types["mean"].sum() == pytest.approx(forecast.total["mean"])


def test_the_verbs_report_by_type(cli, tmp_path):
    table = planted(np.random.default_rng(0))
    table.to_csv(tmp_path / "events.csv", index=False)
    words = [f"data.path={tmp_path}/events.csv", "data.crs=planar", "raster.size=20"]
    words += ["model=convhawkes", "data.columns.type=kind", "data.columns.features=[herd]"]
    cli("train", *words, f"out={tmp_path}/run")
    cli("evaluate", f"checkpoint={tmp_path}/run/best.ckpt", "paths=10", f"out={tmp_path}/report")
    for page in ("run/fit.html", "report/report.html"):
        text = (tmp_path / page).read_text()
        assert "wild sets off farm" in text
        assert "farm sets off wild" not in text
        assert "Knowing herd is worth" in text
    trained, evaluated = (
        json.loads((tmp_path / f / "metrics.json").read_text())["test"] for f in ("run", "report")
    )
    assert evaluated["nll"] == pytest.approx(trained["nll"])
    assert evaluated["nll"] == pytest.approx(
        sum(evaluated[f"nll_{part}"] for part in ("time", "space", "type"))
    )

    folds = "backtest.folds=3", "backtest.horizon=10", "backtest.paths=50", "backtest.quick=true"
    cli("backtest", *words, *folds, "roads.cell_km=10", f"out={tmp_path}/backtest")
    by_type = json.loads((tmp_path / "backtest" / "backtest.json").read_text())["by_type"]
    for name, scores in by_type.items():
        last = table[(table.kind == name) & (table.time >= DAYS - 30)]
        assert scores["observed"] == pytest.approx(len(last) / 3, abs=2)
        assert scores["mean"] == pytest.approx(scores["observed"], rel=0.35)
    assert by_type.keys() == set(NAMES)


def test_a_checkpoint_from_before_the_types_were_fitted_says_so(table, cli, tmp_path):
    table[:300].to_csv(tmp_path / "events.csv", index=False)
    words = f"data.path={tmp_path}/events.csv", "data.crs=planar", "data.columns.type=kind"
    cli("train", "model=hawkes", *words, "raster.size=8", "refit=false", f"out={tmp_path}/run")
    unfinished = convhawkes.load(tmp_path / "run" / "last.ckpt")
    with pytest.raises(convhawkes.InputError, match="Resume the run"):
        unfinished.forecast(7)
    cli("train", f"resume={tmp_path}/run")
    assert len(convhawkes.load(tmp_path / "run").forecast(7, paths=10).types) == 2


def test_a_plug_in_that_remembers_no_event_still_draws_real_types_and_features(table):
    @convhawkes.register("model", "forgetful")
    class Forgetful(convhawkes.PointModel):
        memory = 1e-6

        def __init__(self, settings, domain, design):
            super().__init__(settings, domain, design)
            self.log_rate = torch.nn.Parameter(torch.tensor(design.rate).double().log())

        def intensity(self, history, points):
            return self.log_rate.exp().expand(len(points.t))

        def compensator(self, history, start, end, edges):
            return self.log_rate.exp() * (end - start) * edges[1].diff()[:, None] * edges[0].diff()

    simulated = fitted(table, "forgetful", features=["herd"]).simulate(10)
    assert set(simulated.kind) == set(NAMES)
    assert set(simulated.herd) <= {2, 5, 8, 40}
