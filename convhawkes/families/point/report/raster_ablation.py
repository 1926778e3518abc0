"""What the rasters are worth on the test period, together and layer by layer."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point.forecaster import PointForecaster
from convhawkes.families.point.model.point_model import Domain, PointModel
from convhawkes.families.point.raster_selection.pilot import fit_pilot
from convhawkes.families.point.scorer import Scorer
from convhawkes.families.point.surfaces.raster_factor import Covariates
from convhawkes.forecasting.scoring.findings import BLOCKS
from convhawkes.forecasting.scoring.gain import Gain

UNUSED = Gain(0.0, 0.0, np.inf)
_STEPS = 40


@dataclass(frozen=True)
class RasterAblation:
    """In nats per test event."""

    together: Gain  # over the same model, fitted without any raster
    by_layer: dict[str, Gain]  # lost when one is flattened, and nothing is refitted

    @classmethod
    def of(cls, fit: PointForecaster) -> Self:
        model = fit.model
        domain = model.domain
        names = layer_names(domain)
        by_layer = dict.fromkeys(names, UNUSED)
        used = () if domain.covariates is None else domain.covariates.used
        if not (domain.encoded or used or _has_exposure(domain.covariates)):
            return cls(UNUSED, by_layer)

        start, end = fit.catalogue.timeline.window("test")
        times = np.unique(fit.cuts("test", BLOCKS))

        def losses(model: PointModel) -> Floats:
            return Scorer(model.process(start, end), fit.history, start, end).losses(times)

        def gain_over(other: PointModel) -> Gain:
            return Gain.by_block(losses(other) - own, fit.size("test"))

        own = losses(model)
        for index, name in enumerate(names):
            if domain.encoded or index in used:
                by_layer[name] = gain_over(model.with_domain(_flattened(domain, index, name)))
        return cls(gain_over(_without_rasters(fit)), by_layer)


def layer_names(domain: Domain) -> list[str]:
    return [] if domain.rasters is None else list(dict.fromkeys(_owners(domain.rasters)))


def _owners(rasters: RasterStack) -> list[str]:
    return [scaling.layer for scaling in rasters.scalings] or [rasters.name] * len(rasters.channels)


def _has_exposure(covariates: Covariates | None) -> bool:
    return covariates is not None and covariates.exposure is not None


def _flattened(domain: Domain, index: int, name: str) -> Domain:
    """Without a layer's curves, and with its mean in its place for the encoder."""
    rasters = domain.rasters
    assert rasters is not None
    if domain.encoded:
        own = np.array(_owners(rasters)) == name
        values = rasters.values.copy()
        values[:, own] = values[:, own][..., domain.grid.mask].mean((0, 2))[:, None, None]
        rasters = replace(rasters, values=values)
    covariates = domain.covariates and domain.covariates.without(index)
    return replace(domain, rasters=rasters, covariates=covariates)


def _without_rasters(fit: PointForecaster) -> PointModel:
    model = fit.model
    bare = Domain(fit.grid, None, model.domain.marks)
    plain = type(model)(model.settings, bare, model.design).to(model.device)
    fit_pilot(plain, fit.training_batch(), _STEPS)
    return plain
