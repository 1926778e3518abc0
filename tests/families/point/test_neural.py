"""The neural model against naive formulas, simulation and a planted dependence on the history."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from torch import nn

import convhawkes
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.neural import reader, windows
from convhawkes.families.point.process.history import SampleRequest
from convhawkes.families.point.scorer import Scorer
from tests import toys

PAGE = Path(__file__).parents[3] / "docs" / "extending.md"
SOURCE = re.search(r"# my_history.py\n.*?(?=```)", PAGE.read_text(), re.DOTALL)[0]
NETWORKS = ["mlp", "gru", "attention"]


def toy_of(history="mlp", **options):
    return toys.awkward({"name": "neural", "history": history, "units": 8, **options})


def joined(*pieces):
    columns = "t", "x", "y", "mark"
    return Events.of(*(np.concatenate([getattr(p, c) for p in pieces]) for c in columns))


def test_soft_counts_are_their_formula():
    toy = toy_of()
    inputs, events = toy.model.design.inputs, toy.history
    found = inputs.soft_counts(events, events, torch.device("cpu"), True)
    for w, r in ((0, 0), (3, 5), (7, 7)):
        km, rate = inputs.widths[w], inputs.rates[r]
        naive = toys.naive_sums(events, events, rate, (km, km), inputs.loads(events))
        naive = naive * 2 * np.pi * km**2 / rate
        np.testing.assert_allclose(found[:, w, :, r], naive, rtol=1e-3, atol=1e-3)


def test_the_likelihoods_gradient_is_that_of_the_naive_sum():
    toy = toy_of()
    batch = toy.batch("val")
    mixture, parents, targets = batch.mixture, batch.parents, batch.targets
    shifts = torch.tensor(parents.shifts, requires_grad=True)
    design, knots = mixture.design, shifts.double().view(-1, reader.KNOTS, reader.KNOTS)
    on_ladders = nn.functional.interpolate(
        knots[:, None], design.shape[::3], mode="bilinear", align_corners=True
    )[:, 0]
    masses = torch.einsum("nc,bca->nba", batch.classes.double(), mixture.weights) * on_ladders.exp()
    intensity = batch.background.clone()
    for b, a in np.ndindex(masses.shape[1:]):
        sums = toys.naive_sums(
            parents, targets, design.rates[a], [design.widths[b]] * 2, masses[:, b, a]
        )
        intensity = intensity + sums * batch.effects[:, b] * batch.gains[:, a]
    naive = intensity.log().sum() - (masses * batch.shares.transpose(0, 1)).sum() + batch.constant
    assert parents.shifts.std() > 0.1
    assert batch(shifts).item() == pytest.approx(naive.item(), rel=1e-5)
    ours, theirs = (torch.autograd.grad(value, shifts)[0] for value in (batch(shifts), naive))
    torch.testing.assert_close(ours, theirs, rtol=1e-3, atol=1e-5)


def test_the_tensor_back_end_gives_the_same_loss_and_gradient():
    def answers(compiled):
        toy = toy_of(compiled=compiled)
        loss = toy.model.eval()(toy.batch("train"))
        return loss, *torch.autograd.grad(loss, list(toy.model.reader.parameters()))

    torch.testing.assert_close(answers(False), answers(True), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("history", NETWORKS)
@torch.no_grad()
def test_simulated_events_are_read_as_real_ones_would_be(history):
    toy = toy_of(history)
    draw = SampleRequest(40, 150, 3, 10**6, np.random.default_rng(0))
    futures = toy.process(40, 150).sample(toy.history, draw)
    for path in range(3):
        new = futures[futures.path == path].in_time_order()
        read = toy.model.read(toy.model.featurise(joined(toy.history, new)))[-len(new) :]
        assert len(new) > windows.STRIDE
        np.testing.assert_allclose(new.crowding, read.crowding)
        np.testing.assert_allclose(new.shifts, read.shifts, atol=2e-3)


@pytest.mark.parametrize("history", NETWORKS)
def test_chunks_give_the_shifts_and_gradients_of_the_whole(history, monkeypatch):
    model = toy_of(history).model
    network = model.reader.eval()
    inputs = torch.randn(5 * windows.STRIDE + 7, network.bounds.shape[1])

    def answers():
        shifts = network(inputs)
        return shifts, *torch.autograd.grad(shifts.square().sum(), list(network.parameters()))

    whole = answers()
    monkeypatch.setattr(reader, "_EVENTS_A_CHUNK", 2 * windows.STRIDE)
    torch.testing.assert_close(answers(), whole, rtol=1e-3, atol=1e-3)


@torch.no_grad()
def test_a_burst_unlike_any_in_training_is_left_to_multiscale():
    toy, rng = toy_of(), np.random.default_rng(0)
    burst = Events.of(*rng.normal([41, 12, 12], 0.01, (500, 3)).T, np.ones(500))
    shifts = toy.model.read(toy.model.featurise(joined(toy.history, burst))).shifts
    assert np.abs(shifts[-100:]).max() < 1e-3 * shifts[:100].std()


@pytest.fixture(scope="module")
def planted():
    """Only an immigrant has children. Without crowding, multiscale cannot tell it from a child."""
    rng = np.random.default_rng(0)
    first = rng.uniform(0, [400, 100, 100], (450, 3))
    parents = first.repeat(rng.poisson(3, len(first)), axis=0)
    steps = np.c_[rng.exponential(0.03, len(parents)), rng.normal(0, 1, (len(parents), 2))]
    events = np.r_[first, parents + steps]
    events = events[((events > 0) & (events < [400, 100, 100])).all(1)]
    data = toys.EXACT | {"bounds": [0, 0, 100, 100], "start": 0, "end": 400}
    return {"events": toys.table(events), "data": data, "raster": {"size": 10}}


@pytest.fixture(scope="module")
def fitted(planted):
    return convhawkes.fit(model={"name": "neural", "crowding_levels": 1, "units": 32}, **planted)


def test_it_learns_what_multiscale_cannot(planted, fitted):
    base = convhawkes.fit(model={"name": "multiscale", "crowding_levels": 1}, **planted)
    gain = base.metrics()["test"]["nll"] - fitted.metrics()["test"]["nll"]
    assert gain > 0.2
    assert fitted.networks()["history"]["gain"]["test"] == pytest.approx(gain, abs=1e-3)


@torch.no_grad()
def test_a_simulation_passes_time_rescaling_only_with_the_network(fitted):
    table = fitted.simulate(1000, seed=1)
    events = joined(fitted.history, Events.of(table.time, table.x, table.y))
    history = fitted.model.read(fitted.model.featurise(events))
    tests = [
        Scorer(fitted.process(400, 1400), read, 400, 1400).time_rescaling()
        for read in (history, replace(history, shifts=0 * history.shifts))
    ]
    assert len(table) > 3000
    assert tests[0].p_value > 0.01
    assert tests[1].p_value < 0.001
    expected = Scorer(fitted.process(400, 1400), history, 400, 1400).mean_intensity().mean() * 1e7
    assert stats.poisson(expected).cdf(len(table)) == pytest.approx(0.5, abs=0.495)


def test_a_network_that_gains_nothing_is_left_out_of_the_fit_and_the_refit(cli, tmp_path):
    toys.table(toys.clustered(np.random.default_rng(0), 130, 100, 50)).to_csv(
        tmp_path / "few.csv", index=False
    )
    words = "train", f"data.path={tmp_path}/few.csv", "data.crs=planar", "raster.size=8"
    printed = cli(*words, "model=neural", f"out={tmp_path}/neural")
    cli(*words, "model=multiscale", "refit=false", f"out={tmp_path}/multiscale")
    ours, theirs = (
        json.loads((tmp_path / run / "metrics.json").read_text())
        for run in ("neural", "multiscale")
    )
    assert "The history network was left out" in printed
    assert ours["networks"] == {"history": {"kept": False, "gain": None}}
    assert ours["test"] == pytest.approx(theirs["test"], abs=1e-4)
    assert not convhawkes.load(tmp_path / "neural").history.shifts.any()
    assert not (tmp_path / "neural" / "history.png").exists()


def test_fine_tuning_carries_the_network_to_other_events(planted, fitted, tmp_path):
    convhawkes.save(fitted, tmp_path / "first.ckpt")
    other = planted | {"events": planted["events"].rename(columns={"x": "y", "y": "x"})}
    model = fitted.settings.model.model_dump()
    tuned = convhawkes.fit(
        model=model, init_from=tmp_path / "first.ckpt", trainer={"max_epochs": 0}, **other
    )
    assert tuned.networks()["history"]["gain"]["test"] > 0.2


def test_the_manuals_network_resumes_and_serves_every_verb(planted, cli, tmp_path, monkeypatch):
    assert SOURCE.count("\n") <= 20
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(SOURCE)
    planted["events"].to_csv("events.csv", index=False)
    plugin = "plugins=[mine.py]"
    words = plugin, "model=neural", "model.history.name=mine", "model.units=16", "raster.size=8"
    words += "data.path=events.csv", "data.crs=planar", "model.crowding_levels=1"
    cli("train", *words, "trainer.max_epochs=3", "out=whole")
    cli("train", *words, "trainer.max_epochs=1", "refit=false", "out=halves")
    cli("train", "resume=halves", "trainer.max_epochs=3", "refit=false")
    whole, halves = (
        json.loads(Path(run, "metrics.json").read_text()) for run in ("whole", "halves")
    )
    assert whole["networks"]["history"]["kept"]
    assert halves["test"] == pytest.approx(whole["test"])
    assert "What the history network adds" in Path("whole/fit.html").read_text()

    final = plugin, "checkpoint=whole"
    cli("evaluate", *final, "paths=3", "out=evaluate")
    cli("forecast", *final, "horizon=7", "paths=5", "out=forecast")
    cli("simulate", *final, "horizon=20", "out=simulate")
    cli("export", *final, "out=export")
    brief = "trainer.max_epochs=1", "backtest.folds=1", "backtest.horizon=1", "backtest.paths=2"
    cli("backtest", *words, *brief, "out=back")
    assert len(pd.read_csv("simulate/events.csv"))
    assert "neural" in json.loads(Path("back/backtest.json").read_text())["scores"]
    (exported,) = Path("export").glob("*.ckpt")
    assert convhawkes.load(exported).simulate(10).time.min() > 399


class Wrapped(nn.Module):
    def __init__(self, inputs, outputs, after):
        super().__init__()
        self.first = nn.Linear(inputs, outputs)
        self.after = after(outputs)

    def forward(self, features):
        result = self.after(self.first(features))
        return result[0] if isinstance(result, tuple) else result


def behind_zeros(size):
    last = nn.Linear(2 * size, size)
    nn.init.zeros_(last.weight)
    return nn.Sequential(Wrapped(size, size, lambda n: nn.GRU(n, n, bidirectional=True)), last)


@pytest.mark.parametrize(
    "after",
    [
        lambda n: lambda hidden: hidden - hidden.mean(0),
        lambda n: lambda hidden: hidden / len(hidden),
        lambda n: lambda hidden: hidden.roll(-1, 0),
        lambda n: nn.TransformerEncoderLayer(n, 2, n),
        nn.BatchNorm1d,
        behind_zeros,
    ],
)
def test_a_network_that_reads_later_events_is_refused(after):
    convhawkes.register("history", "peeking")(lambda *sizes: Wrapped(*sizes, after))
    with pytest.raises(convhawkes.InputError, match="'peeking' reads later events"):
        toy_of("peeking")


def test_a_network_of_the_wrong_shape_is_refused():
    convhawkes.register("history", "bare")(nn.GRU)
    with pytest.raises(convhawkes.InputError, match=r"must return one tensor .* gave no tensor"):
        toy_of("bare")


def padded_on_the_left(size):
    convolution = nn.Sequential(nn.ZeroPad1d((2, 0)), nn.Conv1d(size, size, 3))
    return lambda hidden: convolution(hidden.permute(1, 0)).permute(1, 0)


@pytest.mark.parametrize(
    ("after", "layout"),
    [
        (lambda n: nn.Dropout(), "as_rows"),
        (lambda n: nn.LSTM(n, n), "_events_first"),
        (lambda n: nn.GRU(n, n, batch_first=True), "_windows_first"),
        (padded_on_the_left, "one_by_one"),
    ],
)
@torch.no_grad()
def test_each_event_gets_the_output_of_its_own_window(after, layout):
    network, features = Wrapped(5, 4, after).eval(), torch.randn(300, 5)
    found = windows.probe(network, "any", 5, 4)
    assert found.__name__ == layout
    outputs = windows.in_windows(network, found, features)
    for event, first in ((0, 0), (127, 0), (128, 96), (223, 96), (299, 192)):
        torch.testing.assert_close(outputs[event], network(features[first : event + 1])[-1])
