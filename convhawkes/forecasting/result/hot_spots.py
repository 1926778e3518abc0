"""A grid's hot spots: clusters of pixels around the peaks of the mean, each named by its town."""

import numpy as np
import pandas as pd
from scipy import ndimage

from convhawkes.core.arrays import Floats, Ints
from convhawkes.forecasting.result.breakdown import Breakdown
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.stats.quantiles import summarise
from convhawkes.plots.context import Context

HOT_SPOTS = 25
_PEAKS = 100  # that are grown into clusters
_SKIRT = 0.1  # a cluster ends at this share of its peak's height above the median pixel
_WIDEST = 0.04  # and at this share of the map's side from its peak
_TOUCHING = np.ones((3, 3), bool)


def find_hot_spots(
    futures: Futures, pixels: Breakdown, quantiles: list[float]
) -> tuple[Breakdown, pd.Series]:
    """The clusters, indexed by their peak's pixel; and by pixel, the rank of its cluster.

    Clusters that take the same name are one hot spot.
    """
    units, grid = pixels.units, pixels.units.grid
    assert grid is not None and units.box is not None
    means = np.nan_to_num(pixels.values("mean"), nan=-1)
    peak_of = _clusters(means.reshape(grid.shape), pixels.table["mean"].median())
    table = pixels.table[np.isin(pixels.table.index, peak_of)].filter(["x", "y", "place", "area"])
    if len(towns := Context.around(units.box, units.projection).towns):
        sizes = np.bincount(peak_of[peak_of >= 0])[table.index]
        reach = np.sqrt(sizes * grid.pixel_area / 2)  # half a diagonal, for a lone pixel
        table["place"] = towns.describe(units.centres()[table.index], reach, units.side_km)
    group, names = pd.factorize(table["place"])
    spots = len(names)  # the pixels of no cluster make one more group
    spot_of = pd.Series(group, table.index).reindex(peak_of, fill_value=spots).to_numpy()
    mean = np.bincount(spot_of, means.clip(0), spots + 1).astype(np.float64)
    columns = summarise(futures.draws.by(spot_of[futures.draws.unit], spots + 1), quantiles, mean)
    columns |= futures.recent.by_group(spot_of[futures.recent.unit], spots + 1)
    columns["pixels"] = np.bincount(spot_of, minlength=spots + 1)
    table = table.drop_duplicates("place").assign(**{k: v[:spots] for k, v in columns.items()})
    table = Breakdown.of(units, table).table.head(HOT_SPOTS)
    table.insert(0, "rank", np.arange(len(table)) + 1)
    ranks = pd.Series(table["rank"].to_numpy(), spot_of[table.index], "Int64").reindex(spot_of)
    return Breakdown(units, table), ranks.reset_index(drop=True)


def _clusters(image: Floats, floor: float) -> Ints:
    """Each pixel's peak, or -1. From the highest down, a peak takes its connected skirt."""
    peaks = np.flatnonzero((image == ndimage.maximum_filter(image, 3)) & (image >= 0))
    peak_of = np.full(image.shape, -1)
    radius = max(round(_WIDEST * max(image.shape)), 1)
    for peak in peaks[np.argsort(-image.ravel()[peaks], kind="stable")][:_PEAKS]:
        row, column = divmod(int(peak), image.shape[1])
        if peak_of[row, column] < 0:
            top, left = max(row - radius, 0), max(column - radius, 0)
            near = np.s_[top : row + radius + 1, left : column + radius + 1]
            least = min(floor + _SKIRT * (image[row, column] - floor), image[row, column])
            parts = ndimage.label((image[near] >= least) & (peak_of[near] < 0), _TOUCHING)[0]
            peak_of[near][parts == parts[row - top, column - left]] = peak
    return peak_of.ravel()
