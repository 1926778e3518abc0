"""What a road model is regressed on: facts about its units and their pairs, and the calendar."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.data.records.counts import Bins, Counts
from convhawkes.data.roads.travel import Travel
from convhawkes.families.road.data import RoadDomain
from convhawkes.families.road.settings import RoadModelSettings

_AROUND = np.array([[1, 2, 1], [2, 0, 2], [1, 2, 1]]) / 2  # weights of a cell's 8 neighbours
_USUAL_DISPERSION = 2.0  # at which a susceptibility's information is reckoned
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
    people: Floats | None = None  # (cells,) the exposure
    information: Floats | None = None  # (cells,) Fisher's, of a log susceptibility, if there is one
    typical_count: float = 1.0  # the geometric mean of the counts above 0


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
        closeness = np.exp(-4 * travel.distances / max(travel.distances.max(), 1))
        nearby = totals @ travel.matrix(closeness * (travel.sources != travel.targets))
        columns["reach"] = np.log(nearby + totals.mean())
    if rasters is not None:
        edges, held = rasters.schedule.cut(counts.bins.start([first, last]))
        days = np.bincount(held, np.diff(edges), len(rasters.values))
        mean = np.average(rasters.values[..., cells.grid.mask], axis=0, weights=days)
        columns |= dict(zip(rasters.channels, mean, strict=True))
    unseen = around * totals.sum() / around.sum() / (last - first)
    return _features(counts, columns, unseen, model.season, bool(model.epidemic))


def district_features(
    people: Floats | None, counts: Counts, model: RoadModelSettings
) -> CellFeatures:
    totals = training_totals(counts)
    columns = {} if people is None else {"population": np.log(people)}
    # An epidemic's first bins are nothing like its mean, so the opening total is shared out.
    unseen = (totals + 1) / (totals + 1).sum() * counts.filled().values[0].sum()
    features = _features(counts, columns, unseen, model.season, model.epidemic is not False)
    return replace(features, people=people)


def pair_facts(travel: Travel, features: CellFeatures, wanted: bool) -> Floats:
    """(trips, F) standardised logs of each distance and both populations; none for one distance."""
    facts = [np.log1p(travel.distances)]
    if travel.others is not None:
        facts += list(np.log1p(travel.others.T))
    if features.people is not None:
        facts += [np.log(features.people[end]) for end in (travel.sources, travel.targets)]
    apart = travel.distances > 0
    if not (wanted and facts[1:] and apart.any()):
        return np.empty((len(apart), 0))
    table = np.stack(facts, 1, dtype=np.float64)
    return (table - table[apart].mean(0)) / (table[apart].std(0) + 1e-6) * apart[:, None]


def _features(
    counts: Counts, columns: dict[str, Floats], unseen: Floats, season: int, epidemic: bool
) -> CellFeatures:
    y = counts.split("train")
    varied = {name: values for name, values in columns.items() if values.std() > 1e-6}
    table = np.array(list(varied.values()), np.float64).reshape(len(varied), len(unseen)).T
    table = (table - table.mean(0)) / table.std(0)
    # Harmonics need a whole year behind them, and more than two bins in each cycle.
    days = np.ptp(counts.bins.start(counts.window("train")))
    harmonics = min(season, int(365 / counts.bins.days / 2.01)) * bool(days >= 364)
    totals = training_totals(counts)
    features = CellFeatures(totals, len(y), unseen, table, tuple(varied), harmonics)
    if not epidemic:
        return features
    information = (y / (1 + y / _USUAL_DISPERSION)).sum(0)
    typical = float(np.exp(np.log(y[y > 0]).mean()))
    return replace(features, information=information, typical_count=typical)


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
