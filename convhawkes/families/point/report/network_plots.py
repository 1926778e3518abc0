"""Pictures of what the networks learned: the encoder's map, and the history network's kernels."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.branching_summary import BranchingSummary
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.seasonality import unwrap_clock
from convhawkes.families.point.process.triggering import expected_offspring, short_lived_days
from convhawkes.plots.context import box_of
from convhawkes.plots.shades import BLUE, GREY, ORANGE
from convhawkes.plots.style import draw_map, map_size, panels

_FACTORS = {  # by the number of the intensity's components
    2: ["", "follow-on events"],  # its encoder leaves the background alone
    3: ["the background", "short-range follow-ons", "long-range follow-ons"],
}
_EXTREME = 0.15  # the share of events that count as lone, and as deep in a sequence
_POINTS = 60  # on a curve


def encoder_figure(model: PointModel, t: float) -> Figure:
    """The encoder's own factors at a time, without the response curves, over their means."""
    grid, clock = model.domain.grid, unwrap_clock(model.process(t, t))[1]
    x, y = grid.centres()
    points = clock.time_changed(Events.of(np.full(x.size, t), x.ravel(), y.ravel()))
    factors = [f for s in model.encoded_factors(t, t) for f in s.at(points).T.cpu().numpy()]
    named = {name: f for name, f in zip(_FACTORS[len(factors)], factors, strict=True) if name}
    figure, axes = panels(len(named), size=map_size(box_of(grid)))
    for panel, (name, factor) in zip(axes, named.items(), strict=True):
        values = factor.reshape(x.shape) / factor[grid.mask.ravel()].mean()
        draw_map(panel, grid, values, f"Factor on {name}", "times its mean", cmap="BuPu")
    return figure


def history_figure(branching: BranchingSummary, span: float) -> Figure:
    """Short-lived offspring by delay and distance, with the network's shifts and without them."""
    process, parents = branching.process, branching.parents
    short = replace(process, triggering=process.triggering.short_lived(short_lived_days(span)))
    unshifted = replace(parents, shifts=0 * parents.shifts)
    design = process.triggering.design  # type: ignore[attr-defined]
    lags = np.geomspace(0.3 / design.rates[-1], 2 * short_lived_days(span), _POINTS)
    offsets = np.geomspace(0.3 * design.widths[0], 2 * design.widths[-1], _POINTS)
    order = np.argsort(parents.inputs[:, 1:].mean(1))  # by how much preceded each, at all scales
    count = max(round(_EXTREME * len(order)), 1)
    kinds = {"a lone event": (order[:count], BLUE), "deep in a sequence": (order[-count:], ORANGE)}

    figure, (soon, far, many) = panels(3)
    for kind, (rows, colour) in kinds.items():
        for events, line, label in ((parents, "-", kind), (unshifted, ":", None)):
            some = replace(branching, process=short, parents=events[np.sort(rows)])
            in_time, in_space = some.profiles(lags, offsets)
            # Densities per unit of log lag and log distance, so that equal areas are equal numbers.
            soon.semilogx(lags, in_time * lags, line, color=colour, label=label)
            far.semilogx(offsets, in_space[0] * 2 * np.pi * offsets**2, line, color=colour)
    soon.plot([], [], ":", color=GREY, label="without the network")
    figure.legend(loc="outside lower left", ncols=3, frameon=False)
    soon.set(title="How soon", xlabel="days after the event", ylabel="follow-ons per log day")
    far.set(title="How far", xlabel="km from the event", ylabel="follow-ons per log km")
    shifted, plain = (expected_offspring(short.triggering, e).sum(1) for e in (parents, unshifted))
    factors = (shifted / plain).cpu().numpy()
    bins = np.geomspace(factors.min() / 1.01, factors.max() * 1.01, 40)
    many.hist(factors, bins.tolist(), color=BLUE)
    many.set(title="How many", xlabel="the network's factor on follow-ons", ylabel="events")
    many.set_xscale("log", base=2)
    many.xaxis.set_major_formatter("{x:g}")
    return figure
