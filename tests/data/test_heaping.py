"""Clocks that people rounded to the hour or half hour."""

import numpy as np
import pandas as pd
import pytest

import convhawkes
from tests.data.reading import catalogue_of


def steady(heaped, size=4000):
    """A Poisson process to the minute, in which a share of the clocks is rounded down."""
    rng = np.random.default_rng(0)
    minutes = rng.integers(0, 21 * 1440, size)
    step = rng.choice([1, 30, 60], size, p=[1 - heaped, heaped / 3, heaped * 2 / 3])
    times = pd.Timestamp("2021-03-01") + pd.to_timedelta(minutes // step * step, "min")
    lon, lat = rng.uniform(0, 0.2, (2, size))
    return pd.DataFrame({"time": times, "lon": lon, "lat": lat})


def test_heaped_clocks_are_spread_evenly_over_the_hour(caplog):
    t = catalogue_of(steady(0.54)).events.t
    by_minute = np.bincount((t * 1440 % 60).astype(int))
    assert by_minute.var() / by_minute.mean() < 1.6  # as Poisson counts; heaped, it is over 500
    assert "about 54% of them were rounded, by up to 60 minutes" in caplog.text


@pytest.mark.parametrize("size", [60, 4000])
def test_even_clocks_keep_their_minutes(size, caplog):
    table = steady(0, size)
    minutes = np.sort((table.time - pd.Timestamp(0)) // pd.Timedelta("1min"))
    assert (np.floor(catalogue_of(table).events.t * 1440 + 1e-6) == minutes).all()
    assert "heap" not in caplog.text


def test_heaping_is_not_learned_as_triggering():
    def triggered(**data):
        fitted = convhawkes.fit(steady(0.54, 11_000), "multiscale", data=data)
        return fitted.metrics()["parameters"]["short_lived_ratio"]

    assert triggered() < 0.03
    assert triggered(resolution={"days": 1 / 1440}) > 0.3
