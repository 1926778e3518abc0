"""Pictures of the road models."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from convhawkes.core.arrays import Floats
from convhawkes.data.roads.cells import Cells
from convhawkes.data.roads.travel import Travel
from convhawkes.plots.context import box_of
from convhawkes.plots.labels import Labels
from convhawkes.plots.placing import Label
from convhawkes.plots.shades import BLUE, GREY, ORANGE, Shades
from convhawkes.plots.style import draw_map, map_size, panels, shorten_dates


def kernel_figure(
    seconds: Floats, offspring: Floats, lags: Floats, step: str, truth: tuple[Floats, Floats] | None
) -> Figure:
    figure, (travel, lag) = panels(2)
    travel.plot(seconds, offspring, color=BLUE, label="fitted")
    lag.bar(np.arange(len(lags)) + 1, lags, color=BLUE)
    if truth is not None:
        travel.plot(seconds, truth[0], "--", color=ORANGE, label="true")
        lag.plot(np.arange(len(truth[1])) + 1, truth[1], "o", color=ORANGE)
        travel.legend(frameon=False)
    travel.set(title="How far an event's pull reaches", xlabel="travel time, seconds")
    travel.set_ylabel("follow-on events in a cell")
    travel.set_ylim(bottom=0)
    lag.set(title="How long it lasts", xlabel=f"steps of {step} later")
    lag.set_ylabel("share of the follow-on events")
    lag.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def map_figure(cells: Cells, travel: Travel, rates: Floats, expected: Floats, step: str) -> Figure:
    grid = cells.grid
    tall = grid.shape[0] > grid.shape[1]
    figure, axes = panels(3, 3 if tall else 2, map_size(box_of(grid)))
    shades = Shades.of_peaks(expected)
    maps = {"Background events in each cell": rates, "With follow-on events": expected}
    for panel, (title, values) in zip(axes, maps.items(), strict=False):
        draw_map(panel, grid, cells.image(values), title, f"events in {step}", shades=shades)
    busiest = int(expected.argmax())
    seconds = np.full(len(cells), np.nan)
    trips = slice(*travel.starts[busiest : busiest + 2])
    seconds[travel.targets[trips]] = travel.seconds[trips]
    title = "Travel time from the busiest cell"
    draw_map(axes[2], grid, cells.image(seconds), title, "seconds", cmap="GnBu_r")
    Labels.of(axes[2]).add(Label(cells.centres()[busiest], "busiest", required=True))
    return figure


def check_figure(totals: pd.DataFrame, pit: Floats, step: str) -> Figure:
    figure, (series, histogram) = panels(2, size=(5.6, 3.6))
    series.plot(totals["start"], totals["observed"], ".-", color=GREY, label="observed")
    series.plot(totals["start"], totals["expected"], color=BLUE, label=f"expected, {step} ahead")
    series.set(title="All cells together", ylabel=f"events in {step}")
    shorten_dates(series)
    series.legend(frameon=False)
    histogram.hist(pit, np.linspace(0, 1, 21).tolist(), density=True, color=BLUE)
    histogram.axhline(1, color=ORANGE, linestyle="--")
    histogram.set(title="Level if the intervals are right", ylabel="counts, over those expected")
    histogram.set_xlabel("where each count fell in its forecast, from low to high")
    return figure
