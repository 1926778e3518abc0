import numpy as np
import pytest
from scipy.optimize import approx_fprime

from convhawkes.families.attribution.estimation import examine, fit_stream
from convhawkes.families.attribution.example import TRUE_PARAMETERS, simulate_rivalries

END = 30_000.0


@pytest.fixture(scope="module")
def stream():
    """Over one block of events, with ties and with weights of 0."""
    rng = np.random.default_rng(0)
    t = simulate_rivalries(rng, 1, END).t.round()
    return t, rng.choice([0, 0.3, 1, 1], len(t))


def printed_em_step(t, weights, background, branching, decay):
    """The paper's Eq. 8, 10 and 11, on N x N matrices of [child, parent]."""
    lag = t[:, None] - t
    lifts = (lag > 0) * branching * decay * np.exp(-decay * np.abs(lag)) * weights
    intensity = background + lifts.sum(axis=1)
    links = lifts * (weights / intensity)[:, None]
    beyond = weights * np.exp(-decay * (END - t))
    return [
        weights @ (background / intensity) / END,
        links.sum() / (weights.sum() - beyond.sum()),
        links.sum() / ((links * lag).sum() + branching * beyond @ (END - t)),
    ]


def test_the_em_step_is_the_papers(stream):
    start = np.array([0.02, 0.3, 0.01])
    assert examine(*stream, END, start).em_update == pytest.approx(printed_em_step(*stream, *start))


def test_the_fit_is_a_fixed_point_of_the_papers_em(stream):
    fitted = fit_stream(*stream, END)
    assert printed_em_step(*stream, *fitted) == pytest.approx(fitted, rel=1e-4)
    assert fit_stream(*stream, END, np.array([1.0, 0.01, 2.0])) == pytest.approx(fitted, rel=1e-3)


def test_derivatives_match_finite_differences(stream):
    def at(logs):
        return examine(*stream, END, np.exp(logs))

    logs = np.log([0.02, 0.3, 0.001])
    slope = approx_fprime(logs, lambda logs: at(logs).value, 1e-6)
    curvature = approx_fprime(logs, lambda logs: at(logs).gradient, 1e-6)
    assert at(logs).gradient == pytest.approx(slope, rel=1e-3)
    assert at(logs).hessian == pytest.approx(curvature, rel=1e-3)


def test_a_long_stream_gives_back_its_parameters():
    t = simulate_rivalries(np.random.default_rng(1), 1, 5e6).t
    assert fit_stream(t, np.ones(len(t)), 5e6) == pytest.approx(TRUE_PARAMETERS, rel=0.03)


@pytest.mark.parametrize("times", [[], [3.0], [3.0, 3.0, 3.0], [1.0, 3.0, 5.0, 7.0, 9.0]])
def test_streams_without_clusters_are_poisson(times):
    background, branching, decay = fit_stream(np.array(times), np.ones(len(times)), 10.0)
    assert background == pytest.approx(len(times) / 10, abs=1e-3)
    assert np.isfinite([branching, decay]).all()


def test_a_rate_that_only_grows_keeps_a_delay_within_the_window():
    t = np.log(np.arange(2.0, 200))
    _, branching, decay = fit_stream(t, np.ones(len(t)), 5.3)
    assert decay == pytest.approx(1 / 5.3)
    assert branching < 10
