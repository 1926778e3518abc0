from dataclasses import replace

import numpy as np
import pytest
import torch

from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.network.batches import equal_centres, make_batch, make_layout
from convhawkes.families.network.model import PRIOR_EVENTS, NetworkHawkes
from convhawkes.families.network.offsets import PowerLaw
from convhawkes.families.network.settings import NetworkSettings

KERNELS = ["none", "gaussian", "two_width", "power_law"]
GRID = Grid(-50, -50, 50, 50, np.ones((2, 2), bool))


def build(events, window, kernel="gaussian", allowed=None, **options):
    nodes, training = events.node.max() + 1, events.between(*window)
    allowed = np.ones((nodes, nodes), bool) if allowed is None else allowed
    layout = make_layout(training, window[1] - window[0], allowed, kernel != "none")
    model = NetworkHawkes(NetworkSettings(name="network", kernel=kernel, **options), layout)
    grid = None if kernel == "none" else GRID
    return model, make_batch(events, training, window, equal_centres(training), nodes, grid)


def pairs_of_events(size=150):
    """Events at two nodes; half have a child nearby, at a heavy-tailed distance."""
    rng = np.random.default_rng(0)
    t, node, place = (
        rng.uniform(0, 60, size),
        rng.integers(2, size=size),
        rng.normal(0, 3, (size, 2)),
    )
    some = slice(size // 2)
    offsets = rng.normal(0, [0.1, 0.2], (size // 2, 2)) / rng.gamma(1.5, size=(size // 2, 1)) ** 0.5
    x, y = np.r_[place, place[some] + offsets].T
    t = np.r_[t, t[some] + rng.exponential(0.05, size // 2)]
    return Events.of(t, x, y, node=np.r_[node, node[some] | (rng.random(size // 2) < 0.4)])


def all_pairs(model, events, training):
    """Each training event's intensity from the flat part, each centre and each parent."""
    rates = {name: value.detach().numpy() for name, value in vars(model.rates()).items()}
    lag = training.t[:, None] - events.t
    parents = rates["branching"][training.node][:, events.node] * (lag > 0)
    parents = parents * rates["decay"] * np.exp(-rates["decay"] * np.abs(lag))
    flat = rates["flat"][training.node]
    if model.offsets is None:
        return rates, flat, np.zeros((len(flat), 0)), parents

    def gaussian(sources, east, north):
        dx, dy = training.x[:, None] - sources.x, training.y[:, None] - sources.y
        return np.exp(-0.5 * ((dx / east) ** 2 + (dy / north) ** 2)) / (2 * np.pi * east * north)

    parents *= sum(
        w * gaussian(events, *s) for s, w in zip(rates["sigma"], rates["mixture"], strict=True)
    )
    weights = (rates["dense"] / np.bincount(training.node))[training.node][:, training.node]
    centres = weights * gaussian(training, *rates["bandwidth"].repeat(2)) * (1 - np.eye(len(flat)))
    return rates, flat / GRID.area, centres, parents


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_weighted_likelihood_matches_the_sum_over_all_pairs(kernel):
    events, edges, weights = pairs_of_events(), np.array([10.0, 11, 30, 50]), np.array([2, 0.5, 1])
    model, batch = build(events, (10, 50), kernel)
    torch.manual_seed(0)
    with torch.no_grad():
        for weight in model.parameters():
            weight *= 0.5 + torch.rand_like(weight)
    rates, flat, centres, parents = all_pairs(model, events, batch.targets)
    logs = np.log(flat + centres.sum(1) + parents.sum(1))
    spent = 1 - np.exp(-rates["decay"] * np.maximum(edges[:, None] - events.t, 0))
    integrals = np.diff(spent @ rates["branching"].sum(0)[events.node])
    integrals += np.diff(edges) * (rates["flat"].sum() + rates["dense"].sum())
    by_period = integrals - np.histogram(batch.targets.t, edges, weights=logs)[0]
    assert model(batch).item() == pytest.approx(by_period.sum(), rel=1e-6)
    weighted = replace(batch, edges=edges, weights=weights)
    assert model(weighted).item() == pytest.approx(by_period @ weights, rel=1e-6)


def test_an_em_step_is_the_one_that_parent_probabilities_give():
    events = pairs_of_events().before(50)
    model, batch = build(events, (0, 50))
    _, flat, centres, parents = all_pairs(model, events, events)
    total = flat + centres.sum(1) + parents.sum(1)
    flat, centres, parents = flat / total, centres / total[:, None], parents / total[:, None]
    before = model(batch).item()
    with torch.no_grad():
        assert model.em_step(batch).item() == pytest.approx(before)
        new = {name: value.numpy() for name, value in vars(model.rates()).items()}
    member, left = np.eye(2)[events.node], 50 - events.t
    squares = (events.x[:, None] - events.x) ** 2 + (events.y[:, None] - events.y) ** 2
    fading, lag = np.exp(-new["decay"] * left), events.t[:, None] - events.t
    overhang = new["branching"].sum(0)[events.node] @ (left * fading)
    expected = {
        "flat": (flat @ member + PRIOR_EVENTS) / 50,
        "dense": member.T @ centres @ member / 50,
        "branching": member.T @ parents @ member / ((1 - fading) @ member),
        "sigma": np.sqrt((parents * squares).sum() / (2 * parents.sum())),
        "bandwidth": np.sqrt((centres * squares).sum() / (2 * centres.sum())),
        "decay": parents.sum() / ((parents * lag).sum() + overhang),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(new[name], value, rtol=1e-4, err_msg=name)


def test_em_descends_on_a_power_law_and_rests_at_its_optimum():
    model, batch = build(pairs_of_events(), (5, 60), "power_law")
    with torch.no_grad():
        assert (
            np.diff([float(model.neg_log_prior() + model.em_step(batch)) for _ in range(8)]).max()
            < 0
        )
        model.maximise(batch)
        optimum = model.summary()
        model.em_step(batch)
    assert model.summary() == pytest.approx(optimum, rel=2e-3)


@pytest.mark.parametrize("kernel", KERNELS[:3])
def test_em_descends_to_the_optimum_of_gradient_descent(kernel):
    events = pairs_of_events()
    (descended, batch), (model, _) = (build(events, (5, 60), kernel, l1=3.0) for _ in range(2))
    descended.maximise(batch)
    with torch.no_grad():
        losses = [float(model.neg_log_prior() + model.em_step(batch)) for _ in range(80)]
        assert np.diff(losses).max() < 1e-5
        assert losses[-1] == pytest.approx(
            float(descended(batch) + descended.neg_log_prior()), abs=0.05
        )
        assert model.rates().branching == pytest.approx(descended.rates().branching, abs=0.02)


def test_a_mask_and_a_penalty_remove_links():
    events, fitted = pairs_of_events(), {}
    cases = {"free": {}, "masked": {"allowed": np.eye(2, dtype=bool)}, "penalised": {"l1": 1e6}}
    for name, options in cases.items():
        model, batch = build(events, (0, 60), "none", **options)
        model.maximise(batch)
        fitted[name] = model.rates().branching.detach()
    assert fitted["free"][1, 0] > 0.02
    assert fitted["masked"][1, 0] == 0 and fitted["masked"][1, 1] > 0.02
    assert fitted["penalised"].max() < 1e-5


@pytest.mark.parametrize("raw_shape", [-1.5, 0.0, 4.0])
@torch.no_grad()
def test_the_mixture_is_a_power_law(raw_shape):
    kernel = PowerLaw(0.5)
    kernel.raw_shape.fill_(raw_shape)
    (sigma, weights), shape = kernel.components(), kernel.summary()["shape"]
    r = 0.5 * torch.logspace(-2, 2, 200, dtype=torch.float64)
    mixture = (-0.5 * (r[:, None] / sigma[:, 0]) ** 2).exp() @ (weights / sigma[:, 0] ** 2) / 2
    assert mixture == pytest.approx(
        shape / 0.25 * (1 + r**2 / 0.25) ** -(1 + shape), rel=0.02, abs=0
    )


@pytest.mark.parametrize("kernel", ["none", "two_width"])
def test_no_tensor_is_left_on_the_cpu(kernel):
    model, batch = build(pairs_of_events(20), (0, 60), kernel)
    loss = model.to("meta")(batch) + model.neg_log_prior()
    loss.backward()
    assert all(weight.grad.device.type == "meta" for weight in model.parameters())
