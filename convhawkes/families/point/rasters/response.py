"""Response curves: which layers bear on the events, and how."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.grid import Grid
from convhawkes.data.raster_stack import RasterStack
from convhawkes.families.point.rasters.cases import LEAST_GAIN, Cases
from convhawkes.families.point.rasters.covariates import Covariates, Curve, Feature
from convhawkes.families.point.rasters.regression import Regression

_KNOTS = {0.0: 5, 1.5: 3, 6.0: 3}  # by blur, in pixels
_OUTLIERS = 0.005  # the share beyond either end of a curve
_ATOM = 0.1  # if this share has the least value, that is absence, which gets a step of its own
_LEAST_EVIDENCE = 3.0  # nats, for a layer
_LEAST_RANGE = 0.02  # of a curve
_CONSTANT, _LINES, _RAMPS, _SURROUNDINGS = range(4)
# Ever freer fits: their columns, and whether the parts may differ.
_LADDER = ((_LINES, False), (_LINES, True), (_RAMPS, True), (_SURROUNDINGS, True))
_STANDARD_ERRORS = 2.5  # by which a fit must beat the best before it
_FOR_A_SKIPPED_RUNG = 0.5  # more


@dataclass(frozen=True)
class _Spline:
    """A straight line, and ramps from knot to knot that bend it."""

    feature: Feature
    values: Floats  # at the cases
    knots: Floats  # (K,)
    basis: Floats  # (columns, K)


def fit_response(
    covariates: Covariates, grid: Grid, cases: Cases, among: set[int] | None = None
) -> Covariates:
    """With curves for the layers that the evidence supports.

    `among`: layers that a first fit chose. Cross-validation then sets their curves' freedom.
    """
    layers = range(len(covariates.layers)) if among is None else sorted(among)
    splines = [s for index in layers for s in _splines(covariates.layers, index, grid, cases)]
    if not splines:
        return covariates
    owner = np.repeat(np.arange(-1, len(splines)), [1, *(len(s.basis) for s in splines)])
    layer = np.array([*(s.feature.layer for s in splines), -1])[owner]
    start = Regression.start(cases, _columns(splines), _groups(splines))
    if among is None:
        fit, kept = _supported(start.by_evidence(), layer)
    else:
        fit, kept = _validated(start, _freedom(splines))
    owner = owner[kept]

    curves = []
    logs = np.zeros((len(fit.columns), cases.parts))
    for index in np.unique(owner[1:]):
        spline = splines[index]
        coefficients = fit.coefficients[:, owner == index]
        heights = coefficients @ spline.basis[: coefficients.shape[1]]
        if np.ptp(heights, axis=1).max() > _LEAST_RANGE:
            own = Curve(spline.feature, spline.knots, heights).at(spline.values).T
            level = np.log(cases.means(np.exp(own)))
            curves.append(Curve(spline.feature, spline.knots, heights - level[:, None]))
            logs += own - level
    levels = np.array(covariates.levels) - np.log(cases.means(np.exp(logs)))
    return replace(covariates, curves=tuple(curves), levels=tuple(levels.tolist()))


def _supported(fit: Regression, layer: Ints) -> tuple[Regression, Ints]:
    """Drop the weakest layer, until each has evidence of its own. Also the columns kept."""
    kept = np.arange(len(layer))
    least = max(_LEAST_EVIDENCE, LEAST_GAIN / 4 * fit.cases.events)
    while len(layers := np.unique(layer[kept[1:]])):
        evidence = fit.log_bayes_factors([layer[kept] == index for index in layers])
        if evidence.min() >= least:
            break
        others = layer[kept] != layers[evidence.argmin()]
        fit = fit.restricted(others).fitted(steps=1)
        kept = kept[others]
    return fit, kept


def _validated(start: Regression, freedom: Ints) -> tuple[Regression, Ints]:
    """The freest fit that clearly beats the simpler ones, in other periods and in other places.

    The evidence takes the model to be right. So it can mistake the course of one epidemic for a
    response to any smooth layer.
    """
    cases = start.cases
    blocks = cases.periods, cases.districts
    kept = freedom == _CONSTANT
    best = start.restricted(kept).fitted()
    to_beat = [best.held_out(block) for block in blocks]
    errors = _STANDARD_ERRORS
    for most, by_part in _LADDER:
        if most not in freedom:
            continue
        fit = start.restricted(freedom <= most).by_evidence(by_part)
        scores = [fit.held_out(block) for block in blocks]
        least = LEAST_GAIN if kept.sum() == 1 else 0.0
        rivals = zip(scores, to_beat, blocks, strict=True)
        if all(cases.is_gain(own - other, block, errors, least) for own, other, block in rivals):
            best = fit
            kept = freedom <= most
            to_beat = scores
            errors = _STANDARD_ERRORS
        else:
            errors += _FOR_A_SKIPPED_RUNG
    return best, np.flatnonzero(kept)


def _freedom(splines: list[_Spline]) -> Ints:
    """The rung of the ladder at which each column enters."""
    rungs = [_CONSTANT]
    for spline in splines:
        own = [_LINES] + [_RAMPS] * (len(spline.basis) - 1)
        rungs += [_SURROUNDINGS] * len(own) if spline.feature.blur else own
    return np.array(rungs)


def _splines(
    layers: tuple[RasterStack, ...], index: int, grid: Grid, cases: Cases
) -> Iterator[_Spline]:
    layer = layers[index]
    pixels = layer.locate(grid, cases.points)
    classes = bool(layer.scalings and layer.scalings[0].classes)
    stride = max(len(cases.part) // cases.events, 1)
    for blur, count in ({0.0: 2} if classes else _KNOTS).items():
        for channel in range(len(layer.channels)):
            feature = Feature(index, channel, blur)
            values = feature.of(layers).ravel()[pixels]
            # Events and controls count alike, as the curve must tell the one from the other.
            sample = np.r_[values[: cases.events], values[cases.events :: stride]]
            knots = np.array([0.0, 1.0]) if classes else _knots(sample, count)
            if len(knots) < 2 or not (spread := sample.clip(*knots[[0, -1]]).std()):
                continue
            line = knots / (1 if classes else spread)
            ramps = np.triu(np.ones((len(knots) - 1, len(knots))), 1)
            basis = np.vstack([line, ramps]) if len(knots) > 2 else line[None]
            means = [np.interp(sample, knots, row).mean() for row in basis]
            yield _Spline(feature, values, knots, basis - np.array(means)[:, None])


def _knots(sample: Floats, count: int) -> Floats:
    least = sample.min()
    present = sample[sample > least]
    shares = np.linspace(_OUTLIERS, 1 - _OUTLIERS, count)
    if 0 < len(present) < (1 - _ATOM) * len(sample):
        return np.unique(np.r_[least, np.quantile(present, shares)]).astype(np.float64)
    return np.unique(np.quantile(sample, shares)).astype(np.float64)


def _columns(splines: list[_Spline]) -> Floats:
    columns = [np.interp(s.values, s.knots, row).astype("f4") for s in splines for row in s.basis]
    return np.stack([np.ones_like(columns[0]), *columns], axis=1)


def _groups(splines: list[_Spline]) -> Ints:
    """Columns share a prior by layer, by blur, and as lines or ramps."""
    keys = [(s.feature.layer, s.feature.blur, k > 0) for s in splines for k in range(len(s.basis))]
    return np.unique([(-1, 0, 0), *keys], axis=0, return_inverse=True)[1].ravel()
