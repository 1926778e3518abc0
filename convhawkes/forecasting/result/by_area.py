"""A forecast for any polygons, counted in the same simulated futures as its total."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array, csr_array

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.catalogue import UNKNOWN_NODE
from convhawkes.data.records.projection import Projection
from convhawkes.data.regions.node_tables import match_names
from convhawkes.data.regions.polygons import Polygons, plane_around, shapes_in_plane
from convhawkes.forecasting.result.event_counts import overlaps
from convhawkes.forecasting.result.outlook import Breakdown, Kind, Outlook, Units
from convhawkes.forecasting.stats.quantiles import summarise_paths
from convhawkes.plots.words import listed

log = logging.getLogger(__name__)

_SLIGHT = 0.01  # a share of an area, or of the total, that is not worth a warning
_PARTLY = 0.9  # of an area inside the region
_NAMED = 5
_TORN_KM = 16_000


def forecast_with_areas(
    outlook: Outlook[Kind], polygons: Polygons | None, settings: ForecastSettings
) -> Kind:
    """The forecast, with its `areas` if there are polygons."""
    if polygons is None:
        return outlook.forecast
    outlook, areas = by_area(outlook, polygons, settings)
    return replace(outlook.forecast, areas=areas.table.reset_index(drop=True))


def by_area(
    outlook: Outlook[Kind], polygons: Polygons, settings: ForecastSettings
) -> tuple[Outlook[Kind], Breakdown]:
    """The outlook with any warnings about the polygons, and their forecast."""
    outlook = _located(outlook, polygons)
    units = outlook.units
    assert units.projection is not None
    settings.limits.check("table_values", outlook.paths * len(polygons.names), "Lower paths")
    shapes = _in_plane(polygons, units.projection)
    covered = _covered(outlook, shapes)
    reached = covered > 0
    if not reached.any():
        raise InputError(
            f"None of the {len(shapes):,} polygons of areas lies in the region that is forecast. "
            "Check that the file is of that region, and that it states its CRS or is in the "
            f"events' own ({units.projection.crs[:40]})."
        )

    inside = shapes[reached]
    spread = outlook.futures.places is None
    unit_shares = overlaps(units.shapes, inside) if spread and units.shapes is not None else None
    shares = outlook.futures.shares(inside, unit_shares)
    draws = _draws(outlook, shares, np.random.default_rng([settings.seed, 1]))
    mean = _mean(outlook, inside, unit_shares, shares)
    columns = summarise_paths(draws, settings.quantiles, mean)
    columns |= outlook.past.columns(outlook.past.tally.shares(inside, unit_shares))
    table = pd.DataFrame(columns, np.flatnonzero(reached)).reindex(range(len(shapes)))
    table.insert(0, "name", polygons.names)
    named = Units("area", units.projection, None, polygons.names, shapes, units.streets)
    areas = Breakdown.of(named, table)
    areas.table["share_in_region"] = pd.Series(covered)

    warnings = [*_doubts(outlook, areas, covered), *_cuts(units, unit_shares)]
    for warning in warnings:
        log.warning("%s", warning)
    return outlook.warning(warnings), areas


def _located(outlook: Outlook[Kind], polygons: Polygons) -> Outlook[Kind]:
    """Units that the model knows only by name take the polygons of the same names."""
    units = outlook.units
    if units.projection is not None:
        return outlook
    polygon = match_names(units.names, polygons.names)
    if (polygon == UNKNOWN_NODE).all():
        raise InputError(
            f"This model does not know where its {units.noun}s lie, and no polygon of areas is "
            f"named as one: they are {listed(polygons.names, 3)}, and the {units.noun}s "
            f"{listed(units.names, 3)}. Set area_name to the column of those names, or train with "
            "data.areas."
        )
    projection = plane_around(polygons)
    shapes = np.r_[polygons.in_plane(projection), None][polygon]  # UNKNOWN_NODE picks the last
    past = replace(outlook.past, tally=replace(outlook.past.tally, places=None))
    return replace(outlook, units=replace(units, projection=projection, shapes=shapes), past=past)


def _in_plane(polygons: Polygons, projection: Projection) -> Shapes:
    """None for a polygon so far round the globe that the plane tears or cannot hold it."""
    shapes = shapes_in_plane(polygons.shapes, polygons.crs, projection)
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    shapes = shapes.copy()
    shapes[owner[~np.isfinite(points).all(1)]] = None
    if projection.plane_crs is not None:
        west, south, east, north = shapely.bounds(shapes).T
        shapes[np.maximum(east - west, north - south) > _TORN_KM] = None
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def _covered(outlook: Outlook, shapes: Shapes) -> Floats:
    """The share of each polygon that lies in the region."""
    region = outlook.region or shapely.union_all(outlook.units.shapes)
    return overlaps(shapes, np.array([region])).toarray()[:, 0]


def _draws(outlook: Outlook, shares: coo_array, rng: np.random.Generator) -> Ints:
    """(paths, areas). An event whose place is not simulated falls anywhere in its unit."""
    futures = outlook.futures
    counts = futures.count[shares.row].astype(np.int64)
    cut = shares.data < 1
    counts[cut] = rng.binomial(counts[cut], shares.data[cut])
    index = futures.when[shares.row].astype(np.int64), shares.col
    return coo_array((counts, index), (outlook.paths, shares.shape[1])).toarray()


def _mean(
    outlook: Outlook, areas: Shapes, unit_shares: csr_array | None, shares: coo_array
) -> Floats:
    """The units' exact means, shared out by area or as their simulated events fell."""
    if outlook.mean_within is not None:
        return outlook.mean_within(areas)
    means = outlook.table["mean"].reindex(range(len(outlook.units)), fill_value=0).to_numpy()
    if unit_shares is not None:
        return means @ unit_shares
    unit = outlook.futures.unit
    return (means[unit] / np.bincount(unit)[unit]) @ shares.tocsr()


def _doubts(outlook: Outlook, areas: Breakdown, covered: Floats) -> Iterator[str]:
    names = np.array(areas.units.names, object)
    of_all = f"of the {len(names):,} areas"
    if outside := names[covered == 0].tolist():
        yield (
            f"No forecast is made for {len(outside):,} {of_all}, outside the region: "
            f"{listed(outside, _NAMED)}."
        )
    if partly := names[(covered > 0) & (covered < _PARTLY)].tolist():
        yield (
            f"Only the part inside the region is forecast for {len(partly):,} {of_all}: "
            f"{listed(partly, _NAMED)}."
        )
    assert areas.units.shapes is not None
    shapes = areas.units.shapes[covered > 0]
    pairs = overlaps(shapes, shapes).tocoo()
    shared = np.unique(pairs.row[(pairs.row != pairs.col) & (pairs.data > _SLIGHT)])
    total = outlook.forecast.total["mean"]
    left = total - areas.table["mean"].sum()
    if overlapping := names[covered > 0][shared].tolist():
        yield (
            "Areas overlap, and an event counts in each that holds it, so they do not add up to "
            f"the total: {listed(overlapping, _NAMED)}."
        )
    elif left > _SLIGHT * total:
        yield f"The total includes the {left / total:.0%} of expected events that lie in no area."


def _cuts(units: Units, unit_shares: csr_array | None) -> Iterator[str]:
    if unit_shares is not None and units.grid is None:
        shares = unit_shares.data
        if ((shares > _SLIGHT) & (shares < 1 - _SLIGHT)).any():
            yield (
                f"The model forecasts whole {units.noun}s. Where an area cuts one, its events are "
                "taken to be evenly spread."
            )
