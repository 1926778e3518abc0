"""Both back ends against sums over all pairs."""

import numpy as np
import pytest
import torch

from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.backends import lattice, omori, tensor_lattice
from convhawkes.kernels.backends.pairs import decayed_sums, pair_sums
from convhawkes.kernels.backends.stencil import COARSE, FINE
from tests import toys

BACK_ENDS = pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "tensors"])


@pytest.fixture(scope="module")
def events():
    """Dense enough to fill lattices, far from the origin, a third of them tied in time."""
    rng = np.random.default_rng(0)
    t, x, y = toys.clustered(rng, 1200, 50, 40).T
    t[::3] = np.floor(t[::3])
    return Events.of(t + 2e4, x - 5e3, y, rng.exponential(0.5, len(t)))


def leaf(values):
    return torch.tensor(values, dtype=torch.float64, requires_grad=True)


def assert_near(ours, exact, share):
    """To a share of the largest value."""
    ours, exact = ours.detach(), exact.detach()
    np.testing.assert_allclose(ours, exact, rtol=0, atol=share * exact.abs().max())


@BACK_ENDS
@pytest.mark.parametrize("sigma", [[0.15, 0.1], [0.6, 1.5], [300, 80]])
def test_sums_and_all_their_gradients(events, compiled, sigma, monkeypatch):
    monkeypatch.setattr(tensor_lattice, "chunk_values", lambda _: 300_000)  # many chunks
    rng, targets = np.random.default_rng(1), events[1500::12]
    rates, sigma = leaf([1e-4, 0.3, 20]), leaf(sigma)
    weights = leaf(rng.random((len(events), 2)) * (rng.random((len(events), 2)) < 0.7))
    ours = pair_sums(events, targets, rates, sigma, weights, compiled=compiled)
    naive = torch.stack([toys.naive_sums(events, targets, r, sigma, weights) for r in rates], 2)
    pull = torch.tensor(rng.random(naive.shape)) / naive.detach().amax(0)
    for rate in range(3):
        assert_near(ours[..., rate], naive[..., rate], 1e-5)
    slopes = [torch.autograd.grad(s, [rates, sigma, weights], pull) for s in (ours, naive)]
    for scale, own, exact in zip([rates, sigma, 1], *slopes, strict=True):
        assert_near(own * scale, exact * scale, 1e-4)


@BACK_ENDS
@pytest.mark.parametrize("count", [3, 3000], ids=["few targets", "few sources"])
def test_many_rates_each_with_its_own_weights(events, compiled, count):
    rng = np.random.default_rng(2)
    sources = events if count == 3 else events[::40]
    targets = Events.of(
        np.full(count, 2e4 + 49), *rng.uniform([-5010, 0], [-4960, 40], (count, 2)).T
    )
    rates, sigma = torch.logspace(-3, 0.5, 19).double(), torch.tensor([4.0, 6.0]).double()
    by_rate = torch.tensor(rng.random((len(sources), 19)), requires_grad=True)
    loads = torch.tensor(rng.normal(size=count))
    ours = pair_sums(
        sources, targets, rates, sigma, by_rate=by_rate, compiled=compiled, stencil=COARSE
    )
    for a in (0, 15, 18):
        naive = toys.naive_sums(sources, targets, rates[a], sigma, by_rate[:, a])
        assert_near(ours[:, 0, a], naive, 5e-5)
        slopes = (
            torch.autograd.grad(s @ loads, by_rate, retain_graph=True)[0]
            for s in (ours[:, 0, a].double(), naive)
        )
        assert_near(*slopes, 5e-5)


@BACK_ENDS
def test_nothing_comes_from_the_present_the_future_or_afar(events, compiled):
    one = torch.ones(2, dtype=torch.float64)
    at_once = Events.of(np.zeros(len(events)), events.x, events.y)
    afar = Events.of(events.t, events.x + 1e3, events.y)
    pairs = [(at_once, at_once), (events, at_once), (events, afar), (events[:0], events)]
    for sources, targets in pairs:
        sums = pair_sums(sources, targets, one, one, compiled=compiled)
        assert sums.shape == (len(targets), 1, 2)
        assert not sums.any()


def test_float32_loses_nothing_from_a_long_memory():
    """One by one, late events would be rounded away against all that came before."""
    rng, count = np.random.default_rng(3), 1_000_000
    sources = Events.of(np.linspace(0, 1, count), *rng.random((2, count)))
    target = Events.of(np.array([2.0]), np.array([0.5]), np.array([0.5]))
    kernel = np.array([1e-3]), np.array([0.5, 0.5])
    ours = lattice.lattice_sums(sources, target, np.ones((count, 1)), *kernel, COARSE)
    naive = toys.naive_sums(sources, target, 1e-3, kernel[1])
    assert ours.item() == pytest.approx(naive.item(), rel=2e-5)


def test_threads_do_not_change_the_sums(events):
    arguments = events, events, np.ones((len(events), 3)), np.ones(1), np.full(2, 0.4), FINE
    threads, results = torch.get_num_threads(), []
    for count in (1, 3):
        torch.set_num_threads(count)
        results.append(lattice.lattice_sums(*arguments))
    torch.set_num_threads(threads)
    np.testing.assert_array_equal(*results)
    assert np.finfo(float).tiny / 2 > 0  # subnormals are back


def test_decayed_sums(events):
    rates, times = torch.tensor([1e-6, 2.0, 3e3]).double(), events.t[::9] - 1
    weights = torch.tensor(events.mark[:, None] * (events.mark[:, None] > 0.2) * [1, -1, 1])
    lag = torch.tensor(times[:, None] - events.t)[..., None]
    naive = ((-rates * lag.clamp(min=0)).exp() * (lag > 0) * weights).sum(1)
    np.testing.assert_allclose(decayed_sums(events.t, times, rates, weights), naive, 1e-8, 1e-30)


@pytest.mark.parametrize(
    "shape",  # a, taper, c, p, d, gamma, q
    [[1.2, 1e-3, 1e-3, 0.8, 0.01, 0.8, 1.5], [0.5, 0.5, 0.3, 1.6, 2.0, -0.3, 2.5]],
)
def test_etas_mixtures_match_its_power_laws(events, shape):
    shape, targets = leaf(shape), events[1000::2]
    results = []
    for sums in (
        omori.mixture_sums(events, events.mark, targets, shape, fast=True),
        omori.omori_sums(events, events.mark, targets, shape),
    ):
        score = sums.log().mean()
        results.append(np.r_[score.item(), torch.autograd.grad(score, shape)[0] * shape.detach()])
    np.testing.assert_allclose(results[0][0], results[1][0], rtol=0, atol=3e-4)
    np.testing.assert_allclose(*results, rtol=0, atol=2e-3)


def test_etas_leaves_all_pairs_as_events_grow(events, monkeypatch):
    monkeypatch.setattr(omori, "_sum_pairs", None)
    many = Events.of(*np.random.default_rng(4).uniform(0, 1e3, (3, 25_000)))
    shape = torch.tensor([1, 1e-2, 1.0, 1.1, 2e3, 0, 2]).double()
    lag, last = many.t[-1] - many.t[:-1], many[-1:]
    squared = (last.x - many.x[:-1]) ** 2 + (last.y - many.y[:-1]) ** 2
    naive = (np.exp(-1e-2 * lag) * (lag + 1) ** -1.1 * (squared + 2e3) ** -2).sum()
    assert omori.omori_sums(many, many.mark, many, shape)[-1] == pytest.approx(naive, rel=2e-3)
