"""events.png, the picture of `inspect`: a file's events through time, and by place."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.counts import Counts
from convhawkes.data.records.rounding import recorded_interval
from convhawkes.plots import style
from convhawkes.plots.basemap import mark_coordinates
from convhawkes.plots.context import box_of
from convhawkes.plots.shades import BLUE, GREEN, GREY, ORANGE
from convhawkes.plots.words import shortened

_BARS = 100  # along the time axis, roughly
_DOTS = 110  # squares of the map's histogram, along its longer side
_MOST_NAMES = 24  # of districts, beside the heat map
_DRAWABLE_DAYS = -719_161, 2_932_895  # matplotlib refuses dates outside the years 1 to 9999
_OUTSIDE = ListedColormap(["#c8c8c870"])  # the pixels beyond the region
_SPLIT_COLOURS = {"history": GREY, "train": BLUE, "val": ORANGE, "test": GREEN}


def events_figure(catalogue: Catalogue) -> Figure:
    """The rate of events through time, beside a two-dimensional histogram on a map."""
    timeline, events, grid = catalogue.timeline, catalogue.events, catalogue.grid
    # Bars hold equally many recorded intervals, or the rounding would show as a rhythm.
    step = catalogue.resolution.days
    width = (timeline.end - timeline.start) / _BARS
    width = np.ceil(width / step) * step if step else width
    inner = np.arange(timeline.start + width + step / 2, timeline.end, width)
    edges = np.unique(
        [timeline.start, *recorded_interval(inner, catalogue.resolution)[0], timeline.end]
    )
    splits = np.array([timeline.train_start, timeline.val_start, timeline.test_start])
    title = f"{catalogue.source}: {len(events):,} events"
    counts = np.histogram(events.t, edges)[0]
    figure, axes = _rate_figure(title, counts, edges, splits, catalogue.clock)
    if grid is None or catalogue.projection is None:
        axes.set_title("No coordinates are read.", size=11)
        axes.set_axis_off()
        return figure

    box = box_of(grid)
    km = np.subtract(box[2:], box[:2])
    dots = np.ceil(_DOTS * km / km.max()).astype(int)
    found = np.histogram2d(events.y, events.x, dots[::-1], (box[1::2], box[::2]))[0]
    top = np.log(max(found.max(), 2))  # the scale is logarithmic, with one event at mid-blue
    style.draw_image(axes, box, np.ma.masked_equal(grid.mask, True), cmap=_OUTSIDE)
    style.draw_image(axes, box, np.ma.log(found), cmap="Blues", vmin=-top, vmax=top)
    style.frame_map(axes, box, f"{km[0]:,.4g} x {km[1]:,.4g} km")
    mark_coordinates(axes, catalogue.projection)
    return style.label_places(figure, grid, catalogue.projection)


def counts_figure(counts: Counts, names: Sequence[str], source: str) -> Figure:
    """The rate of events through time, beside a heat map of the counts by district and bin."""
    values, clock = counts.values, counts.bins.clock
    edges = counts.bins.edges(0, len(counts))
    title = f"{source}: {values.sum():,} events in {len(names)} districts"
    figure, axes = _rate_figure(title, values.sum(1), edges, edges[list(counts.splits)], clock)
    extent = *figure.axes[0].get_xlim(), len(names) - 0.5, -0.5
    norm = PowerNorm(0.5, 0, max(values.max(), 1))
    shown, colours = (
        np.ma.array(values, mask=~counts.observed).T,
        colormaps["Blues"].with_extremes(bad=GREY),
    )
    axes.imshow(shown, colours, norm, aspect="auto", interpolation="nearest", extent=extent)
    axes.sharex(figure.axes[0])
    rows = range(0, len(names), -(-len(names) // _MOST_NAMES))
    axes.set_yticks(rows, [style.literal(shortened(names[row], 16)) for row in rows], size=8)
    gaps = "" if counts.unobserved is None else ", and grey is unreported"
    axes.set_title(f"By district; the darkest is {values.max():,}{gaps}", size=11)
    return figure


def _rate_figure(
    title: str, counts: Floats, edges: Floats, splits: Floats, clock: Clock
) -> tuple[Figure, Axes]:
    """A figure of events a day between `edges`, and its empty second panel.

    Bars are coloured by split; `splits` holds the starts of training, validation and test.
    """
    figure, (axes, second) = style.panels(2, size=(5.5, 4.7))
    figure.suptitle(style.literal(title))
    rates = counts / np.diff(edges)
    rates = np.where(counts, rates.clip(rates.max() / 400), 0)  # so that a lone event shows
    split = np.searchsorted(splits, (edges[:-1] + edges[1:]) / 2, "right")
    times = clock.times(edges.clip(*_DRAWABLE_DAYS) if clock.dated else edges)
    for index, (name, colour) in enumerate(_SPLIT_COLOURS.items()):
        if index in split:
            axes.stairs(rates * (split == index), times, fill=True, color=colour, label=name)
    axes.set(xlim=times[[0, -1]], ylim=(0, 1.12 * rates.max() or 1))
    axes.set_title("Events a day", size=11)
    axes.legend(loc="upper right", ncols=4, frameon=False, fontsize=8, borderaxespad=0)
    style.shorten_dates(axes)
    return figure, second
