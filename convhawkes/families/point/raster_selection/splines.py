"""Linear spline bases: the regression's columns for each channel's response curve."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point.raster_selection.case_control import CaseControlSample
from convhawkes.families.point.surfaces.raster_factor import Feature

_KNOTS = {0.0: 5, 1.5: 3, 6.0: 3}  # number of knots, by the blur's width in pixels
_WIDEST_LINE = 6.0  # most units that a line spans, so that a rare value is not an extreme outlier
_OUTLIERS = 0.005  # the share beyond either end of a curve
_ATOM = 0.1  # if this share has the least value, that is absence, which gets a step of its own


@dataclass(frozen=True)
class Spline:
    """A basis of one straight line and of ramps from each knot to the next, all centred."""

    feature: Feature
    values: Floats  # at the cases
    knots: Floats  # (K,)
    basis: Floats  # (columns, K)


def layer_splines(
    layers: tuple[RasterStack, ...], index: int, grid: Grid, cases: CaseControlSample
) -> Iterator[Spline]:
    layer = layers[index]
    pixels = layer.locate(grid, cases.points)
    classes = bool(layer.scalings and layer.scalings[0].classes)
    stride = max(len(cases.component) // cases.events, 1)
    for blur, count in ({0.0: 2} if classes else _KNOTS).items():
        for channel in range(len(layer.channels)):
            feature = Feature(index, channel, blur)
            values = feature.of(layers).ravel()[pixels]
            # Events and controls count alike, as the curve must tell the one from the other.
            sample = np.r_[values[: cases.events], values[cases.events :: stride]]
            knots = np.array([0.0, 1.0]) if classes else _knots(sample, count)
            if len(knots) < 2 or not (spread := sample.clip(*knots[[0, -1]]).std()):
                continue
            line = knots / (1 if classes else max(spread, np.ptp(knots) / _WIDEST_LINE))
            ramps = np.triu(np.ones((len(knots) - 1, len(knots))), 1)
            basis = np.vstack([line, ramps]) if len(knots) > 2 else line[None]
            means = [np.interp(sample, knots, row).mean() for row in basis]
            yield Spline(feature, values, knots, basis - np.array(means)[:, None])


def _knots(sample: Floats, count: int) -> Floats:
    least = sample.min()
    present = sample[sample > least]
    shares = np.linspace(_OUTLIERS, 1 - _OUTLIERS, count)
    if 0 < len(present) < (1 - _ATOM) * len(sample):
        return np.unique(np.r_[least, np.quantile(present, shares)]).astype(np.float64)
    return np.unique(np.quantile(sample, shares)).astype(np.float64)


def design_matrix(splines: list[Spline]) -> Floats:
    columns = [np.interp(s.values, s.knots, row).astype("f4") for s in splines for row in s.basis]
    return np.stack([np.ones_like(columns[0]), *columns], axis=1)


def prior_groups(splines: list[Spline]) -> Ints:
    """Columns share a prior by layer, by blur, and as lines or ramps."""
    keys = [(s.feature.layer, s.feature.blur, k > 0) for s in splines for k in range(len(s.basis))]
    return np.unique([(-1, 0, 0), *keys], axis=0, return_inverse=True)[1].ravel()
