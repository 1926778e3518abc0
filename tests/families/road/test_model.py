from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.special import gammaln

import convhawkes
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.inference import Noise
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.counts import Bins, Counts
from convhawkes.data.roads.travel import Travel
from convhawkes.families.road.count_process import Drivers, observe
from convhawkes.families.road.features import CellFeatures
from convhawkes.families.road.model import RoadHawkes
from convhawkes.families.road.settings import RoadModelSettings
from convhawkes.families.road.spread import spread, spread_in_torch

CELLS, BINS, CUTOFF = 5, 300, 100.0
_rng = np.random.default_rng(0)
SECONDS = _rng.integers(1, 150, (CELLS, CELLS)) * (1.0 - np.eye(CELLS))  # [from, to], directed
COUNTS = _rng.poisson(_rng.uniform(0.1, 2, CELLS), (BINS, CELLS))
CALENDAR = _rng.normal(0, 0.3, (BINS, 3))
UNSEEN = _rng.uniform(0, 1, CELLS)
RECORD = Counts(COUNTS, Bins(Clock(False), 0.0, 1.0), (0, BINS, BINS), {})


def road_model(name="road", **settings):
    source, target = np.nonzero(SECONDS <= CUTOFF)
    travel = Travel.of(CELLS, source, target, SECONDS[source, target])
    features = CellFeatures(COUNTS.sum(0) * 1.0, BINS, UNSEEN, np.eye(CELLS)[:, :1], ("first",), 0)
    options = RoadModelSettings(name=name, **{"lags": 4, **settings})
    model = RoadHawkes(options, travel, CUTOFF, features, 2)
    generator = torch.Generator().manual_seed(1)
    for weight in model.parameters():
        if weight.requires_grad:
            weight.data += 0.3 * torch.randn(weight.shape, generator=generator)
    return model


def means_by_the_formula(model):
    found = model.summary()
    weights = np.exp(-found["beta"] * SECONDS) * (SECONDS <= CUTOFF)
    factors = np.exp(CALENDAR @ np.r_[1, model.baseline.calendar.tolist()])
    means = np.outer(factors, model.baseline.rates().tolist())
    for t, j, k in np.ndindex(BINS, CELLS, CELLS):
        for lag, share in enumerate(found["lags"], 1):
            parents = COUNTS[t - lag, k] if t >= lag else UNSEEN[k]
            means[t, j] += found["alpha"] * weights[k, j] * share * parents
    return factors, means


@pytest.mark.parametrize(
    "settings",
    [{"likelihood": "poisson"}, {}, {"lags": 0}, {"lags": 1}, {"lag_weights": [0, 3, 1]}],
)
@torch.no_grad()
def test_likelihood_agrees_with_scipy(settings):
    model = road_model(**settings)
    (_, means), kappa = means_by_the_formula(model), model.dispersion.size
    law = stats.poisson(means) if np.isinf(kappa) else stats.nbinom(kappa, kappa / (kappa + means))
    nll = -law.logpmf(COUNTS).sum(1)
    for first, last in [(0, BINS), (0, 1), (2, 9), (150, BINS), (7, 7)]:
        ours = model(model.count_batches(RECORD, CALENDAR, first, last))
        assert ours.item() == pytest.approx(nll[first:last].sum(), rel=1e-10)
    process = model.process()
    arrivals = np.r_[np.tile(UNSEEN, (len(model.lags), 1)), COUNTS] @ process.influence
    assert process.one_step_means(arrivals, model.drivers(CALENDAR)) == pytest.approx(means)


def test_fixed_lags_stay_as_given():
    assert road_model(lag_weights=[0, 3, 1]).lags.tolist() == pytest.approx([0, 0.75, 0.25])
    halving = road_model(learn_lags=False, lags=3, lag_decay=np.log(2))
    assert halving.lags.tolist() == pytest.approx([4 / 7, 2 / 7, 1 / 7])


def test_compiled_sums_and_their_gradient_agree_with_torch():
    model = road_model()
    parents = model.count_batches(RECORD, CALENDAR, 0, 9)[0].parents
    weights = model.offspring().detach().requires_grad_()
    assert torch.allclose(*(f(weights, model._trips, parents) for f in (spread, spread_in_torch)))
    assert torch.autograd.gradcheck(lambda w: spread(w, model._trips, parents), [weights])


@pytest.mark.parametrize("name", ["road", "road_neural"])
def test_no_tensor_stays_behind_on_the_cpu(name):
    model = road_model(name).to("meta")
    loss = model(model.count_batches(RECORD, CALENDAR, 0, 20)) + model.neg_log_prior()
    loss.backward()
    assert all(weight.grad.is_meta for weight in model.parameters())


def test_the_baseline_prior_gives_the_marginal_likelihood_of_the_totals():
    """Without excitation, integrating gamma rates out of Poisson counts leaves NB totals."""
    model, totals, gaps = road_model(likelihood="poisson", lags=0), COUNTS.sum(0), []
    baseline, batch = model.baseline, model.count_batches(RECORD, 0 * CALENDAR, 0, BINS)
    for weight in baseline.parameters():
        weight.data.zero_()
    for shape in (0.3, 2.0, 40.0):
        baseline.log_shape.data.fill_(np.log(shape))
        marginal = stats.nbinom.logpmf(totals, shape, shape / (shape + totals.mean())).sum()
        hyperprior = (np.log(shape) / 3) ** 2 / 2
        prior = baseline.neg_log_prior(torch.zeros(CELLS), torch.zeros(CELLS), 0.0) - hyperprior
        gaps.append((model(batch) + prior).item() + marginal)
    within_cells = (gammaln(totals + 1) - totals * np.log(BINS) - gammaln(COUNTS + 1).sum(0)).sum()
    assert gaps == pytest.approx([-within_cells] * 3)


@pytest.mark.parametrize("kernel", ["exponential", "gaussian", "power", "uniform", "neural"])
def test_kernels_never_rise_and_sum_to_the_branching_ratio(kernel):
    model = road_model(kernel=kernel)
    offspring = model.offspring(torch.linspace(0, CUTOFF, 500, dtype=torch.float64))
    assert (offspring > 0).all() and (offspring.diff() <= 0).all()
    children = model.process().influence.sum(1).mean()
    assert model.summary()["branching_ratio"] == pytest.approx(children)


def test_the_neural_kernel_can_rise_if_allowed():
    kernel = road_model("road_neural", monotone=False).kernel
    kernel.output.data[3] = -5
    assert (kernel(torch.linspace(0, CUTOFF, 50, dtype=torch.float64)).diff() > 0).any()


def test_a_users_kernel_is_used_and_checked():
    @convhawkes.register("travel", "test_ramp")
    class Ramp(convhawkes.TravelKernel):
        def __init__(self, cutoff, reach):
            super().__init__(cutoff)
            self.reach = reach

        def forward(self, seconds):
            return 7 * (1 - seconds / self.reach)

    model = road_model(kernel="test_ramp", kernel_options={"reach": 200})
    assert model.offspring(torch.tensor(50.0)).item() == pytest.approx(
        0.75 * model.summary()["alpha"]
    )
    with pytest.raises(InputError, match="none below 0"):
        road_model(kernel="test_ramp", kernel_options={"reach": 10})


def test_paths_have_the_rolled_forward_mean_and_nb2_variance():
    model = road_model()
    model.log_branching.data.fill_(np.log(0.8))
    process, seen = model.process(), np.linspace(0.4, 1, 7 * CELLS).reshape(7, CELLS)
    past = 5.0 * COUNTS[:4] @ process.influence
    factors = Drivers(np.linspace(0.5, 2, 7), np.linspace(1.2, 0.7, 7), seen)
    steps = process.paths(past, factors, 20_000, np.random.default_rng(0), Limits())
    draws, expected = np.stack([counts for _, counts in steps], 1), process.expected(past, factors)
    arrivals = np.r_[past, expected / seen @ process.influence]
    assert expected == pytest.approx(process.one_step_means(arrivals, factors))
    assert draws.mean(0) == pytest.approx(expected, rel=0.03)
    assert draws[:, 0].var(0) == pytest.approx(
        expected[0] + expected[0] ** 2 / process.dispersion.size, rel=0.06
    )


def test_an_explosion_is_refused():
    model = road_model()
    model.log_branching.data.fill_(3)
    with pytest.raises(InputError, match=r"limits\.simulated_events"):
        list(
            model.process().paths(
                COUNTS[:4], Drivers(*np.ones((2, 99))), 1, np.random.default_rng(0), Limits()
            )
        )


def test_observation_noise():
    noise = Noise(detection=0.6, false_positives=0.5)
    seen = observe(np.full(50_000, 10), noise, np.random.default_rng(0))
    assert (seen.mean(), seen.var()) == pytest.approx((6.5, 2.4 + 0.5), rel=0.02)


@pytest.mark.parametrize("likelihood", ["poisson", "negbin"])
def test_an_unobserved_count_is_out_of_the_likelihood(likelihood):
    model = road_model(likelihood=likelihood)
    unobserved = np.zeros(COUNTS.shape, bool)
    unobserved[-1] = True
    record = replace(RECORD, values=COUNTS * ~unobserved, unobserved=unobserved)
    with_gap = model(model.count_batches(record, CALENDAR, 0, BINS))
    torch.testing.assert_close(with_gap, model(model.count_batches(RECORD, CALENDAR, 0, BINS - 1)))
