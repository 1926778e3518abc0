"""periods.png, if there are several: the total and the largest named units, period by period."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from convhawkes.core.settings.inference import PageSettings
from convhawkes.forecasting.result.forecast import Forecast
from convhawkes.plots.series import panel_units, series_figure
from convhawkes.plots.style import add_warnings, save_figure
from convhawkes.plots.words import duration


def write(forecast: Forecast, folder: Path, page: PageSettings) -> None:
    futures = forecast.futures
    draws, recent, names = (
        futures.draws,
        futures.recent,
        futures.units.titles or futures.units.names,
    )
    periods = len(forecast.periods)
    if periods == 1:
        return
    edges = recent.period_edges
    series = {}
    for title, units in panel_units(names, np.nansum(futures.means, axis=0)).items():
        counted = np.isin(recent.unit, units)
        observed = np.histogram(recent.t[counted], edges, weights=recent.count[counted])[0]
        chosen = replace(draws, count=draws.count * np.isin(draws.unit, units))
        series[title] = observed, {"forecast": chosen.by(draws.period, periods).toarray()}
    times, ahead = (futures.clock.times(days[:-1]) for days in (edges, futures.edges))
    step = duration(futures.edges[1] - futures.edges[0])
    heading = f"{page.noun.capitalize()} in each period of {step}: {futures.source}"
    figure = series_figure(heading, times, ahead, series)
    save_figure(add_warnings(figure, forecast.warnings), folder / "periods.png")
