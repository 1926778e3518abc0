"""Fit the factor on the intensity to the training events, before the Trainer fits the rest."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.model.point_model import Domain, EventBatch, PointModel, TrainingData
from convhawkes.families.point.raster_selection.case_control import CaseControlSample
from convhawkes.families.point.raster_selection.gate import proven_encoder
from convhawkes.families.point.raster_selection.pilot import fit_pilot
from convhawkes.families.point.raster_selection.response import fit_response
from convhawkes.families.point.surfaces.basis import PixelBasis
from convhawkes.families.point.surfaces.raster_factor import Covariates, RasterFactor
from convhawkes.families.point.surfaces.surface import Surface

log = logging.getLogger(__name__)

_PILOT_STEPS = 20
_FEWEST_EVENTS = 30
_FEW_EVENTS = 5000  # from which the first pilot is near enough
_SURPLUS = 8


def start_model(
    kind: type[PointModel], settings: Any, data: TrainingData, design: Any, seed: int
) -> PointModel:
    """A model for the Trainer, with its covariates' curves fitted and its encoder gated."""
    given = data.domain.covariates
    assert given is not None
    grid = data.domain.grid
    rng = np.random.default_rng(seed)
    fixed = Covariates(given.layers, given.exposure, (), _levels(given, data, kind.parts), False)

    def domain(covariates: Covariates) -> Domain:
        return replace(data.domain, covariates=covariates)

    def untrained(covariates: Covariates) -> PointModel:
        return kind.untrained(settings, domain(covariates), design)

    def cases_of(pilot: PointModel, surplus: int = 1) -> CaseControlSample:
        """Controls come from the process without any factor, which is quick to draw from."""
        bare = pilot.with_domain(domain(replace(fixed, exposure=None)))
        return CaseControlSample.of(bare, training, rng, surplus)

    def under(covariates: Covariates, cases: CaseControlSample) -> CaseControlSample:
        return cases.times(_factor(covariates, grid, cases.points))

    if not given.layers:
        return untrained(fixed)
    if len(data.training) < _FEWEST_EVENTS or not (settings.response or settings.gated):
        return untrained(_announced(replace(fixed, encoded=not settings.gated), settings))

    pilot = untrained(fixed)
    training = EventBatch(pilot.featurise(data.history), data.start, data.end)
    loss = fit_pilot(pilot, training, _PILOT_STEPS)
    cases = cases_of(pilot)
    chosen = fit_response(fixed, grid, under(fixed, cases)) if settings.response else fixed
    if chosen.curves:  # again, with kernels that no longer stand in for the layers
        if len(data.training) < _FEW_EVENTS:
            shaped = pilot.with_domain(domain(chosen))
            if fit_pilot(shaped, training, _PILOT_STEPS) < loss:
                pilot = shaped
        cases = cases_of(pilot, _SURPLUS)
        cases = cases.thinned(_factor(chosen, grid, cases.points), rng)
        chosen = fit_response(fixed, grid, under(fixed, cases), chosen.used)

    weights = {}
    if settings.gated and given.encoded:
        candidate = partial(untrained, replace(fixed, encoded=True))
        weights = proven_encoder(candidate, under(chosen, cases), training)
    if weights or not settings.gated:
        chosen = replace(chosen, encoded=True)
    model = untrained(_announced(chosen, settings))
    if chosen.curves:  # they were fitted beside these kernels, and others may be another optimum
        weights |= pilot.state_dict()
    model.load_state_dict(weights, strict=False)
    return model


def _levels(covariates: Covariates, data: TrainingData, parts: int) -> tuple[float, ...]:
    """An exposure has mean 1 over the region, but children are born where it is high."""
    if (exposure := covariates.exposure) is None:
        return (0.0,) * parts
    usual = exposure.values.ravel()[exposure.locate(data.domain.grid, data.training)].mean()
    return 0.0, *[-float(np.log(usual))] * (parts - 1)


def _factor(covariates: Covariates, grid: Grid, points: Events) -> Floats:
    """(M, P)"""
    ones = torch.ones(1, len(covariates.levels), 1, 1, dtype=torch.float64)
    surface = Surface(ones, PixelBasis.even(grid))
    factor = RasterFactor(covariates, grid)(surface, slice(None), (-np.inf, np.inf))
    return factor.at(points).numpy()


def _announced(covariates: Covariates, settings: Any) -> Covariates:
    used = covariates.used
    names = [layer.name for layer in covariates.layers]
    if used:
        log.info("These layers shape the intensity: %s.", ", ".join(names[k] for k in sorted(used)))
    if settings.response and (idle := [name for k, name in enumerate(names) if k not in used]):
        log.info("The training events support no response to: %s.", ", ".join(idle))
    if not covariates.encoded:
        log.info("The encoder has shown no gain, and is left out. model.gate=false keeps it.")
    return covariates
