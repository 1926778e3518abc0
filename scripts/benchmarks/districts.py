"""The district model: its fast fit against NUTS, and its growth with the districts."""

import time
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from convhawkes import fit
from convhawkes.families.district.example import simulate_city
from scripts.benchmarks.measure import Options, Row, apart, beside, faster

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


def district_fit(districts: int) -> float:
    timed_fit(1, 2)  # imports Lightning
    return timed_fit(districts)[1]


def run(options: Options) -> Iterator[Row]:
    case = f"`district`, {SMALL[0]} districts by {12 * SMALL[1]} months"
    if find_spec("pyro") is None or find_spec("arviz") is None:
        yield Row(case, "skipped: needs the 'district' extra")
    else:
        timed_fit(1, 2)
        yield faster(case, lambda: timed_fit(*SMALL)[1], "Pyro's NUTS, to R-hat 1.05", nuts)
    many, few = (apart(district_fit, count) for count in (400, 100))
    yield beside("`district`, 400 districts by 120 months", many, "100 districts", few)


def nuts() -> float:
    """It starts from the fast fit, whose time is not charged to it."""
    exact, both = timed_fit(*SMALL, inference="mcmc", mcmc=CHAINS)
    chains = exact.metrics()["mcmc"]
    assert chains["r_hat"] <= MOST_R_HAT and chains["effective_draws"] >= LEAST_EFFECTIVE, chains
    return both - timed_fit(*SMALL)[1]
