"""What the baseline of a road model is regressed on: facts about cells, and the calendar."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.data.records.counts import Bins, Counts
from convhawkes.families.road.data import RoadDomain
from convhawkes.families.road.settings import RoadModelSettings

_AROUND = np.array([[1, 2, 1], [2, 0, 2], [1, 2, 1]]) / 2  # weights of a cell's 8 neighbours
_DAY_HARMONICS = 2  # of the daily cycle, for bins shorter than a day


@dataclass(frozen=True)
class CellFeatures:
    """What the baseline takes from the training bins. It stays when the history is replaced."""

    totals: Floats  # (cells,) events
    bins: int
    unseen: Floats  # (cells,) a guess at the counts in each bin before the record begins
    features: Floats  # (cells, F) standardised
    names: tuple[str, ...]  # of the features
    harmonics: int  # yearly ones in the calendar


def training_totals(counts: Counts) -> Floats:
    """(cells,) training events, scaled up where some of a cell's counts were not reported."""
    observed = counts.observed[slice(*counts.window("train"))]
    return counts.split("train").sum(0) * (len(observed) / np.maximum(observed.sum(0), 1))


def cell_features(domain: RoadDomain, counts: Counts, model: RoadModelSettings) -> CellFeatures:
    cells, travel, rasters = domain.cells, domain.travel, domain.rasters
    first, last = counts.window("train")
    totals = training_totals(counts)
    if not totals.any():
        raise InputError(
            f"No event falls in a whole training bin ({last - first} bins from "
            f"{counts.bins.label(first)}). Choose a shorter data.bin, or later splits."
        )
    start, end = counts.bins.start([first, last]).tolist()
    columns = {}
    if len(cells.streets):
        columns["road_length"] = np.log(cells.road_km() + cells.grid.pixel_km[0] / 4)
    # A cell's own count is left out, or the prior would repeat the data.
    adjacent, weight = (
        ndimage.convolve(cells.image(values, 0), _AROUND, mode="constant")[cells.grid.mask]
        for values in (totals, np.ones(len(cells)))
    )
    around = (adjacent + min(totals.mean(), 1)) / (weight + 1)
    if model.smooth:
        columns["neighbours"] = np.log(around)
        # Without this, well connected cells that happen to be quiet would count against excitation.
        closeness = np.exp(-4 * travel.seconds / max(travel.seconds.max(), 1))
        nearby = totals @ travel.matrix(closeness * (travel.sources != travel.targets))
        columns["reach"] = np.log(nearby + totals.mean())
    if rasters is not None:
        edges, held = rasters.schedule.cut(np.array([start, end]))
        days = np.bincount(held, np.diff(edges), len(rasters.values))
        mean = np.average(rasters.values[..., cells.grid.mask], axis=0, weights=days)
        columns |= dict(zip(rasters.channels, mean, strict=True))
    varied = {name: values for name, values in columns.items() if values.std() > 1e-6}
    features = np.array(list(varied.values()), np.float64).reshape(len(varied), len(cells)).T
    features = (features - features.mean(0)) / features.std(0)
    # Harmonics need a whole year behind them, and more than two bins in each cycle.
    harmonics = min(model.season, int(365 / counts.bins.days / 2.01)) * (end - start >= 364)
    unseen = around * totals.sum() / around.sum() / (last - first)
    return CellFeatures(totals, last - first, unseen, features, tuple(varied), harmonics)


def calendar_design(bins: Bins, index: Ints, weekday: bool, harmonics: int) -> Floats:
    """(bins, 1 + terms): the log of each bin's relative length, then the calendar's terms."""
    starts = bins.start(index)
    columns = [np.log((bins.start(index + 1) - starts) / bins.days)]
    if weekday and bins.days <= 1:
        columns += [(bins.weekday(index) == day) - 1 / 7 for day in range(7)]
    cycles = [order * bins.season(index) for order in range(1, harmonics + 1)]
    if weekday and bins.days < 1:
        cycles += [order * (starts % 1) for order in range(1, _DAY_HARMONICS + 1)]
    columns += [wave(2 * np.pi * turns) for turns in cycles for wave in (np.cos, np.sin)]
    return np.stack(columns, 1)
