"""Rasters and vector files, scaled as the model's images."""

from collections.abc import Sequence
from dataclasses import replace

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import RasterSettings
from convhawkes.data.formats.vectors import matching_files
from convhawkes.data.rasters.layers import names_file
from convhawkes.data.rasters.read_layer import LayerReader
from convhawkes.data.rasters.sequences import group_files
from convhawkes.data.rasters.stacking import stack, unstack
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.data.records.raster_stack import RasterStack


def read_rasters(
    raster: RasterSettings, catalogue: Catalogue, *, limits: Limits, like: RasterStack | None = None
) -> RasterStack | None:
    """The layers of `read_layers` side by side on the catalogue's grid; None without any."""
    old = () if like is None else unstack(like)
    layers = read_layers(raster, catalogue, limits=limits, like=old, fine=False)
    return stack(layers, limits) if layers else None


def read_layers(
    raster: RasterSettings,
    catalogue: Catalogue,
    *,
    limits: Limits,
    like: Sequence[RasterStack] = (),
    fine: bool = True,
) -> list[RasterStack]:
    """The layers of `raster.paths`; with `fine`, each at its own resolution.

    With `like`, they update those layers: a file replaces the layer of its name, from its date on
    if it has one, on the same channels, pixels and scale.
    """
    if not raster.paths:
        return []
    if catalogue.projection is None or catalogue.grid is None:
        raise InputError("raster.paths needs events with coordinates. Set data.columns.x and .y.")
    paths = [path for pattern in raster.paths for path in matching_files(pattern, "raster.paths")]
    for setting in ("classes", "continuous", "monthly"):
        for entry in getattr(raster, setting):
            if not like and not any(names_file([entry], path) for path in paths):
                raise InputError(f"raster.{setting}: {entry} is not among raster.paths. Add it.")
    reader = LayerReader(raster, catalogue, catalogue.projection, catalogue.grid, limits, fine)
    layers = group_files(paths)
    if not like:
        return [reader.images(layer, None) for layer in layers]
    known = {old.name: old for old in like}
    names = [layer.name for layer in layers]
    if not set(names) <= set(known):
        if len(names) != len(known):
            raise InputError(
                f"The model's layers are {', '.join(known)}, but the new images are "
                f"{', '.join(names)}. Name the files as in training, or give one for each layer."
            )
        spare = iter(name for name in known if name not in names)
        names = [name if name in known else next(spare) for name in names]
    for name, layer in zip(names, layers, strict=True):
        known[name] = reader.images(replace(layer, name=name), known[name])
    return list(known.values())
