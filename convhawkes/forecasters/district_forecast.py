"""Forecasts and simulations of districts, as tables in the terms of the user's file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from convhawkes.analysis.forecast import summarise_paths
from convhawkes.analysis.predictive import Predictive
from convhawkes.arrays import Ints
from convhawkes.data.districts import Districts


@dataclass(frozen=True)
class DistrictForecast:
    """Each part has the mean count and its quantiles: `mean`, `q05`, `q50`, `q95`."""

    total: dict[str, float]  # the city over the whole horizon
    periods: pd.DataFrame  # the city in each period
    districts: pd.DataFrame  # each district over the whole horizon
    table: pd.DataFrame  # each district in each period

    @classmethod
    def of(
        cls,
        history: Districts,
        first: int,
        predictive: Predictive,
        rng: np.random.Generator,
        quantiles: Sequence[float] = (0.5,),
    ) -> Self:
        """From the distribution of the bins that begin with bin `first`."""
        paths, bins, _ = predictive.rates.shape
        counts, mean = predictive.sample(paths, rng), predictive.mean

        def summary(*summed: int) -> dict[str, np.ndarray]:
            draws = counts.sum(tuple(axis + 1 for axis in summed))
            named = summarise_paths(draws, quantiles, mean.sum(summed))
            return {name: values.ravel() for name, values in named.items()}

        edges = history.counts.bins.clock.times(history.counts.bins.edges(first, first + bins))
        periods = pd.DataFrame({"start": edges[:-1], "end": edges[1:]})
        districts = pd.DataFrame({"district": history.names})
        return cls(
            {name: float(values[0]) for name, values in summary(0, 1).items()},
            periods.assign(**summary(1)),
            districts.assign(**summary(0)),
            periods.merge(districts, how="cross").assign(**summary()),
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
