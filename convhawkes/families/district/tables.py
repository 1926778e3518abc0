"""Forecasts and simulations of districts, as tables in the terms of the user's file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Ints
from convhawkes.families.district.ceiling import BoundedPredictive
from convhawkes.families.district.data.read_districts import Districts
from convhawkes.forecasting.result.event_counts import Past, Tally
from convhawkes.forecasting.result.outlook import Outlook, Units
from convhawkes.forecasting.stats.predictive import Predictive
from convhawkes.forecasting.stats.quantiles import Forecast, summarise_paths, summarise_total


@dataclass(frozen=True)
class DistrictForecast(Forecast):
    """The total is the city's, and the table has a row for each district in each period."""

    periods: pd.DataFrame  # the city in each period
    districts: pd.DataFrame  # each district over the whole horizon


def district_outlook(
    history: Districts,
    first: int,
    predictive: Predictive,
    rng: np.random.Generator,
    quantiles: Sequence[float] = (0.5,),
) -> Outlook[DistrictForecast]:
    """From the distribution of the bins that begin with bin `first`."""
    paths, length, size = predictive.rates.shape
    counts = predictive.sample(paths, rng)
    mean = predictive.mean

    def summary(*summed: int) -> dict[str, np.ndarray]:
        draws = counts.sum(tuple(axis + 1 for axis in summed))
        named = summarise_paths(draws, quantiles, mean.sum(summed))
        return {name: values.ravel() for name, values in named.items()}

    bins = history.counts.bins
    edges = bins.edges(first, first + length)
    times = bins.clock.times(edges)
    periods = pd.DataFrame({"start": times[:-1], "end": times[1:]})
    districts = pd.DataFrame({"district": history.names})
    forecast = DistrictForecast(
        summarise_total(counts, quantiles, mean),
        periods.merge(districts, how="cross").assign(**summary()),
        periods.assign(**summary(1)),
        districts.assign(**summary(0)),
        warnings=predictive.warnings if isinstance(predictive, BoundedPredictive) else [],
    )
    return Outlook(
        forecast,
        history.source,
        bins.clock,
        (edges[0], edges[-1]),
        Units.named("district", history.names, history.areas),
        forecast.districts,
        paths,
        Tally.of_counts(np.arange(paths), np.arange(size), counts.sum(1)),
        Past.of_counts(history.counts, np.arange(size), first, first + length),
    )


def count_table(history: Districts, first: int, counts: Ints) -> pd.DataFrame:
    """(bins, districts) counts from bin `first`, under names that are read with no setting."""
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
