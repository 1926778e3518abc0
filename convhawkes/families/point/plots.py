"""Figures of a point process."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from convhawkes.core.arrays import Floats
from convhawkes.data.grid import Grid
from convhawkes.data.raster_stack import RasterStack
from convhawkes.data.records import Events
from convhawkes.families.point.branching_summary import BranchingSummary
from convhawkes.families.point.catalogue_forecast import GriddedForecast
from convhawkes.families.point.models.multiscale.mixture import Mixture
from convhawkes.families.point.scores import Scorer, caught
from convhawkes.plots.style import BLUE, GREY, ORANGE, draw_map, literal, panels

_CHANNELS_SHOWN = 9
_EVENTS_SHOWN = 3000
_HOT_SPOTS = 5
_CYCLE_TICKS = {
    "hour": (range(0, 24, 6), ["0:00", "6:00", "12:00", "18:00"]),
    "weekday": (range(7), ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]),
    "month": (range(12), list("JFMAMJJASOND")),
}


def input_figure(grid: Grid, rasters: RasterStack, image: int) -> Figure:
    """Up to nine channels: those with the most distinct values, so classes give way first."""
    values = rasters.values[image]
    richest = np.argsort([-len(np.unique(channel)) for channel in values], kind="stable")
    shown = np.sort(richest[:_CHANNELS_SHOWN])
    figure, axes = panels(len(shown))
    for panel, channel in zip(axes, shown, strict=True):
        draw_map(panel, grid, values[channel], rasters.channels[channel], "scaled", cmap="cividis")
    return figure


def effect_figure(grid: Grid, learned: Floats, true: Floats | None = None) -> Figure:
    """`learned`: one map, or one each for short and long range."""
    titles = (
        ["Learned effect"]
        if len(learned) == 1
        else ["Effect at short range", "Effect at long range"]
    )
    maps = dict(zip(titles, learned, strict=True))
    if true is not None:
        maps["True effect (simulated)"] = true
    top = max(np.quantile(values[grid.mask], 0.995) for values in maps.values())
    style = {"vmin": 0, "vmax": top} if len(learned) == 1 else {}  # two ranges have no common unit
    figure, axes = panels(len(maps))
    for panel, (title, values) in zip(axes, maps.items(), strict=True):
        draw_map(panel, grid, values, title, "factor on triggering", **style)
    return figure


def intensity_figure(scorer: Scorer, title: str) -> Figure:
    figure, axes = panels(2, size=(5.4, 4.4))
    grid = scorer.process.grid
    values = scorer.mean_intensity()
    for panel, name in zip(axes, (title, "With the events of that period"), strict=True):
        draw_map(panel, grid, values, name, "events per day per km²", log=True, cmap="magma")
    _dot(axes[1], scorer.events)
    return figure


def _dot(panel: Axes, events: Events) -> None:
    events = events[:: 1 + len(events) // _EVENTS_SHOWN]
    panel.scatter(events.x, events.y, s=3, c="#5fe0d0", linewidths=0)


def kernel_figure(branching: BranchingSummary, span: float) -> Figure:
    mixture = branching.process.triggering
    grid = branching.process.grid
    lags = np.geomspace(span * 1e-9, span, 400)
    offsets = np.geomspace(1e-6, 1, 400) * grid.area**0.5
    in_time, in_space = branching.profiles(lags, offsets)
    figure, axes = panels(3 if isinstance(mixture, Mixture) else 2)
    shown = _bulk(in_time * lags)
    axes[0].loglog(lags[shown], in_time[shown], color=BLUE)
    axes[0].set(title="Decay in time", xlabel="days after the parent", ylabel="children per day")
    shown = _bulk(in_space.mean(0) * offsets**2)
    axes[1].loglog(offsets[shown], in_space[0, shown], color=BLUE, label="east")
    axes[1].loglog(offsets[shown], in_space[1, shown], "--", color=ORANGE, label="north")
    axes[1].set(title="Decay in space", xlabel="km from the parent", ylabel="children per km²")
    axes[1].legend(frameon=False)
    if isinstance(mixture, Mixture):
        days, km = 1 / mixture.design.rates, mixture.design.widths
        mesh = axes[2].pcolormesh(_around(days), _around(km), branching.masses().T, cmap="Blues")
        figure.colorbar(mesh, ax=axes[2], label="children per event", shrink=0.8)
        axes[2].set(title="Mixture", xlabel="time scale, days", ylabel="width, km")
        axes[2].set(xscale="log", yscale="log")
    return figure


def _bulk(mass: Floats) -> slice:
    """Where a density on a log axis has nearly all its mass."""
    low, high = np.searchsorted(mass.cumsum(), np.array([0.002, 0.999]) * mass.sum())
    return slice(low, high + 1)


def _around(ladder: Floats) -> Floats:
    half = np.sqrt(ladder[1] / ladder[0])
    return np.r_[ladder / half, ladder[-1] * half]


def cycles_figure(branching: BranchingSummary) -> Figure:
    figure, axes = panels(len(branching.seasonality.cycles), size=(4.6, 3.0))
    for panel, cycle in zip(axes, branching.seasonality.cycles, strict=True):
        panel.bar(np.arange(len(cycle.factors)), cycle.factors, color=BLUE)
        panel.axhline(1, color=GREY, linewidth=1)
        panel.set_xticks(*_CYCLE_TICKS[cycle.name])
        panel.set(title=f"By {cycle.name}", ylabel="factor on the intensity")
    return figure


def residual_figure(grid: Grid, residuals: Floats) -> Figure:
    figure, (panel,) = panels(size=(6.0, 4.8))
    coarse = Grid(grid.west, grid.south, grid.east, grid.north, np.isfinite(residuals))
    norm = CenteredNorm(halfrange=max(3, np.nanmax(np.abs(residuals))))
    draw_map(
        panel,
        coarse,
        residuals,
        "Observed against expected",
        "standard errors",
        cmap="RdBu_r",
        norm=norm,
    )
    return figure


def totals_figure(simulated: Floats, observed: int) -> Figure:
    figure, (panel,) = panels(size=(6.0, 3.4))
    _histogram(panel, simulated)
    panel.axvline(observed, color=ORANGE, linewidth=2, label="observed")
    panel.legend(frameon=False)
    return figure


def _histogram(panel: Axes, totals: Floats) -> None:
    """Whole-number bins; the highest 1% of paths share the last."""
    low, high = totals.min(), np.ceil(np.quantile(totals, 0.99))
    step = np.ceil((high - low + 1) / 30)
    edges = np.arange(low - 0.5, high + step, step)
    panel.hist(np.minimum(totals, high), edges.tolist(), color=BLUE, label="simulated")
    panel.set(xlabel="events in all", ylabel="paths")


def capture_figure(ranks: Floats) -> Figure:
    figure, (panel,) = panels(size=(6.0, 3.6))
    shares = np.geomspace(1e-3, 1, 100)
    panel.semilogx(shares, [caught(ranks, share) for share in shares], color=BLUE, label="model")
    panel.semilogx(shares, shares, color=GREY, label="chance")
    panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.set(xlabel="top share of the area", ylabel="events caught")
    panel.legend(frameon=False)
    return figure


def forecast_figure(grid: Grid, gridded: GriddedForecast, title: str) -> Figure:
    figure, axes = panels(3, size=(5.2, 4.6))
    draw_map(
        axes[0],
        grid,
        gridded.mean,
        "Expected events, with the top hot spots",
        "per pixel",
        log=True,
        cmap="magma",
    )
    _number_hot_spots(axes[0], grid, gridded.mean)
    draw_map(
        axes[1],
        grid,
        gridded.probability,
        "Chance of at least one",
        "per pixel",
        cmap="YlOrRd",
        vmin=0,
    )
    _histogram(axes[2], gridded.totals.astype(float))
    low, high = np.quantile(gridded.totals, [0.05, 0.95], method="inverted_cdf")
    axes[2].set_title(f"Total: {np.nansum(gridded.mean):,.1f} (90%: {low:,} to {high:,})")
    figure.suptitle(literal(title))
    return figure


def _number_hot_spots(panel: Axes, grid: Grid, mean: Floats) -> None:
    """Label pixels by rank, passing over those so near a label that they would hide it."""
    x, y = (centres.ravel() for centres in grid.centres())
    labelled = np.empty(0, np.int64)
    for rank, pixel in enumerate(np.argsort(-mean.ravel(), kind="stable")[:50], start=1):
        apart = np.hypot(x[labelled] - x[pixel], y[labelled] - y[pixel]) > 0.08 * grid.area**0.5
        if apart.all() and len(labelled) < _HOT_SPOTS and np.isfinite(mean.flat[pixel]):
            labelled = np.r_[labelled, pixel]
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
            line = {"arrowstyle": "-", "color": "white"}
            place = x[pixel], y[pixel]
            panel.annotate(
                str(rank), place, (10, 10), textcoords="offset points", bbox=box, arrowprops=line
            )
