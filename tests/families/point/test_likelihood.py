"""Each path against the formula over all pairs."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.multiscale import crowding
from convhawkes.forecasting.forecaster import untrained
from convhawkes.kernels.backends import footprints, tiles
from scripts.benchmarks.tensors import Operations, one_pass, simulated
from tests import toys


def dense_problem(model):
    """Enough events in one place to fill the lattice, a third of them tied in time."""
    rng = np.random.default_rng(0)
    t, x, y = toys.clustered(rng, 350, 50, 12, branching=0.7).T
    t[::3] = np.floor(t[::3])
    events = Events.of(t, x, y, rng.exponential(1, len(t)))
    images = toys.RasterStack.still(rng.normal(size=(2, 24, 24)), ("a", "b"))
    return toys.forecaster(model, events, toys.square(12, 24), 50, images)


def naive_convhawkes(toy, start, end):
    model, grid, events = toy.model, toy.grid, toy.catalogue.events.before(end)
    effect, targets = model.effect(start, end).values[0, 0], events.between(start, end)
    decay, sigma = model.temporal.log_decay.exp(), model.spatial.log_sigma.exp()
    at_targets = effect.flatten()[grid.pixel(targets.x, targets.y)]
    intensity = model.background + at_targets * toys.naive_sums(events, targets, decay, sigma)
    t, x, y = (torch.tensor(column) for column in (events.t, events.x, events.y))
    in_time = (-decay * (start - t).clamp(min=0)).exp() - (-decay * (end - t)).exp()
    columns = torch.special.ndtr((torch.tensor(grid.x_edges) - x[:, None]) / sigma[0]).diff()
    rows = torch.special.ndtr((torch.tensor(grid.y_edges) - y[:, None]) / sigma[1]).diff()
    children = torch.einsum("n,nh,hw,nw->", in_time, rows, effect, columns)
    return model.background * grid.area * (end - start) + children - intensity.log().sum()


def value_and_gradient(loss, model, events):
    free = [weight for weight in model.parameters() if weight.requires_grad]
    slopes = torch.cat([slope.flatten() for slope in torch.autograd.grad(loss, free)])
    return np.r_[loss.item(), slopes] / events


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("decay", "sigma"), [(0.5, [1, 1]), (300, [0.02, 0.05]), (1e-4, [90, 30]), (1e-3, [0.1, 4])]
)
def test_convhawkes_matches_the_naive_formula(compiled, decay, sigma):
    toy = dense_problem({"name": "convhawkes", "compiled": compiled})
    model, (start, end) = toy.model, (10.0, 45.0)
    with torch.no_grad():
        model.temporal.log_decay.fill_(np.log(decay))
        model.spatial.log_sigma.copy_(torch.tensor(sigma).log())
        model.encoder[-1].weight.normal_()
    count = len(toy.history.between(start, end))
    ours = value_and_gradient(model(EventBatch(toy.history, start, end)), model, count)
    naive = value_and_gradient(naive_convhawkes(toy, start, end), model, count)
    np.testing.assert_allclose(ours, naive, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    "model",
    [
        {"name": "hawkes", "temporal": "power_law"},
        {"name": "etas"},
        {"name": "multiscale", "rate_ratio": 30, "width_ratio": 4},
    ],
    ids=lambda model: model["name"],
)
def test_compiled_and_portable_paths_agree(model):
    results = []
    for compiled in (True, False):
        toy = dense_problem(model | {"compiled": compiled})
        loss = toy.model(toy.batch("val"))
        results.append(value_and_gradient(loss, toy.model, toy.size("val")))
    np.testing.assert_allclose(*results, atol=1e-4, rtol=0)


def test_scores_and_forecasts_need_no_compiled_sums(monkeypatch):
    model = {"name": "multiscale", "width_ratio": 5}
    fast, portable = (toys.awkward(model | {"compiled": c}, days=400) for c in (True, False))

    @torch.no_grad()
    def results(toy):
        scores = toy.scorer("test").time_and_space()
        return np.r_[list(scores.values()), toy.forecast(5, paths=2).table["mean"]]

    expected = results(fast)
    for module, kernel in [(tiles, "_file"), (footprints, "_transfer"), (crowding, "_fill")]:
        monkeypatch.setattr(module, kernel, None)
    np.testing.assert_allclose(results(portable), expected, rtol=2e-3)


def test_a_gpu_gets_few_operations_and_is_not_waited_for():
    on_meta = one_pass(simulated(16_566, {"name": "hawkes"}), "meta")
    with Operations() as operations:
        on_meta()
    assert 100 < operations.count < 2000
    assert not operations.waits


def test_precomputed_sums_match_the_naive_ones():
    toy = dense_problem(
        {"name": "multiscale", "rate_ratio": 30, "width_ratio": 4, "calendar": False}
    )
    design, tables = toy.model.design, toy.batch("val")
    loads, history = design.classes.basis(toy.history), toy.history
    naive = [
        torch.stack(
            [toys.naive_sums(history, tables.targets, r, [w, w], loads) for r in design.rates], 2
        )
        for w in design.widths
    ]
    age = tables.targets.t[:, None, None, None] + 0.002 * 30
    naive = (torch.stack(naive, 1) / torch.tensor(1 - np.exp(-design.rates * age))).flatten(1)
    error = (torch.cat(tables.features, 1) - naive).abs().amax(0)
    peaks = design.rates * loads.max(0)[:, None] / (2 * np.pi * design.widths[:, None, None] ** 2)
    assert (error <= 1e-4 * (naive.amax(0) + torch.tensor(peaks).flatten())).all()


def test_etas_intensity_is_the_published_form():
    start = {"log10_mu": -3, "log10_k0": -2, "log10_c": -3, "log10_tau": 1.5, "log10_d": -1}
    start |= {"a": 1.2, "omega": -0.2, "gamma": 0.8, "rho": 0.5}
    toy = dense_problem({"name": "etas", "start": start, "mark_step": 0.1, "mark_origin": 0.5})
    past = toy.history.before(30.5)
    m, lag, squared = past.mark.round(1) - 0.5, 30.5 - past.t, (past.x - 5) ** 2 + (past.y - 6) ** 2
    in_time = np.exp(1.2 * m - lag / 10**1.5) * (lag + 1e-3) ** -0.8
    expected = 1e-3 + 1e-2 * (in_time * (squared + 0.1 * np.exp(0.8 * m)) ** -1.5).sum()
    assert toy.intensity(30.5, 5, 6) == pytest.approx(expected, rel=1e-9)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    model=st.sampled_from(["hawkes", "etas"]),
    seed=st.integers(0, 100),
    origin=st.floats(-1e4, 1e5),
    per_day=st.floats(0.1, 30),
    per_km=st.floats(0.1, 30),
)
def test_likelihood_ignores_row_order_time_origin_and_units(model, seed, origin, per_day, per_km):
    rng = np.random.default_rng(seed)
    events = toys.clustered(rng, 60, 50, 20)

    @torch.no_grad()
    def nll(rows):
        parsed = TrainSettings.parse({"model": {"name": model}, "data": toys.EXACT})
        toy = untrained(parsed, toys.table(rows))
        return toy.model(toy.batch("train")).item() / toy.size("train")

    changed = rng.permutation(events) * [per_day, per_km, per_km] + [origin, 0, 0]
    assert nll(changed) - np.log(per_day * per_km**2) == pytest.approx(nll(events), abs=1e-5)
