"""The district model: its fast fit against NUTS, and its memory at 100 districts."""

import time
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from convhawkes import fit
from convhawkes.families.district.example import simulate_city
from scripts.benchmarks.measure import Options, Row, faster, in_fresh_process

SMALL = (3, 4)  # districts and years: a size at which chains converge in minutes
CHAINS = {"chains": 2, "warmup": 30, "draws": 120}  # about the least that do
MOST_R_HAT, LEAST_EFFECTIVE = 1.05, 100


def timed_fit(districts: int, years: int = 10, **settings: Any) -> tuple[Any, float]:
    """A fit to monthly counts, through to its posterior draws and scores."""
    table = simulate_city(np.random.default_rng(0), districts, years).table
    data = {"val_start": f"{2010 + years}-01-01"}
    began = time.perf_counter()
    model = fit(table, {"name": "district", **settings}, data=data)
    model.metrics()
    return model, time.perf_counter() - began


def fit_and_forecast(districts: int) -> float:
    model, seconds = timed_fit(districts)
    model.forecast(365)
    return seconds


def run(options: Options) -> Iterator[Row]:
    case = f"District fit, {SMALL[0]} districts x {12 * SMALL[1]} months"
    if find_spec("pyro") is None or find_spec("arviz") is None:
        yield Row(case, "skipped: needs the 'district' extra")
    else:
        timed_fit(1, 2)  # imports Lightning
        ours = timed_fit(*SMALL)[1]
        exact, both = timed_fit(*SMALL, inference="mcmc", mcmc=CHAINS)
        chains = exact.metrics()["mcmc"]
        assert chains["r_hat"] <= MOST_R_HAT and chains["effective_draws"] >= LEAST_EFFECTIVE, (
            chains
        )
        # NUTS starts from the fast fit, whose time is not charged to it.
        nuts = "Pyro's NUTS, R-hat {r_hat:.2f}, {effective_draws:.0f} effective draws at worst"
        yield faster(case, ours, nuts.format(**chains), both - ours)
    seconds, peak = in_fresh_process(fit_and_forecast, 100)
    yield Row("District fit, 100 districts x 120 months", f"{seconds:.3g} s, {peak:.2f} GB")
