"""Ablation: the test log-likelihood that the rasters add, together and layer by layer."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point.forecaster import PointForecaster
from convhawkes.families.point.model.given import Domain
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.pilot import fit_pilot
from convhawkes.families.point.scorer import Scorer
from convhawkes.forecasting.scoring.findings import BLOCKS
from convhawkes.forecasting.scoring.gain import Gain

UNUSED = Gain(0.0, 0.0, np.inf)
_STEPS = 40  # of L-BFGS, for the fit without rasters


@dataclass(frozen=True)
class RasterAblation:
    """Gains in log-likelihood, in nats per test event."""

    together: Gain  # over the same model, fitted without any raster
    by_layer: dict[str, Gain]  # lost when one is flattened, and nothing is refitted

    @classmethod
    def of(cls, fit: PointForecaster) -> Self:
        model, domain, covariates = fit.model.base(), fit.model.domain, fit.covariates
        names = [] if domain.rasters is None else list(dict.fromkeys(_owners(domain.rasters)))
        by_layer = dict.fromkeys(names, UNUSED)
        used = () if covariates is None else covariates.used
        if not (domain.encoded or (covariates and covariates.has_factor)):
            return cls(UNUSED, by_layer)

        start, end = fit.catalogue.timeline.window("test")
        times = np.unique(fit.cuts("test", BLOCKS))

        def losses(model: PointModel) -> Floats:
            return Scorer(model.process(start, end), fit.history, start, end).losses(times)

        def gain_over(other: PointModel) -> Gain:
            return Gain.by_block(losses(other) - full, fit.size("test"))

        full = losses(model)
        for index, name in enumerate(names):
            if domain.encoded or index in used:
                by_layer[name] = gain_over(model.with_domain(_flattened(domain, index, name)))
        return cls(gain_over(_without_rasters(fit)), by_layer)


def _owners(rasters: RasterStack) -> list[str]:
    """The name of each channel's layer."""
    return [scaling.layer for scaling in rasters.scalings] or [rasters.name] * len(rasters.channels)


def _flattened(domain: Domain, index: int, name: str) -> Domain:
    """The domain without a layer's curves, and with its channels constant at their means."""
    rasters = domain.rasters
    assert rasters is not None
    if domain.encoded:
        channels = np.array(_owners(rasters)) == name
        values = rasters.values.copy()
        means = values[:, channels][..., domain.grid.mask].mean((0, 2))
        values[:, channels] = means[:, None, None]
        rasters = replace(rasters, values=values)
    covariates = domain.covariates and domain.covariates.without(index)
    return replace(domain, rasters=rasters, covariates=covariates)


def _without_rasters(fit: PointForecaster) -> PointModel:
    model = fit.model.base()
    bare = Domain(fit.grid, None, model.domain.marks)
    plain = type(model)(model.settings, bare, model.design).to(model.device)
    fit_pilot(plain, fit.event_batch("train"), _STEPS)
    return plain
