"""Response curves: layers are chosen by Bayes factors, their flexibility by cross-validation."""

from dataclasses import replace

import numpy as np

from convhawkes.core.arrays import Ints
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.raster_selection.case_control import LEAST_GAIN, CaseControlSample
from convhawkes.families.point.raster_selection.log_linear import Regression
from convhawkes.families.point.raster_selection.splines import (
    Spline,
    design_matrix,
    layer_splines,
    prior_groups,
)
from convhawkes.families.point.surfaces.raster_factor import Covariates, Curve

_LEAST_EVIDENCE = 3.0  # the least log Bayes factor that keeps a layer
_LEAST_RANGE = 0.02  # a curve whose log factor varies by less is dropped
_CONSTANT, _LINES, _RAMPS, _SURROUNDINGS = range(4)
# Nested models: the last kind of column that each has, and whether the components may differ.
_LADDER = ((_LINES, False), (_LINES, True), (_RAMPS, True), (_SURROUNDINGS, True))
_STANDARD_ERRORS = 2.5  # by which a fit must beat the best before it
_FOR_A_SKIPPED_RUNG = 0.5  # standard errors more, for each simpler model that has just failed


def fit_response(
    covariates: Covariates, grid: Grid, cases: CaseControlSample, among: set[int] | None = None
) -> Covariates:
    """The covariates, with curves for the layers that the evidence supports.

    `among`: layers that a first fit chose. Cross-validation then sets their curves' flexibility.
    """
    layers = range(len(covariates.layers)) if among is None else sorted(among)
    splines = [s for index in layers for s in layer_splines(covariates.layers, index, grid, cases)]
    if not splines:
        return covariates
    owner = np.repeat(np.arange(-1, len(splines)), [1, *(len(s.basis) for s in splines)])
    layer = np.array([*(s.feature.layer for s in splines), -1])[owner]
    start = Regression.start(cases, design_matrix(splines), prior_groups(splines))
    if among is None:
        fit, kept = _supported(start.by_evidence(), layer)
    else:
        fit, kept = _validated(start, _freedom(splines))
    owner = owner[kept]

    curves = []
    logs = np.zeros((len(fit.columns), cases.components))
    for index in np.unique(owner[1:]):
        spline = splines[index]
        coefficients = fit.coefficients[:, owner == index]
        heights = coefficients @ spline.basis[: coefficients.shape[1]]
        if np.ptp(heights, axis=1).max() > _LEAST_RANGE:
            fitted = Curve(spline.feature, spline.knots, heights).at(spline.values).T
            log_mean = np.log(cases.means(np.exp(fitted)))
            curves.append(Curve(spline.feature, spline.knots, heights - log_mean[:, None]))
            logs += fitted - log_mean
    intercepts = np.array(covariates.intercepts) - np.log(cases.means(np.exp(logs)))
    return replace(covariates, curves=tuple(curves), intercepts=tuple(intercepts.tolist()))


def _supported(fit: Regression, layer: Ints) -> tuple[Regression, Ints]:
    """Backward elimination of layers by Bayes factor. Returns the fit and the columns kept."""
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
    """The richest nested model that beats the simpler ones on held-out periods and places.

    The marginal likelihood assumes that the model is right, so it can mistake the course of one
    epidemic for a response to any smooth layer. Blocked cross-validation guards against that.
    """
    cases = start.cases
    blocks = cases.periods, cases.districts
    kept = freedom == _CONSTANT
    best = start.restricted(kept).fitted()
    to_beat = [best.held_out(block) for block in blocks]
    errors = _STANDARD_ERRORS
    for most, by_component in _LADDER:
        if most not in freedom:
            continue
        fit = start.restricted(freedom <= most).by_evidence(by_component)
        scores = [fit.held_out(block) for block in blocks]
        least = LEAST_GAIN if kept.sum() == 1 else 0.0
        rivals = zip(scores, to_beat, blocks, strict=True)
        if all(cases.is_gain(new - old, block, errors, least) for new, old, block in rivals):
            best = fit
            kept = freedom <= most
            to_beat = scores
            errors = _STANDARD_ERRORS
        else:
            errors += _FOR_A_SKIPPED_RUNG
    return best, np.flatnonzero(kept)


def _freedom(splines: list[Spline]) -> Ints:
    """The rung of the ladder at which each column enters."""
    rungs = [_CONSTANT]
    for spline in splines:
        kinds = [_LINES] + [_RAMPS] * (len(spline.basis) - 1)
        rungs += [_SURROUNDINGS] * len(kinds) if spline.feature.blur else kinds
    return np.array(rungs)
