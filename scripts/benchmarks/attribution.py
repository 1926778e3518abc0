"""Attribution of a million events on 50 nodes, and the fit of one process beside hawkes-rs."""

import time
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from convhawkes.families.attribution.estimation import fit_stream
from convhawkes.families.attribution.example import TRUE_PARAMETERS, simulate_rivalries
from convhawkes.families.attribution.methods import attribute
from convhawkes.families.attribution.problem import Problem
from convhawkes.families.attribution.settings import AttributeSettings
from scripts.benchmarks.measure import Options, Row, apart, beside, faster, timed

NODES, HIDDEN = 50, 0.1
EVENTS_A_DAY = TRUE_PARAMETERS[0] / (1 - TRUE_PARAMETERS[1])  # at one node


def run(options: Options) -> Iterator[Row]:
    for method in ("posterior", "forward_backward"):
        many, few = (apart(_warm_seconds, method, count) for count in (1_000_000, 100_000))
        yield beside(f"`attribute method={method}`, 1,000,000 events", many, "100,000 events", few)
    for count in (10_000, 1_000_000):
        yield _beside_hawkes_rs(count)


def _warm_seconds(method: str, count: int) -> float:
    _seconds(method, 2000)  # loads the compiled kernels
    return _seconds(method, count)


def _seconds(method: str, count: int) -> float:
    rng, days = np.random.default_rng(0), count / NODES / EVENTS_A_DAY
    events = simulate_rivalries(rng, NODES, days)
    hidden = rng.choice(len(events), round(HIDDEN * len(events)), replace=False)
    began = time.perf_counter()
    problem = Problem.hiding(events, days, NODES, hidden)
    attribute(problem, AttributeSettings(method=method), rng, events.node[problem.unknown])
    return time.perf_counter() - began


def _beside_hawkes_rs(count: int) -> Row:
    case = f"Exponential Hawkes fit in time, {count:,} events"
    if find_spec("hawkes") is None:
        return Row(case, "skipped: needs hawkes-rs, from the 'peers' extra")
    from hawkes import univariate

    days = count / EVENTS_A_DAY
    t = simulate_rivalries(np.random.default_rng(0), 1, days).t
    ours, theirs = fit_stream(t, np.ones(len(t)), days), univariate.fit(t, days)
    our_loss = univariate.negative_log_likelihood(univariate.Parameters(*ours), t, days)
    if abs(our_loss - theirs.negative_log_likelihood) > 1e-3:
        raise AssertionError(f"The optima differ: {our_loss} and {theirs.negative_log_likelihood}")
    return faster(
        f"{case}, to the same optimum",
        timed(lambda: fit_stream(t, np.ones(len(t)), days)),
        "hawkes-rs",
        timed(lambda: univariate.fit(t, days)),
    )
