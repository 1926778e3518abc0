"""What every point process promises, on a problem with every complication."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import convhawkes
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.process.history import SampleRequest
from convhawkes.families.point.process.seasonality import Cycle, Seasonality
from convhawkes.families.point.surfaces.basis import box_edges
from tests import toys

ETAS = {"log10_mu": -2.5, "log10_k0": -0.9, "log10_c": 0, "log10_tau": 1, "log10_d": 0.3}
ETAS |= {"a": 0.6, "omega": 0.1, "gamma": 0.4, "rho": 0.6}
MODELS = {
    "hpp": "hpp",
    "hawkes": "hawkes",
    "power law": {"name": "hawkes", "temporal": "power_law"},
    "rayleigh": {"name": "convhawkes", "temporal": "rayleigh", "encoder": "unet"},
    "uniform": {"name": "convhawkes", "spatial": {"name": "uniform", "softness": 0.3}},
    "convhawkes": "convhawkes",
    "gaussian basis": {"name": "convhawkes", "basis": "gaussian"},
    "dmpp": "dmpp",
    "rmtpp": "rmtpp",
    "etas": {"name": "etas", "start": ETAS},
    "multiscale": "multiscale",
    "neural": {"name": "neural", "history": "gru", "units": 8, "width_ratio": 3},
}
FEW_KERNELS = {"name": "multiscale", "rate_ratio": 12, "width_ratio": 3, "crowding_levels": 2}
FINE = {"convhawkes, fine": "convhawkes", "multiscale, fine": FEW_KERNELS}
FINE |= {"neural, fine": FEW_KERNELS | {"name": "neural", "units": 8}}


@pytest.fixture(scope="module", params=[*MODELS, *FINE])
def toy(request):
    toy = toys.awkward((MODELS | FINE)[request.param])
    if request.param in FINE:
        toy = toys.with_fine_factor(toy, encoded=True)
    if request.param.startswith(("multiscale", "neural")):
        week = Cycle("weekday", 7.0, 4.0, np.array([0.4, 1.6, 1, 0.7, 1.3, 1.5, 0.5]))
        toy.model.design = replace(toy.model.design, seasonality=Seasonality((week,)))
        vars(toy).pop("_featurised", None)  # its crowding depends on the clock
    toy.model.eval()
    return toy


def breakpoints(toy, start, end):
    cuts = np.r_[start, toy.history.t, toy.rasters.breaks, np.arange(250) / 5, end]
    return np.unique(cuts[(cuts >= start) & (cuts <= end)])


def test_expected_count_is_the_integral_of_the_intensity(toy):
    (start, end), box = (32.8, 33.6), (3.3, 5.1, 13.7, 12.5)
    t, dt = toys.gauss_points(breakpoints(toy, start, end), 3)
    (x, dx), (y, dy) = (
        toys.gauss_points(np.unique(np.r_[np.arange(25), cells].clip(low, high)))
        for cells, low, high in zip(box_edges(toy.grid, 5), box[:2], box[2:], strict=True)
    )
    values = toy.intensity(t[:, None, None], x[:, None], y)
    quadrature = np.einsum("txy,t,x,y->", values, dt, dx, dy)
    assert toy.expected_count(start, end, box) == pytest.approx(quadrature, rel=2e-4)


@torch.no_grad()
def test_the_ground_rate_integrates_to_the_counts(toy):
    start, end = 18.5, 38.0
    t, dt = toys.gauss_points(breakpoints(toy, start, end), 8)
    rate, spent = toy.process(start, end).ground_intensity(toy.history, np.r_[start, t, end])
    assert rate[1:-1] @ dt == pytest.approx(toy.expected_count(start, end), rel=1e-5)
    assert spent[-1] == pytest.approx(toy.expected_count(start, end), rel=1e-6)


def test_later_events_never_change_an_earlier_intensity(toy):
    events = toy.catalogue.events.between(20, 27.0001)  # the last of them are tied at day 27
    cut = replace(toy.catalogue, events=toy.catalogue.events.before(27))
    blind = type(toy)(toy.settings, cut, toy.model)
    place = events.t, events.x, events.y
    np.testing.assert_allclose(blind.intensity(*place), toy.intensity(*place), rtol=1e-6)


@torch.no_grad()
def test_batches_add_up_to_the_reported_likelihood(toy):
    total = sum(toy.model(toy.batch("train", shard, 3)).item() for shard in range(3))
    assert total / toy.size("train") == pytest.approx(toy.scorer("train").nll(), abs=1e-5)


@torch.no_grad()
def test_simulated_counts_match_the_integrated_intensity(toy):
    """Counts less the intensity's integral have mean 0 and a Poisson variance, in every cell."""
    paths = 400 if toy.settings.model.name == "rmtpp" else 2000
    process = toy.process(40, 46)
    draw = SampleRequest(40, 46, paths, 10**6, np.random.default_rng(0))
    events, edges = process.sample(toy.history, draw), box_edges(toy.grid, 3)
    mean = process.mean_counts(toy.history, draw, events, edges) * paths
    if toy.settings.model.name == "rmtpp":  # its `mean_counts` is the sample's own histogram
        futures = (events[events.path == path] for path in range(paths))
        histories = (
            Events.of(*(np.r_[getattr(toy.history, c), getattr(future, c)] for c in "txy"))
            for future in futures
        )
        mean = sum(process.compensator(each, np.array([40.0, 46]), edges)[0] for each in histories)
    counts = np.histogram2d(events.y, events.x, edges[::-1])[0]
    assert toy.grid.contains(events.x, events.y).all()
    assert events.t.min() >= 40
    assert events.t.max() < 46
    assert np.abs((counts - mean.numpy()) / np.sqrt(counts)).max() < 3.6
    assert abs(counts.sum() - mean.sum()) < 3.3 * counts.sum() ** 0.5


@torch.no_grad()
def test_next_event_follows_the_ground_rate(toy):
    waits = toy.next_event(2000, seed=1)["time"].to_numpy()
    times = np.quantile(waits, [0.2, 0.5, 0.9])
    spent = toy.process(40, 99).ground_intensity(toy.history, np.r_[40, times])[1][1:]
    assert len(waits) == 2000
    np.testing.assert_allclose(-np.expm1(-spent), [0.2, 0.5, 0.9], atol=0.035)


def test_it_runs_on_another_device(toy):
    """The meta device holds no data, and refuses to mix with a stray CPU tensor."""
    moved = type(toy).from_dict(toy.settings, toy.to_dict())
    moved.model.to("meta")
    loss = moved.model(moved.batch("val")) + moved.model.neg_log_prior()
    loss.backward()
    assert loss.is_meta


def test_a_checkpoint_gives_the_same_answers(toy, tmp_path):
    convhawkes.save(toy, tmp_path / "toy.ckpt")
    loaded = convhawkes.load(tmp_path / "toy.ckpt")
    assert loaded.expected_count(30, 45) == toy.expected_count(30, 45)
    assert loaded.simulate(3, seed=2).equals(toy.simulate(3, seed=2))
