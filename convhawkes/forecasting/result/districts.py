"""Simulated counts of districts, as a forecast's futures or as a table to train on."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.districts.read_districts import Districts
from convhawkes.forecasting.result.event_counts import RecentCounts, SimulatedCounts
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.result.units import Units


def district_futures(
    history: Districts, periods: Ints, means: Floats, by_bin: Iterable[Ints], warnings: list[str]
) -> Futures:
    """From (bins, districts) means, and each bin's (paths, districts) draws.

    They are summed within periods, whose edges are the bins `periods`.
    """
    bins = history.counts.bins
    districts = np.arange(len(history.names))
    return Futures(
        history.source,
        bins.clock,
        replace(Units.named("district", history.names, history.areas), column="district"),
        bins.start(periods),
        np.add.reduceat(means, periods[:-1] - periods[0]),
        SimulatedCounts.of_bins(by_bin, periods, districts),
        RecentCounts.of_bins(history.counts, districts, periods),
        warnings,
        long_table=True,
    )


def count_table(history: Districts, first: int, counts: Ints) -> pd.DataFrame:
    """A long table of (bins, districts) counts from bin `first`, which `train` reads as it is."""
    clock = history.counts.bins.clock
    starts = history.counts.bins.start(first + np.arange(len(counts))).repeat(counts.shape[1])
    time = "time" if clock.dated or clock.form in (None, "days") else f"time_{clock.form}"
    return pd.DataFrame(
        {
            time: clock.zoned(starts) if clock.zone else clock.times(starts),
            "district": np.tile(history.names, len(counts)),
            "count": counts.ravel(),
        }
    )
