"""Simulated counts of districts, as a forecast's futures or as a table to train on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Ints
from convhawkes.families.district.ceiling import BoundedPredictive
from convhawkes.families.district.data.read_districts import Districts
from convhawkes.forecasting.result.event_counts import RecentCounts, SimulatedCounts
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.result.units import Units
from convhawkes.forecasting.stats.predictive import Predictive


def district_futures(
    history: Districts, periods: Ints, predictive: Predictive, paths: int, rng: np.random.Generator
) -> Futures:
    """Draws from `predictive`, summed within periods whose edges are the bins `periods`."""
    bins = history.counts.bins
    districts = np.arange(len(history.names))
    counts = predictive.sample(paths, rng)
    return Futures(
        history.source,
        bins.clock,
        replace(Units.named("district", history.names, history.areas), column="district"),
        bins.start(periods),
        np.add.reduceat(predictive.mean, periods[:-1] - periods[0]),
        SimulatedCounts.of_bins(counts.swapaxes(0, 1), periods, districts),
        RecentCounts.of_bins(history.counts, districts, periods),
        predictive.warnings if isinstance(predictive, BoundedPredictive) else [],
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
