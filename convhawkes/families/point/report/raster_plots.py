"""Pictures of what was learned from rasters."""

from collections import defaultdict
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from convhawkes.core.arrays import Floats
from convhawkes.data.records.raster_stack import Scaling
from convhawkes.families.point.forecaster import PointForecaster
from convhawkes.families.point.surfaces.raster_factor import Covariates, Curve
from convhawkes.plots.shades import BLUE, GREEN, ORANGE
from convhawkes.plots.style import draw_map, literal, panels

_CURVES_SHOWN = 9
_EVENTS_SHOWN = 3000
_MOST_PIXELS = 1024  # along a side
_COMPONENTS = {
    1: ["background"],
    2: ["background", "triggering"],
    3: ["background", "short range", "long range"],
}


def factor_figure(fit: PointForecaster) -> Figure:
    """The channel that matters most, the events, and the factor on the background."""
    covariates = fit.covariates
    assert covariates is not None
    split = covariates.split(fit.grid)
    while split > 1 and split * max(fit.grid.shape) > _MOST_PIXELS:
        split //= 2
    grid = fit.grid.refined(split)
    end = np.array([fit.catalogue.timeline.end])

    def shown(values: Floats) -> Floats:
        rows, columns = (np.arange(n) * values.shape[k] // n for k, n in enumerate(grid.shape))
        return values[np.ix_(rows, columns)]

    layer, channel = covariates.exposure, 0
    if covariates.curves:
        index, channel = next(iter(_by_channel(covariates)))
        layer = covariates.layers[index]
    assert layer is not None
    raster = shown(layer.values[layer.schedule.at(end)[0], channel])
    factor = np.prod([shown(maps[when.at(end)[0], 0]) for maps, when in covariates.maps], axis=0)
    low, high = np.quantile(factor[grid.mask & (factor > 0)], [0.02, 0.999])

    figure, axes = panels(3, size=(5.2, 4.3))
    draw_raster = partial(draw_map, grid=grid, values=raster, cmap="Greys")
    draw_raster(axes[0], title=layer.channels[channel], unit="standard deviations")
    draw_raster(axes[1], title="The same, with the events", unit="standard deviations", alpha=0.45)
    events = fit.history[:: 1 + len(fit.history) // _EVENTS_SHOWN]
    size = np.clip(4000 / len(events), 2, 10)
    axes[1].scatter(events.x, events.y, s=size, c=ORANGE, linewidths=0)
    norm = LogNorm(max(low, high / 1e3), high * 1.001)
    title = "What the rasters multiply the background by"
    draw_map(axes[2], grid, factor, title, "factor", norm=norm, cmap="magma_r")
    return figure


def response_figure(covariates: Covariates) -> Figure:
    channels = list(_by_channel(covariates).items())[:_CURVES_SHOWN]
    figure, axes = panels(len(channels), size=(4.6, 3.0))
    for panel, ((index, channel), curves) in zip(axes, channels, strict=True):
        layer = covariates.layers[index]
        _draw_response(panel, curves, layer.scalings[channel])
        name = literal(layer.channels[channel])
        panel.set(xlabel=name, ylabel="factor on the rate", yscale="log")
        panel.yaxis.set_major_formatter("{x:g}")
        narrow = np.ptp(np.log10(panel.get_ylim())) < 1
        panel.yaxis.set_minor_formatter("{x:g}" if narrow else "")
    axes[0].legend(frameon=False)
    return figure


def _draw_response(panel: Axes, curves: list[Curve], scaling: Scaling) -> None:
    """Plot a channel's factor for a pixel whose surroundings have the same value as it has."""
    knots = np.concatenate([curve.knots for curve in curves])
    values = np.linspace(knots.min(), knots.max(), 200)
    factors = np.exp(np.sum([curve.at(values) for curve in curves], axis=0))
    names = _COMPONENTS[len(factors)]
    for factor, name, colour in zip(factors, names, (BLUE, ORANGE, GREEN), strict=False):
        panel.plot(scaling.undo(values), factor, color=colour, label=name)
    if scaling.knee:
        panel.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(scaling.knee)))


def _by_channel(covariates: Covariates) -> dict[tuple[int, int], list[Curve]]:
    """The curves by (layer, channel), those that vary the background most coming first."""
    grouped = defaultdict(list)
    for curve in covariates.curves:
        grouped[curve.feature.layer, curve.feature.channel].append(curve)
    return dict(sorted(grouped.items(), key=lambda kv: -sum(np.ptp(c.heights[0]) for c in kv[1])))
