"""The built-in example: a city whose drifts, volatilities and correlations are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats


@dataclass(frozen=True)
class SimulatedCity:
    table: pd.DataFrame  # period, district, count
    drift: Floats  # (districts,) per month
    volatility: Floats  # (districts,) per square root of a month
    correlation: Floats  # (years, districts, districts)


def simulate_city(
    rng: np.random.Generator, districts: int = 6, years: int = 10, mean_count: float = 400.0
) -> SimulatedCity:
    """Simulate monthly counts that start near `mean_count` and peak in summer.

    Districts move together a little. The first two do so strongly for half of the years, and then
    move against each other.
    """
    drift = rng.normal(0, 0.005, districts)
    volatility = rng.uniform(0.04, 0.1, districts)
    correlation = np.tile(0.3 + 0.7 * np.eye(districts), (years, 1, 1))
    if districts > 1:
        correlation[:, :2], correlation[:, :, :2] = np.eye(districts)[:2], np.eye(districts)[:, :2]
        turning = np.where(np.arange(years) < years // 2, 0.8, -0.8)
        correlation[:, 0, 1] = correlation[:, 1, 0] = turning
    noise = np.linalg.cholesky(correlation) @ rng.normal(size=(years, districts, 12))
    steps = drift - volatility**2 / 2 + volatility * noise.transpose(0, 2, 1).reshape(-1, districts)
    months = pd.date_range("2010-01-01", periods=12 * years, freq="MS")
    season = np.log(months.days_in_month / 30.4) - 0.2 * np.cos((months.month - 1) * np.pi / 6)
    start = np.log(mean_count) + rng.normal(0, 0.3, districts)
    counts = rng.poisson(np.exp(start + steps.cumsum(0) + season.to_numpy()[:, None]))
    names = [f"D{number:0{len(str(districts))}}" for number in range(1, districts + 1)]
    table = pd.DataFrame(
        {
            "period": months.repeat(districts),
            "district": np.tile(names, len(months)),
            "count": counts.ravel(),
        }
    )
    return SimulatedCity(table, drift, volatility, correlation)
