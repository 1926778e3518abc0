"""Pictures of the road models."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.optimize import brentq
from scipy.special import softmax

from convhawkes.core.arrays import Floats
from convhawkes.data.roads.cells import Cells
from convhawkes.data.roads.town import BLOCK_KM
from convhawkes.data.roads.travel import Travel
from convhawkes.families.road import example
from convhawkes.families.road.forecaster import RoadForecaster
from convhawkes.families.road.model import RoadHawkes
from convhawkes.forecasting.result.units import Units
from convhawkes.kernels.tensors import on_host
from convhawkes.plots.context import box_of
from convhawkes.plots.labels import Labels
from convhawkes.plots.placing import Label
from convhawkes.plots.shades import BLUE, COOL, GREY, ORANGE, RED, Shades
from convhawkes.plots.style import (
    draw_areas,
    draw_map,
    label_places,
    label_rows,
    literal,
    map_size,
    panels,
    shorten_dates,
)

_DISTANCES = {
    "seconds": "travel time, seconds",
    "borders": "borders crossed",
    "effective_distance": "effective distance: 1 - log of the share of the flow",
}
_SHARES = {"background": "Background", "own": "Its own cases", "imported": "Other districts"}
_FIFTHS = Shades((0.2, 0.4, 0.6, 0.8), COOL[:5])
_MOST_BARS = 30
_STEEPEST = 200.0  # the nearest exponential's fall over the longest trip, in nats


def kernel_figure(fit: RoadForecaster, step: str, noun: str) -> Figure:
    """Offspring by distance and by lag; for the simulated town, beside the true ones."""
    figure, (travel, lag) = panels(2)
    model, unit = fit.model, fit.model.travel.unit
    grid = np.linspace(0, model.kernel.cutoff, 200)
    # Between the distances that occur, such as whole borders, nothing shapes the kernel.
    at = model.distances if fit.unit_names else torch.tensor(grid, device=model.device)
    fitted = on_host(at), on_host(model.offspring(None if fit.unit_names else at))
    if model.pair_network is None:
        travel.plot(*fitted, label="fitted", color=BLUE)
    else:
        travel.plot(*fitted, ".", label="each pair", color=BLUE, ms=2, alpha=0.3)
    lag.bar(np.arange(len(model.lags)) + 1, on_host(model.lags), color=BLUE)
    if fit.options.kernel_name != "exponential":
        nearest = nearest_exponential(model, grid)
        travel.plot(grid, nearest, "--", label="nearest exponential", color=GREY)
    sizes = fit.counts.bins.days, fit.settings.roads.cell_km
    if fit.source == example.SOURCE and sizes == (1, BLOCK_KM):
        travel.plot(grid, example.exponential(grid), "--", label="true", color=ORANGE)
        lag.plot(np.arange(len(example.LAGS)) + 1, example.LAGS, "o", color=ORANGE)
    if len(travel.lines) > 1:
        travel.legend(frameon=False)
    travel.set(title="How far an event's pull reaches", xlabel=_DISTANCES.get(unit, unit))
    travel.set_ylabel(f"follow-on events in a {noun}")
    if noun == "cell":
        travel.set_ylim(bottom=0)
    else:  # own cases dwarf those in any one other district
        top = travel.dataLim.ymax
        travel.set(yscale="log", ylim=(top * 1e-5, 2 * top))
    lag.set(title="How long it lasts", xlabel=f"steps of {step} later")
    lag.set_ylabel("share of the follow-on events")
    lag.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


@torch.no_grad()
def nearest_exponential(model: RoadHawkes, distances: Floats) -> Floats:
    """At `distances`, the exponential kernel with the model's offspring and mean trip.

    That is the exponential's maximum-likelihood fit to the trips of the model's offspring.
    """
    known, trips = model.distances.cpu().numpy(), model.trips_a_cell.cpu().numpy()
    offspring = model.offspring().cpu().numpy() * trips
    longest, mean = known.max() or 1.0, np.average(known, weights=offspring)

    def excess(fall: float) -> float:
        return softmax(np.log(trips) - fall * known / longest) @ known - mean

    fall = brentq(excess, -_STEEPEST, _STEEPEST) if excess(_STEEPEST) < 0 else _STEEPEST
    scale = offspring.sum() / (trips @ np.exp(-fall * known / longest))
    return scale * np.exp(-fall * distances / longest)


def sources_figure(sources: pd.DataFrame, units: Units) -> Figure:
    """Maps of each share, with arrows from the main sources; without polygons, stacked bars."""
    if units.shapes is None or units.box is None:
        shown = sources.nlargest(_MOST_BARS, "cases")
        figure, (bars,) = panels(size=(8, 1.6 + 0.2 * len(shown)))
        rows, left = label_rows(bars, shown["district"].tolist()), np.zeros(len(shown))
        for (name, label), colour in zip(_SHARES.items(), (GREY, BLUE, ORANGE), strict=True):
            bars.barh(rows, shown[name], left=left, color=colour, label=label)
            left = left + shown[name].to_numpy()
        for row, source in enumerate(shown["main_source"]):
            bars.text(1.01, row, literal(source and f"most from {source}"), va="center", size=8)
        bars.set(xlim=(0, 1), xlabel="share of the district's cases")
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
        return figure
    figure, axes = panels(3, size=map_size(units.box, 4))
    for panel, (name, title) in zip(axes, _SHARES.items(), strict=True):
        key = draw_areas(panel, units.shapes, sources[name].to_numpy(), title, "", _FIFTHS)
        key.set_ticklabels(_FIFTHS.labels(shares=True))
    centres = pd.DataFrame(units.centres(), units.names)
    main = sources.nlargest(_MOST_BARS, "from_main_source").query("from_main_source > 0.01")
    tails, heads = (centres.loc[main[end]].to_numpy() for end in ("main_source", "district"))
    arrows: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "zorder": 4}
    axes[2].quiver(*tails.T, *(heads - tails).T, color=RED, width=0.005, **arrows)
    return label_places(figure, None, units.projection)


def map_figure(cells: Cells, travel: Travel, rates: Floats, expected: Floats, step: str) -> Figure:
    grid = cells.grid
    tall = grid.shape[0] > grid.shape[1]
    figure, axes = panels(3, 3 if tall else 2, map_size(box_of(grid)))
    maps = {"Background events in each cell": rates, "With follow-on events": expected}
    for panel, (title, values) in zip(axes, maps.items(), strict=False):
        shades = Shades.of_quantiles(values)
        draw_map(panel, grid, cells.image(values), title, f"events in {step}", shades=shades)
    busiest = int(expected.argmax())
    seconds = np.full(len(cells), np.nan)
    trips = slice(*travel.starts[busiest : busiest + 2])
    seconds[travel.targets[trips]] = travel.distances[trips]
    title = "Travel time from the busiest cell"
    draw_map(axes[2], grid, cells.image(seconds), title, "seconds", cmap="GnBu_r")
    Labels.of(axes[2]).add(Label(cells.centres()[busiest], "busiest", required=True))
    return figure


def check_figure(totals: pd.DataFrame, pit: Floats, step: str, units: str) -> Figure:
    figure, (series, histogram) = panels(2, size=(5.6, 3.6))
    series.plot(totals["start"], totals["observed"], ".-", color=GREY, label="observed")
    series.plot(totals["start"], totals["expected"], color=BLUE, label=f"expected, {step} ahead")
    series.set(title=f"All {units} together", ylabel=f"events in {step}")
    shorten_dates(series)
    series.legend(frameon=False)
    histogram.hist(pit, np.linspace(0, 1, 21).tolist(), density=True, color=BLUE)
    histogram.axhline(1, color=ORANGE, linestyle="--")
    histogram.set(title="Level if the intervals are right", ylabel="counts, over those expected")
    histogram.set_xlabel("where each count fell in its forecast, from low to high")
    return figure
