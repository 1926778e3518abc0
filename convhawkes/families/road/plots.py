"""Pictures of the road models."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from convhawkes.core.arrays import Floats
from convhawkes.data.roads.cells import Cells
from convhawkes.data.roads.travel import Travel
from convhawkes.plots.style import BLUE, GREY, ORANGE, draw_map, literal, panels, shorten_dates


def kernel_figure(
    seconds: Floats, offspring: Floats, lags: Floats, truth: tuple[Floats, Floats] | None
) -> Figure:
    figure, (travel, lag) = panels(2)
    travel.plot(seconds, offspring, color=BLUE, label="fitted")
    lag.bar(np.arange(len(lags)) + 1, lags, color=BLUE)
    if truth is not None:
        travel.plot(seconds, truth[0], "--", color=ORANGE, label="true")
        lag.plot(np.arange(len(truth[1])) + 1, truth[1], "o", color=ORANGE)
        travel.legend(frameon=False)
    travel.set(title="Travel kernel", xlabel="travel time (s)", ylabel="mean children in a cell")
    travel.set_ylim(bottom=0)
    lag.set(title="Lag kernel", xlabel="bins later", ylabel="share of children")
    lag.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def map_figure(
    cells: Cells, travel: Travel, rates: Floats, expected: Floats, source: str
) -> Figure:
    figure, axes = panels(3)
    _draw(axes[0], cells, cells.image(rates), "Baseline", "events a bin", log=True)
    _draw(axes[1], cells, cells.image(expected), "With excitation", "events a bin", log=True)
    busiest = int(expected.argmax())
    seconds = np.full(len(cells), np.nan)
    trips = slice(*travel.starts[busiest : busiest + 2])
    seconds[travel.targets[trips]] = travel.seconds[trips]
    _draw(axes[2], cells, cells.image(seconds), "Travel from the busiest cell", "s", cmap="YlGnBu")
    axes[2].plot(*cells.centres()[busiest], "*", color=ORANGE)
    figure.suptitle(literal(source))
    return figure


def check_figure(totals: pd.DataFrame, pit: Floats) -> Figure:
    figure, (series, histogram) = panels(2, size=(5.6, 3.6))
    series.plot(totals["start"], totals["observed"], ".-", color=GREY, label="observed")
    series.plot(totals["start"], totals["expected"], color=BLUE, label="expected, one bin ahead")
    series.set(title="All cells together", ylabel="events in a bin")
    shorten_dates(series)
    series.legend(frameon=False)
    histogram.hist(pit, np.linspace(0, 1, 21).tolist(), density=True, color=BLUE)
    histogram.axhline(1, color=ORANGE, linestyle="--")
    histogram.set(title="Calibration", xlabel="place of the count in its forecast (PIT)")
    return figure


def forecast_figure(
    cells: Cells, maps: dict[str, Floats], periods: pd.DataFrame, observed: pd.Series, title: str
) -> Figure:
    figure, (mean, chance, series) = panels(3)
    _draw(mean, cells, maps["mean"], "Expected events", "in a cell", log=True)
    _draw(chance, cells, maps["probability"], "Chance of any event", "", vmin=0)
    series.plot(observed.index, observed, color=GREY, label="observed")
    series.vlines(
        periods["start"], periods["q05"], periods["q95"], color=BLUE, alpha=0.3, linewidth=3
    )
    series.plot(periods["start"], periods["mean"], ".-", color=BLUE, label="mean and 90% interval")
    headroom = 1.3 * series.get_ylim()[1]
    series.set(title="All cells together", ylabel="events in a bin", ylim=(0, headroom))
    shorten_dates(series)
    series.legend(frameon=False, loc="upper left")
    figure.suptitle(literal(title))
    return figure


def _draw(axes: Axes, cells: Cells, image: Floats, title: str, unit: str, **style: Any) -> None:
    draw_map(axes, cells.grid, image, title, unit, **{"cmap": "YlOrRd", **style})
    width = float(np.clip(25 / np.sqrt(len(cells.streets) + 1), 0.1, 0.7))
    streets = LineCollection(list(cells.streets), colors="#333", linewidths=width, alpha=0.6)
    axes.add_collection(streets, autolim=False)
    axes.locator_params(axis="x", nbins=4)
