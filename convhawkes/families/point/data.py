"""What a point process is fitted to: a catalogue of events, and its rasters."""

import logging
from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np
import pandas as pd

from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.read_catalogue import read_catalogue, replace_events
from convhawkes.data.formats.tables import Source
from convhawkes.data.rasters.exposure import confine, read_exposure
from convhawkes.data.rasters.read_rasters import read_layers, read_rasters
from convhawkes.data.rasters.stacking import stack
from convhawkes.data.records.catalogue import Catalogue, Timeline
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point import example as landscape
from convhawkes.families.point.magnitudes import magnitudes_for
from convhawkes.families.point.model.given import Domain
from convhawkes.families.point.settings import LearnedRasterSettings
from convhawkes.families.point.surfaces.raster_factor import Covariates

log = logging.getLogger(__name__)

_AN_INSTANT = 1e-8  # days; a shorter training period is refused
_FEW_EVENTS = 30  # fewer training events get a warning


def read_events_and_rasters(
    settings: TrainSettings, events: pd.DataFrame | None
) -> tuple[Catalogue, RasterStack | None, Covariates | None]:
    """Read `events`, else the file, else the simulated landscape.

    The rasters come twice: stacked on the model's grid, for an encoder; and as `Covariates` at
    their own resolution, for response curves and an exposure.
    """
    data, name, limits = settings.data, settings.model.name, settings.limits
    simulated = events is None and data.path is None
    if simulated:
        events = landscape.example_table(settings.seed)
        data = landscape.described(data)
    catalogue = read_catalogue(
        data,
        size=settings.raster.size,
        seed=settings.seed,
        limits=limits,
        table=events,
        magnitudes=magnitudes_for(name),
        any_nodes=True,
    )
    kind = lookup("model", name)
    if kind.has_kernels:
        _warn_of_shared_places(catalogue)
    assert catalogue.grid is not None
    layers = []
    if kind.reads_rasters:
        fine = _fits_curves(settings)
        layers = read_layers(settings.raster, catalogue, limits=limits, fine=fine)
        if not layers and simulated:
            layers = [landscape.rasters(catalogue.grid)]
    elif settings.raster.paths:
        log.warning("model=%s reads no rasters, so raster.paths is not used.", name)
    if simulated:
        log.info("These events are simulated. Give data.path=FILE to use your own.")
    rasters = _on_grid(layers, catalogue.grid, limits)
    if (exposure := read_exposure(settings.raster, catalogue, limits)) is not None:
        catalogue = confine(catalogue, exposure, settings.seed)
    elif not (layers and isinstance(settings.model, LearnedRasterSettings)):
        return catalogue, rasters, None
    return catalogue, rasters, Covariates(tuple(layers), exposure)


def with_new_events(
    old: Catalogue, events: Source, settings: TrainSettings, covariates: Covariates | None
) -> Catalogue:
    """The catalogue with another history, on the same region and splits."""
    seed = settings.seed
    catalogue = replace_events(
        old, events, settings.data, seed=seed, limits=settings.limits, any_nodes=True
    )
    if covariates is not None and covariates.exposure is not None:
        catalogue = confine(catalogue, covariates.exposure, seed)
    first, t = float(catalogue.events.t[0]), old.events.t
    # Any full copy of the old record has events before its first tenth has passed.
    if first <= (t[len(t) // 10] if len(t) else old.timeline.val_start):
        return catalogue
    log.warning(
        "These events replace the history, but begin only at %s. Without the earlier ones "
        "and their offspring, forecasts may be too low: give old and new events together.",
        old.clock.label(first),
    )
    # The time before them was not observed, and must not be scored as if it were quiet.
    timeline = Timeline(*(max(edge, first) for edge in astuple(catalogue.timeline)))
    return replace(catalogue, timeline=timeline)


def with_new_rasters(
    domain: Domain, paths: Sequence[str], settings: TrainSettings, catalogue: Catalogue
) -> Domain:
    """The domain with other images of the same channels, scaled as those of training were."""
    if domain.rasters is None:
        raise InputError("This model was trained without rasters. Drop images=.")
    raster = settings.raster.model_copy(update={"paths": list(paths)})
    limits, covariates = settings.limits, domain.covariates
    if covariates is None:
        rasters = read_rasters(raster, catalogue, limits=limits, like=domain.rasters)
        return replace(domain, rasters=rasters)
    if not (covariates.curves or covariates.encoded):
        log.warning("Training found no use for the rasters, so images= changes nothing.")
    fine = _fits_curves(settings)
    layers = read_layers(raster, catalogue, limits=limits, like=covariates.layers, fine=fine)
    covariates = replace(covariates, layers=tuple(layers))
    return replace(domain, rasters=_on_grid(layers, domain.grid, limits), covariates=covariates)


def check_training(catalogue: Catalogue) -> None:
    events = catalogue.split("train")
    start, end = catalogue.timeline.window("train")
    if not len(events):
        raise InputError("The training period holds no events. Move data.val_start later.")
    if end - start < _AN_INSTANT:
        raise InputError(
            f"All training events are at one instant, {catalogue.clock.label(start)}, which gives "
            "no rate. Check data.columns.time, or set data.resolution.days."
        )
    if len(events) < _FEW_EVENTS:
        log.warning("Only %d events to train on: the parameters mean little.", len(events))


def _warn_of_shared_places(catalogue: Catalogue) -> None:
    events = catalogue.split("train")
    if (repeats := len(events) - len(np.unique(events.x + 1j * events.y))) > len(events) / 10:
        log.warning(
            "%s training events repeat the exact place of another, so kernels can shrink to points "
            "and the NLL fall without limit. Set data.resolution.km to how well places are known.",
            f"{repeats:,}",
        )


def _fits_curves(settings: TrainSettings) -> bool:
    """Whether the model fits response curves, and so reads each layer at its own resolution."""
    return isinstance(settings.model, LearnedRasterSettings) and settings.model.response


def _on_grid(layers: list[RasterStack], grid: Grid, limits: Limits) -> RasterStack | None:
    return stack([layer.averaged(grid) for layer in layers], limits) if layers else None
