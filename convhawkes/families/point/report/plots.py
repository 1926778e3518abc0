"""Figures of a point process."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from convhawkes.core.arrays import Floats
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point.branching_summary import BranchingSummary
from convhawkes.families.point.model.multiscale.mixture import Mixture
from convhawkes.families.point.scorer import Scorer, caught
from convhawkes.plots.context import box_of
from convhawkes.plots.shades import BLUE, GREY, HEAT, ORANGE, Shades
from convhawkes.plots.style import draw_map, frame_map, map_size, panels
from convhawkes.plots.words import shortened

_CHANNELS_SHOWN = 9
_EVENTS_SHOWN = 3000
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
    figure, axes = panels(len(shown), size=map_size(box_of(grid), 3.4))
    for panel, channel in zip(axes, shown, strict=True):
        title = f"Input: {shortened(rasters.channels[channel])}"
        draw_map(panel, grid, values[channel], title, "scaled value", cmap="YlGn")
    return figure


def effect_figure(grid: Grid, learned: Floats, true: Floats | None = None) -> Figure:
    """`learned`: one map, or one each for short and long range."""
    ranges = ["Effect at short range", "Effect at long range"]
    titles = ["Learned effect"] if len(learned) == 1 else ranges
    maps = dict(zip(titles, learned, strict=True))
    if true is not None:
        maps["True effect (simulated)"] = true
    low, top = np.quantile([values[grid.mask] for values in maps.values()], [0.005, 0.995])
    style = {"vmin": low, "vmax": top} if len(learned) == 1 else {}  # two ranges share no unit
    figure, axes = panels(len(maps), size=map_size(box_of(grid), 4.2))
    for panel, (title, values) in zip(axes, maps.items(), strict=True):
        draw_map(panel, grid, values, title, "factor on follow-on events", cmap="BuPu", **style)
    return figure


def intensity_figure(scorer: Scorer, title: str) -> Figure:
    grid = scorer.process.grid
    figure, (expected, seen) = panels(2, size=map_size(box_of(grid)))
    rates = scorer.mean_intensity()
    shades = Shades.of_peaks(rates[grid.mask])
    draw_map(expected, grid, rates, title, "events a day per km²", shades=shades)
    events = scorer.events[:: 1 + len(scorer.events) // _EVENTS_SHOWN]
    some = f"{len(events):,} of the" if len(events) < len(scorer.events) else "The"
    frame_map(seen, box_of(grid), f"{some} {len(scorer.events):,} events of that period")
    seen.scatter(events.x, events.y, s=7, c=HEAT[4], alpha=0.6, linewidths=0)
    return figure


def kernel_figure(branching: BranchingSummary, span: float) -> Figure:
    mixture = branching.process.triggering
    grid = branching.process.grid
    lags = np.geomspace(span * 1e-9, span, 400)
    offsets = np.geomspace(1e-6, 1, 400) * grid.area**0.5
    in_time, in_space = branching.profiles(lags, offsets)
    figure, axes = panels(3 if isinstance(mixture, Mixture) else 2)
    shown = _bulk(in_time * lags)
    axes[0].loglog(lags[shown], in_time[shown], color=BLUE)
    axes[0].set(title="How long an event's pull lasts", xlabel="days after the event")
    axes[0].set_ylabel("follow-on events a day")
    shown = _bulk(in_space.mean(0) * offsets**2)
    axes[1].loglog(offsets[shown], in_space[0, shown], color=BLUE, label="east")
    axes[1].loglog(offsets[shown], in_space[1, shown], "--", color=ORANGE, label="north")
    axes[1].set(title="How far it reaches", xlabel="km from the event")
    axes[1].set_ylabel("follow-on events per km²")
    axes[1].legend(frameon=False)
    if isinstance(mixture, Mixture):
        days, km = 1 / mixture.design.rates, mixture.design.widths
        mesh = axes[2].pcolormesh(_around(days), _around(km), branching.masses().T, cmap="Blues")
        figure.colorbar(mesh, ax=axes[2], label="follow-on events per event", shrink=0.8)
        axes[2].set(title="By delay and distance", xlabel="delay, days", ylabel="distance, km")
        axes[2].set(xscale="log", yscale="log")
    return figure


def _bulk(mass: Floats) -> slice:
    """The slice that holds nearly all the mass of a density on a log axis."""
    low, high = np.searchsorted(mass.cumsum(), np.array([0.002, 0.999]) * mass.sum())
    return slice(low, high + 1)


def _around(ladder: Floats) -> Floats:
    """Cell edges for a geometric sequence: the geometric midpoints between its rungs."""
    half = np.sqrt(ladder[1] / ladder[0])
    return np.r_[ladder / half, ladder[-1] * half]


def cycles_figure(branching: BranchingSummary) -> Figure:
    figure, axes = panels(len(branching.seasonality.cycles), size=(4.6, 3.0))
    for panel, cycle in zip(axes, branching.seasonality.cycles, strict=True):
        panel.bar(np.arange(len(cycle.factors)), cycle.factors, color=BLUE)
        panel.axhline(1, color=GREY, linewidth=1)
        panel.set_xticks(*_CYCLE_TICKS[cycle.name])
        panel.set(title=f"Events by {cycle.name}", ylabel="times the average rate")
    return figure


def residual_figure(grid: Grid, residuals: Floats) -> Figure:
    figure, (panel,) = panels(size=map_size(box_of(grid), 5.2))
    coarse = replace(grid, mask=np.isfinite(residuals))
    title, shades = "Events observed, less those expected", Shades.about_zero((2, 3, 5))
    draw_map(panel, coarse, residuals, title, "standard errors", shades=shades)
    return figure


def capture_figure(ranks: Floats) -> Figure:
    figure, (panel,) = panels(size=(6.0, 3.6))
    shares = np.geomspace(1e-3, 1, 100)
    panel.semilogx(shares, [caught(ranks, share) for share in shares], color=BLUE, label="model")
    panel.semilogx(shares, shares, color=GREY, label="chance")
    panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.set(title="Events in the places ranked highest", xlabel="top share of the area")
    panel.set_ylabel("share of the events")
    panel.legend(frameon=False)
    return figure
