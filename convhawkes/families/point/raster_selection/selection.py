"""Raster selection: the stage that runs before the Trainer's first epoch."""

import logging
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.model.given import Domain, EventBatch, TrainingData
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.pilot import fit_pilot
from convhawkes.families.point.raster_selection.case_control import CaseControlSample
from convhawkes.families.point.raster_selection.gate import proven_encoder
from convhawkes.families.point.raster_selection.response import fit_response
from convhawkes.families.point.surfaces.basis import PixelBasis
from convhawkes.families.point.surfaces.raster_factor import Covariates, RasterFactor
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.tensors import seeded

log = logging.getLogger(__name__)

_PILOT_STEPS = 20  # of L-BFGS
_FEWEST_EVENTS = 30  # with fewer, no curve is fitted
_FEW_EVENTS = 5000  # with fewer, the pilot is fitted again beside the first curves
_SURPLUS = 8  # times the usual number of controls are drawn, and then subsampled by importance


@dataclass(frozen=True)
class RasterSelection:
    covariates: Covariates  # with their curves, and whether the encoder is kept
    weights: dict[str, Tensor]  # for the Trainer to start from: the pilot's, and the encoder's
    seconds: float

    @property
    def figures(self) -> dict[str, float]:
        """For the loggers."""
        chosen = self.covariates
        counts = {"layers_kept": len(chosen.used), "curves": len(chosen.curves)}
        return {**counts, "encoder_kept": float(chosen.encoded), "seconds": self.seconds}


def unselected(given: Covariates, data: TrainingData, components: int) -> Covariates:
    """The covariates before selection: no curves, and intercepts that offset the exposure.

    An exposure has mean 1 over the region, but children are born where it is high, so the
    triggering is divided by its mean at the events.
    """
    usual = 1.0
    if (exposure := given.exposure) is not None:
        usual = exposure.values.ravel()[exposure.locate(data.domain.grid, data.training)].mean()
    return replace(given, curves=(), intercepts=(0.0, *[-float(np.log(usual))] * (components - 1)))


def select(model: PointModel, data: TrainingData, seed: int) -> RasterSelection:
    """Fit response curves to the training events, and test the encoder. `model` is not changed."""
    began = time.perf_counter()
    with seeded(seed):
        chosen, weights = _choose(model, data, np.random.default_rng(seed))
    _announce(chosen, model.settings)
    weights = {name: weight.cpu() for name, weight in weights.items()}
    return RasterSelection(chosen, weights, time.perf_counter() - began)


def _choose(
    model: PointModel, data: TrainingData, rng: np.random.Generator
) -> tuple[Covariates, dict[str, Tensor]]:
    given, grid, settings = data.domain.covariates, data.domain.grid, model.settings
    assert given is not None
    fixed = replace(given, encoded=False)

    def domain(covariates: Covariates) -> Domain:
        return replace(data.domain, covariates=covariates)

    def untrained(covariates: Covariates) -> PointModel:
        return model.untrained(settings, domain(covariates), model.design).to(model.device)

    def cases_of(pilot: PointModel, surplus: int = 1) -> CaseControlSample:
        """Controls come from the process without any factor, which is quick to draw from."""
        bare = pilot.with_domain(domain(replace(fixed, exposure=None)))
        return CaseControlSample.of(bare, training, rng, surplus)

    def under(covariates: Covariates, cases: CaseControlSample) -> CaseControlSample:
        return cases.times(_factor(covariates, grid, cases.points))

    if len(data.training) < _FEWEST_EVENTS or not (settings.response or settings.gated):
        return replace(fixed, encoded=not settings.gated), {}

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
    chosen = replace(chosen, encoded=bool(weights) or not settings.gated)
    if chosen.curves:  # they were fitted beside these kernels, and others may be another optimum
        weights |= pilot.state_dict()
    return chosen, weights


def _factor(covariates: Covariates, grid: Grid, points: Events) -> Floats:
    """The covariates' factor on each of P components at M points, (M, P)."""
    ones = torch.ones(1, len(covariates.intercepts), 1, 1, dtype=torch.float64)
    surface = Surface(ones, PixelBasis.even(grid))
    factor = RasterFactor(covariates, grid)(surface, slice(None), (-np.inf, np.inf))
    return factor.at(points).numpy()


def _announce(covariates: Covariates, settings: Any) -> None:
    used = covariates.used
    names = [layer.name for layer in covariates.layers]
    if used:
        log.info("These layers shape the intensity: %s.", ", ".join(names[k] for k in sorted(used)))
    if settings.response and (idle := [name for k, name in enumerate(names) if k not in used]):
        log.info("The training events support no response to: %s.", ", ".join(idle))
    if not covariates.encoded:
        log.info("The encoder has shown no gain, and is left out. model.gate=false keeps it.")
