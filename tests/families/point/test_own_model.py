"""The model that docs/extending.md builds, through every verb and against the built-in maths."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import convhawkes
from convhawkes.core.registry import lookup
from convhawkes.families.point.process.history import SampleRequest
from convhawkes.families.point.surfaces.basis import box_edges
from tests import toys

PAGE = Path(__file__).parents[3] / "docs" / "extending.md"
SOURCE = re.search(r"# my_model.py\n.*?(?=```)", PAGE.read_text(), re.DOTALL)[0]


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    runpy.run_path(tmp_path / "mine.py")
    return f"plugins=[{tmp_path}/mine.py]"


def test_it_trains_resumes_and_serves_every_verb(plugin, cli, unrendered, tmp_path, monkeypatch):
    assert SOURCE.count("\n") < 60
    monkeypatch.chdir(tmp_path)
    args = (plugin, "model=mine", "data.end=25", "raster.size=8", "optimizer.steps=4")
    cli("train", *args, "out=whole")
    cli("train", *args, "trainer.max_epochs=1", "out=halves")
    cli("train", "resume=halves", "trainer.max_epochs=200")
    whole, halves = (
        json.loads(Path(run, "metrics.json").read_text()) for run in ("whole", "halves")
    )
    assert halves["test"] == pytest.approx(whole["test"])

    best = (plugin, "checkpoint=whole/best.ckpt")
    cli("evaluate", *best, "paths=3", "out=evaluate")
    cli("forecast", *best, "horizon=1", "paths=5", "out=forecast")
    cli("simulate", *best, "horizon=5", "out=simulate")
    cli("export", *best, "out=export")
    cli("backtest", *args, "backtest.folds=1", "backtest.horizon=1", "backtest.paths=2", "out=back")
    cli("compare", *args, "compare.models=[hpp,mine]", "compare.seeds=1", "out=compare")
    assert len(pd.read_csv("simulate/events.csv"))
    assert "mine" in json.loads(Path("back/backtest.json").read_text())["scores"]
    assert pd.read_csv("compare/table.csv").gain[1] > 0


@torch.no_grad()
def test_thinning_matches_the_integrated_intensity_in_a_ragged_region(plugin):
    toy = toys.awkward("mine")
    process, draw = toy.process(40, 43), SampleRequest(40, 43, 120, 10**6, np.random.default_rng(0))
    events, edges = process.sample(toy.history, draw), box_edges(toy.grid, 3)
    mean = process.mean_counts(toy.history, draw, events, edges) * 120
    counts = np.histogram2d(events.y, events.x, edges[::-1])[0]
    assert toy.grid.contains(events.x, events.y).all()
    assert np.abs((counts - mean.numpy()) / np.sqrt(mean.numpy())).max() < 3.6
    assert abs(counts.sum() - mean.sum()) < 3.3 * counts.sum() ** 0.5


@torch.no_grad()
def test_thinning_follows_a_rate_that_rises():
    @convhawkes.register("model", "rising")
    class Rising(convhawkes.PointModel):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.scale = torch.nn.Parameter(torch.tensor(1e-3).double())

        def intensity(self, history, points):
            return self.scale * (points.t - 40).exp()

        def compensator(self, history, start, end, edges):
            areas = torch.outer(edges[1].diff(), edges[0].diff())
            return self.scale * areas * (np.exp(end - 40) - np.exp(start - 40))

    toy = toys.awkward("rising")
    toy.model.scale.fill_(1e-3)
    t = (
        toy.process(40, 43)
        .sample(toy.history, SampleRequest(40, 43, 150, 99, np.random.default_rng(0)))
        .t
    )
    expected = 150 * 1e-3 * toy.grid.area * np.diff(np.exp(np.arange(4)))
    assert np.abs((np.histogram(t, range(40, 44))[0] - expected) / expected**0.5).max() < 3.3


def test_a_faster_sampler_takes_the_place_of_thinning(plugin):
    @convhawkes.register("model", "quick")
    class Quick(lookup("model", "mine")):
        def sample(self, history, start, end, rng):
            return [0.5 * (start + end), start], [10, 11], [12, 13]

    toy = toys.awkward("quick")
    request = SampleRequest(40, 41, 1, 99, np.random.default_rng(0))
    assert toy.process(40, 41).sample(toy.history, request).x.tolist() == [11, 10]
    assert set(toy.simulate(1).x) == {10, 11}  # the path's level may repeat or drop an event


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [("/ km**2", "/ km", "not the integral"), ("(lag > 0) * ", "", "later events")],
)
def test_formulas_that_disagree_are_refused(tmp_path, right, wrong, message):
    (tmp_path / "wrong.py").write_text(SOURCE.replace(right, wrong))
    with pytest.raises(convhawkes.InputError, match=message):
        convhawkes.fit(model="mine", plugins=[tmp_path / "wrong.py"], data={"end": 60})


@pytest.mark.parametrize("memory", [8, np.inf])
def test_a_recurrence_is_refused_only_if_the_window_can_cut_it(memory):
    @convhawkes.register("model", "recurrent")
    class Recurrent(convhawkes.PointModel):
        """Each event's productivity follows a running sum, through a layer that starts at 0."""

        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.memory = memory
            self.head = torch.nn.Parameter(torch.zeros(2, dtype=torch.float64))

        def sizes(self, history):
            state = torch.stack([history.x, history.y], 1).cumsum(0).div(99).sin()
            return (state @ self.head).exp()

        def intensity(self, history, points):
            lag = points.t[:, None] - history.t
            return 1e-3 * (1 + ((lag > 0) * (-2 * lag.abs()).exp()) @ self.sizes(history))

        def compensator(self, history, start, end, edges):
            spent = (2 * (history.t - start).clamp(max=0)).exp() - (2 * (history.t - end)).exp()
            areas = torch.outer(edges[1].diff(), edges[0].diff())
            return 1e-3 * areas * (end - start + spent @ self.sizes(history) / 2)

    if memory == np.inf:
        assert not toys.awkward("recurrent").model.head.isnan().any()
    else:
        with pytest.raises(convhawkes.InputError, match="intensity depends on the window"):
            toys.awkward("recurrent")


def test_a_compensator_that_skips_the_periods_own_events_is_refused(tmp_path):
    wrong = SOURCE.replace("(north.T * in_time)", "(north.T * in_time * (history.t < start))")
    (tmp_path / "wrong.py").write_text(wrong)
    with pytest.raises(convhawkes.InputError, match="compensator depends on the window"):
        convhawkes.fit(model="mine", plugins=[tmp_path / "wrong.py"], data={"end": 60})


def test_a_built_in_name_or_a_foreign_class_is_refused():
    with pytest.raises(convhawkes.InputError, match="built-in model"):
        convhawkes.register("model", "hawkes")(type("Mine", (convhawkes.PointModel,), {}))
    convhawkes.register("model", "foreign")(torch.nn.Linear)
    with pytest.raises(convhawkes.InputError, match="must subclass"):
        convhawkes.fit(model="foreign")
