"""The district model: its fast fit against NUTS, and its memory at 100 districts."""

import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from convhawkes import fit
from convhawkes.families.district.example import simulate_city
from scripts.benchmarks.measure import Row, faster, in_fresh_process
from scripts.experiments.district_agreement import agreement

# Under a third of the default's iterations, which favours the yardstick.
SHORT_CHAINS = {"chains": 2, "warmup": 50, "draws": 150}


def timed_fit(districts: int, **settings: Any) -> tuple[Any, float]:
    """A fit to 120 months, through to its posterior draws and scores."""
    table = simulate_city(np.random.default_rng(0), districts).table
    began = time.perf_counter()
    model = fit(table, {"name": "district", **settings}, data={"val_start": "2020-01-01"})
    model.metrics()
    return model, time.perf_counter() - began


def fit_and_forecast(districts: int) -> float:
    model, seconds = timed_fit(districts)
    model.forecast(365)
    return seconds


def run(data: Path | None) -> Iterator[Row]:
    case = "District fit, 10 districts x 120 months"
    if find_spec("pyro") is None or find_spec("arviz") is None:
        yield Row(case, "skipped: needs the 'district' extra")
    else:
        fast, ours = timed_fit(10)
        exact, both = timed_fit(10, inference="mcmc", mcmc=SHORT_CHAINS)
        # NUTS starts from the fast fit, whose time is not charged to it.
        nuts = "Pyro's NUTS, {chains} chains of {warmup} + {draws}".format(**SHORT_CHAINS)
        yield faster(case, ours, nuts, both - ours)
        chains = "R-hat {r_hat:.2f}, {effective_draws:.0f} effective draws at worst"
        for name, row in agreement(fast, exact).iterrows():
            found = (
                f"means {row['mean gap']:.2f} sd apart, intervals {row['width ratio']:.2f}x wide"
            )
            yield Row(f"  its {name} against NUTS", found, chains.format(**exact.metrics()["mcmc"]))
    seconds, peak = in_fresh_process(fit_and_forecast, 100)
    yield Row("District fit, 100 districts x 120 months", f"{seconds:.3g} s, {peak:.2f} GB")
