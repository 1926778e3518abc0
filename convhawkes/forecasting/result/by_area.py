"""A forecast for any polygons, counted in the same simulated futures as its total."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array, csr_array

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError, listed
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.catalogue import UNKNOWN_NODE
from convhawkes.data.records.projection import Projection
from convhawkes.data.regions.node_tables import match_names
from convhawkes.data.regions.overlaps import overlaps, polygon_sums
from convhawkes.data.regions.polygons import Polygons, plane_around, shapes_in_plane
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.breakdown import Breakdown
from convhawkes.forecasting.result.event_counts import SimulatedCounts
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.result.units import Units
from convhawkes.forecasting.stats.quantiles import summarise

_SLIGHT = 0.01  # a share of an area, or of the total, that is not worth a warning
_PARTLY = 0.9  # an area with less than this share inside the region gets a warning
_NAMED = 5
_TORN_KM = 16_000  # a polygon this wide in the plane has been torn by the projection


def forecast_areas(futures: Futures, request: ForecastRequest) -> tuple[Futures, Breakdown]:
    """The forecast for `request.areas`, and the futures with any warnings about those polygons."""
    polygons = request.areas
    assert polygons is not None
    futures = _located(futures, polygons)
    units = futures.units
    assert units.projection is not None
    shapes = _in_plane(polygons, units.projection)
    region = futures.region or shapely.union_all(units.shapes)
    covered = overlaps(shapes, np.array([region])).toarray()[:, 0]  # each polygon's share in it
    reached = covered > 0
    if not reached.any():
        raise InputError(
            f"None of the {len(shapes):,} polygons of areas lies in the region that is forecast. "
            "Check that the file is of that region, and that it states its CRS or is in the "
            f"events' own ({units.projection.crs[:40]})."
        )

    inside = shapes[reached]
    draws = futures.draws
    unit_shares = None
    if draws.places is None:
        assert units.shapes is not None
        unit_shares = overlaps(units.shapes, inside)
        whole = draws.by(draws.unit, len(units)).tocoo()  # the periods need not be told apart
        draws = SimulatedCounts(whole.col, whole.data, None, whole.row, 0 * whole.row, draws.paths)
    shares = draws.shares(inside, unit_shares)
    counts = _counts(draws, shares, np.random.default_rng([request.seed, 1]))
    columns = summarise(counts, request.quantiles, _mean(futures, inside, unit_shares, shares))
    columns |= futures.recent.columns(futures.recent.shares(inside, unit_shares))
    table = pd.DataFrame(columns, np.flatnonzero(reached)).reindex(range(len(shapes)))
    table.insert(0, "name", polygons.names)
    named = Units("area", units.projection, None, polygons.names, shapes, units.streets)
    areas = Breakdown.of(named, table)
    areas.table["share_in_region"] = pd.Series(covered)

    warnings = _warnings(futures, areas, covered, unit_shares)
    return replace(futures, warnings=[*futures.warnings, *warnings]), areas


def _located(futures: Futures, polygons: Polygons) -> Futures:
    """Units that the model knows only by name take the polygons of the same names."""
    units = futures.units
    if units.projection is not None:
        return futures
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
    units = replace(units, projection=projection, shapes=shapes)
    return replace(futures, units=units, recent=replace(futures.recent, places=None))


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


def _counts(draws: SimulatedCounts, shares: coo_array, rng: np.random.Generator) -> Ints:
    """(paths, areas). Where an area cuts a unit, it gets a binomial share of the unit's count."""
    counts = draws.count[shares.row].astype(np.int64)
    cut = shares.data < 1
    counts[cut] = rng.binomial(counts[cut], shares.data[cut])
    index = draws.path[shares.row], shares.col
    return coo_array((counts, index), (draws.paths, shares.shape[1])).toarray()


def _mean(
    futures: Futures, areas: Shapes, unit_shares: csr_array | None, shares: coo_array
) -> Floats:
    """The model's mean integrated over each area.

    Without a map to integrate, each unit's mean is shared out by area, or in proportion to its
    simulated events if those have places.
    """
    if (fine := futures.subpixel_means) is not None:
        assert futures.units.grid is not None
        cells = replace(futures.units.grid, mask=np.ones(fine.shape, bool))
        return polygon_sums(fine, cells, shapely.intersection(areas, futures.region))
    means = np.nansum(futures.means, axis=0)
    if unit_shares is not None:
        return means @ unit_shares
    unit = futures.draws.unit
    return (means[unit] / np.bincount(unit)[unit]) @ shares.tocsr()


def _warnings(
    futures: Futures, areas: Breakdown, covered: Floats, unit_shares: csr_array | None
) -> Iterator[str]:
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
    total = np.nansum(futures.means)
    left = total - areas.table["mean"].sum()
    if overlapping := names[covered > 0][shared].tolist():
        yield (
            "Areas overlap, and an event counts in each that holds it, so they do not add up to "
            f"the total: {listed(overlapping, _NAMED)}."
        )
    elif left > _SLIGHT * total:
        yield f"The total includes the {left / total:.0%} of expected events that lie in no area."
    if unit_shares is not None and futures.units.grid is None:
        shares = unit_shares.data
        if ((shares > _SLIGHT) & (shares < 1 - _SLIGHT)).any():
            yield (
                f"The model forecasts whole {futures.units.noun}s. Where an area cuts one, its "
                "events are taken to be evenly spread."
            )
