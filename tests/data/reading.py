"""Invented events, and short ways to read them."""

import numpy as np
import pandas as pd

from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.events.read_catalogue import read_catalogue
from convhawkes.data.events.rows import expand, read_counted_rows, read_event_table


def invented(size=60, seed=0):
    """Events to the second and to four decimals, around 71 W, 34 S."""
    rng = np.random.default_rng(seed)
    seconds = np.sort(rng.integers(0, 730 * 86_400, size))
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2021") + pd.to_timedelta(seconds, "s"),
            "lon": rng.uniform(-72, -70, size).round(4),
            "lat": rng.uniform(-35, -33, size).round(4),
        }
    )


def as_days(times):
    return ((pd.to_datetime(pd.Series(times)) - pd.Timestamp(0)) / pd.Timedelta("1D")).to_numpy()


def rows_of(source, limits=None, coordinates="required", **settings):
    data, limits = DataSettings.parse(settings), limits or Limits()
    rows = read_counted_rows(read_event_table(source, data, "data.path", limits), data, coordinates)
    expand(rows, data, limits)
    return rows


def catalogue_of(table, magnitudes="ignored", **settings):
    data = DataSettings.parse(settings)
    return read_catalogue(
        data, size=20, seed=0, limits=Limits(), table=table, magnitudes=magnitudes
    )


def by_row(catalogue):
    return catalogue.events[np.argsort(catalogue.events.row)]


def assert_same(rows, table, degrees=1e-9):
    assert not rows.dropped
    np.testing.assert_allclose(rows.events.t, as_days(table.time), rtol=0, atol=1e-8)
    np.testing.assert_allclose(rows.events.x, table.lon, rtol=0, atol=degrees)
    np.testing.assert_allclose(rows.events.y, table.lat, rtol=0, atol=degrees)
