"""Scales layers, and joins them along their channels or along time."""

import logging
from collections import defaultdict
from dataclasses import replace

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.base import Limits
from convhawkes.data.records.raster_stack import RasterStack, Scaling
from convhawkes.data.records.schedule import Schedule

log = logging.getLogger(__name__)

_HEAVY_SKEW = 2.0  # the skewness above which non-negative values are put on a log scale


def fit_scaling(layer: str, values: Floats) -> Scaling:
    """Scale to standard deviation 1: a z-score, or an uncentred asinh for skewed amounts."""
    known = values[~np.isnan(values)].astype(np.float64)
    if not len(known) or np.ptp(known) <= 1e-6 * np.abs(known).max():
        log.warning("%s has a channel that is the same all over the region.", layer)
        return Scaling(layer, centre=float(known[0]) if len(known) else 0.0)
    if known.min() >= 0 and np.mean((known - known.mean()) ** 3) > _HEAVY_SKEW * known.std() ** 3:
        low, median = np.quantile(known[known > 0], [0.1, 0.5])
        knee = float(max(low, median / 30))
        # Not centred, so that no data means none: the sea has no population, not the average.
        return Scaling(layer, knee, 0.0, float(np.arcsinh(known / knee).std()))
    return Scaling(layer, 0.0, float(known.mean()), float(known.std()))


def stack(layers: list[RasterStack], limits: Limits) -> RasterStack:
    """All layers' channels side by side, with one image for each combination that occurs."""
    schedule, held = Schedule.joint([layer.schedule for layer in layers])
    size = held.shape[1] * sum(layer.values[0].size for layer in layers)
    limits.check("table_values", size, "Lower raster.size or use fewer dated images")
    return RasterStack(
        np.concatenate([layer.values[i] for layer, i in zip(layers, held, strict=True)], 1),
        tuple(name for layer in layers for name in layer.channels),
        schedule.breaks,
        schedule.order,
        tuple(scaling for layer in layers for scaling in layer.scalings),
    )


def unstack(images: RasterStack) -> list[RasterStack]:
    # Images that were not read from files are unscaled, and one layer.
    scalings = images.scalings or (Scaling("image"),) * len(images.channels)
    by_layer = defaultdict(list)
    for index, scaling in enumerate(scalings):
        by_layer[scaling.layer].append(index)
    return [
        replace(
            images,
            values=images.values[:, indices],
            channels=tuple(images.channels[index] for index in indices),
            scalings=tuple(scalings[index] for index in indices),
        )
        for indices in by_layer.values()
    ]


def splice(old: RasterStack, new: RasterStack, day: float) -> RasterStack:
    """The old images before `day`, and the new ones from then on."""
    kept = old.breaks[old.breaks < day]
    return replace(
        new,
        values=np.concatenate([old.values, new.values]),
        breaks=np.r_[kept, day, new.breaks],
        order=np.r_[old.order[: len(kept) + 1], new.order + len(old.values)],
    )
