"""A hot-spot map: a mixture of kernel density estimates of past events, weighted by EM.

    mean[lead, u] = days * sum over k, m of weights[span of lead, k, m] * (kernel_k rates_m)[u]

rates_m are exponentially weighted daily rates with memory m. The weights maximise the Poisson
likelihood of forecasts made from earlier origins in the same history.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.data.records.counts import Counts
from convhawkes.forecasting.backtest.unit_geometry import UnitGeometry
from convhawkes.forecasting.stats.dispersion import DispersionByMean, fit_dispersion
from convhawkes.forecasting.stats.predictive import Predictive, draw_counts, lead_spans

QUICK_GROWTH = 0.05  # of the history, between tunings, when the model is not refitted either
_MEMORY_RATIO = 4.0  # between successive memories
_WIDTH_RATIO = 2.5  # between successive Gaussian widths
_NARROWEST = 0.6  # the least width, in steps between neighbouring units
_LATTICE = 4  # lines a step, onto which irregular centres are moved
_WARM_UP = 0.3  # the share of the record that is too young to tune on
_MOST_ORIGINS = 400  # past origins to tune on
_MOST_ROWS = 30_000  # pairs of an origin and a unit with events, that the weights are fitted to
_MOST_VALUES = 2_000_000  # origins times units with events
_SPREAD_VALUES = 1_000_000  # past counts that the dispersion is fitted to
_LEAST_ORIGINS = 20  # however large the record
_EM_STEPS = 200  # for the whole horizon's weights
_SPAN_EM_STEPS = 30  # for those of each span of leads, which start from them
_PRIOR_EVENTS = 50.0  # the strength with which a span's weights are shrunk to the horizon's
_TOTAL_DRAWS = 2000  # of the horizon's total


class DecayedRates(NamedTuple):
    """Recent events a day, in the units that have had any."""

    sources: Ints  # increasing
    daily: Floats  # (memories, sources)


class MapKernels:
    """The unit itself, Gaussians of rising width, and the whole region. Each keeps its mass.

    A Gaussian is separable, so on a lattice it costs two small matrix products.
    """

    def __init__(self, places: UnitGeometry) -> None:
        centres = places.centres
        distinct = np.unique(centres, axis=0)
        step = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])  # infinite if alone
        lines = np.rint((centres - centres.min(0)) / step * _LATTICE) / _LATTICE
        x, self._column = np.unique(lines[:, 0], return_inverse=True)
        y, self._row = np.unique(lines[:, 1], return_inverse=True)
        self._shape = len(y), len(x)
        self._area = np.ones(len(centres)) if places.km2 is None else places.km2
        widths = _ladder(_NARROWEST, _WIDTH_RATIO, lines.max() / 4)
        self._gaussians = [(_gaussian(y, width), _gaussian(x, width)) for width in widths]
        area = self._image(self._area, np.arange(len(centres)))
        self._masses = [self._read(north @ area @ east) for north, east in self._gaussians]

    def __len__(self) -> int:
        return len(self._gaussians) + 2

    def at(self, past: DecayedRates, units: Ints) -> Floats:
        """Each rate under each kernel, at a few units: (units, kernels, memories)."""
        sources, rates = past
        rows, row = np.unique(self._row[units], return_inverse=True)
        columns = np.arange(len(rates))[:, None] * self._shape[1] + self._column[sources]
        entries = columns.ravel(), np.tile(self._row[sources], len(rates))
        shape = len(rates) * self._shape[1], self._shape[0]
        area = self._area[units, None]
        index = np.searchsorted(sources, units).clip(max=len(sources) - 1)
        values = [(rates[:, index] * (sources[index] == units)).T]
        for (north, east), mass in zip(self._gaussians, self._masses, strict=True):
            images = coo_array(((rates / mass[sources]).ravel(), entries), shape)
            strips = (images @ north[:, rows]).T.reshape(len(rows), len(rates), self._shape[1])
            values.append(area * (strips[row] @ east[self._column[units], :, None])[..., 0])
        values.append(area * rates.sum(1) / self._area.sum())
        return np.stack(values, 1)

    def mixed(self, past: DecayedRates, weights: Floats) -> Floats:
        """(U,): the sum of `at` under (kernels, memories) weights, at every unit."""
        sources, rates = past
        unsmoothed, *spread, flat = weights @ rates
        image = np.full(self._shape, flat.sum() / self._area.sum())
        for (north, east), mass, rate in zip(self._gaussians, self._masses, spread, strict=True):
            image += north @ self._image(rate / mass[sources], sources) @ east
        return np.bincount(sources, unsmoothed, len(self._area)) + self._area * self._read(image)

    def _image(self, values: Floats, units: Ints) -> Floats:
        pixel = self._row[units] * self._shape[1] + self._column[units]
        image = np.zeros(self._shape)
        np.add.at(image.ravel(), pixel, values)
        return image

    def _read(self, image: Floats) -> Floats:
        return image[self._row, self._column]


@dataclass(frozen=True)
class MapMixture:
    memories: Floats  # days
    spans: list[int]  # the edges of groups of leads
    weights: Floats  # (spans, kernels, memories)

    def means(self, kernels: MapKernels, rates: DecayedRates, days: Floats) -> Floats:
        """(H, U), for bins of the given lengths."""
        daily = np.stack([kernels.mixed(rates, weights) for weights in self.weights])
        return days[:, None] * daily.repeat(np.diff(self.spans), axis=0)[: len(days)]

    def total(self, rates: DecayedRates, days: Floats) -> float:
        daily = self.weights.sum(1) @ rates.daily.sum(1)
        return float(days @ daily.repeat(np.diff(self.spans))[: len(days)])


@dataclass(frozen=True)
class Tuning:
    bins: int  # of the history that it was tuned on
    mixture: MapMixture
    dispersion: DispersionByMean
    total_dispersion: float


class HotSpotMap:
    """A predictor that tunes itself on earlier origins of the history that it is given.

    Args:
        places: Where the units lie.
        growth: The share by which the history must have grown for it to be tuned again.
    """

    def __init__(self, places: UnitGeometry, growth: float = 0.0) -> None:
        self._kernels = MapKernels(places)
        self._growth = growth
        self._tuning: Tuning | None = None

    def __call__(self, history: Counts, horizon: int, rng: np.random.Generator) -> Predictive:
        history, end = history.filled(), len(history)
        tuning = self._tuning
        if (
            tuning is None
            or tuning.mixture.spans[-1] != horizon
            or not tuning.bins < end < tuning.bins * (1 + self._growth)
        ):
            tuning = self._tuning = _tune(self._kernels, history, horizon)
        rates = next(decayed_rates(history, np.array([end]), tuning.mixture.memories))
        days = np.diff(history.bins.edges(end, end + horizon))
        means = tuning.mixture.means(self._kernels, rates, days)
        totals = draw_counts(np.full(_TOTAL_DRAWS, means.sum()), tuning.total_dispersion, rng)
        return Predictive(means[None], tuning.dispersion(means), totals)


def decayed_rates(history: Counts, origins: Ints, memories: Floats) -> Iterator[DecayedRates]:
    """The decayed rates at each of increasing origins, from the events known by then."""
    edges = history.bins.edges(0, len(history))
    index, unit = np.nonzero(history.values)
    entries = np.stack([index, unit, index + 1, history.values[index, unit]])
    if history.late is not None:
        index, unit, known = history.late
        one = np.ones_like(index)
        entries = np.c_[entries, [index, unit, index + 1, -one], [index, unit, known, one]]
    index, unit, known, count = entries[:, np.argsort(entries[2], kind="stable")]
    sources, unit = np.unique(unit, return_inverse=True)

    sums = np.zeros((len(memories), len(sources)))
    first = 0
    before = edges[0]
    for origin, last in zip(origins, np.searchsorted(known, origins, side="right"), strict=True):
        now = edges[origin]
        fading = np.exp((edges[1 : origin + 1] - now) / memories[:, None])
        sums *= np.exp((before - now) / memories[:, None])
        new = slice(first, last)
        np.add.at(sums.T, unit[new], (count[new] * fading[:, index[new]]).T)
        sums[sums < 1e-12] = 0  # what a late report cancels, and what would slow the products
        yield DecayedRates(sources, sums / (fading @ np.diff(edges[: origin + 1]))[:, None])
        first = last
        before = now


def _tune(kernels: MapKernels, history: Counts, horizon: int) -> Tuning:
    y = history.values
    end = len(history)
    days = np.diff(history.bins.edges(0, end))
    memories = history.bins.days * np.r_[_ladder(1, _MEMORY_RATIO, end), 1000 * end]
    spans = lead_spans(np.arange(horizon + 1.0))

    first = min(max(int(_WARM_UP * end), history.splits[0], 1), end - 1)
    rows = min(horizon * np.count_nonzero(y[first:]) / (end - first), y.shape[1])
    affordable = min(_MOST_ROWS / max(rows, 1), _MOST_VALUES / np.count_nonzero(y.any(0)))
    origins = _spaced(first, end - 1, np.clip(affordable, _LEAST_ORIGINS, _MOST_ORIGINS))
    every = zip(origins.tolist(), decayed_rates(history, origins, memories), strict=True)
    pasts = {origin: rates for origin, rates in every if rates.daily.any()}
    if not pasts:
        raise InputError(
            f"The hot-spot map cannot be tuned at {history.bins.label(end)}: no event was known a "
            "bin earlier. Lower backtest.folds, or choose a shorter data.bin."
        )
    features = []
    counts = []
    integrals = np.zeros((len(spans) - 1, len(kernels), len(memories)))
    for origin, rates in pasts.items():
        windows = [slice(origin + low, origin + high) for low, high in pairwise(spans)]
        seen = np.stack([y[window, rates.sources].sum(0) for window in windows])
        hit = seen.any(0)
        features.append(kernels.at(rates, rates.sources[hit]).reshape(-1, integrals[0].size))
        counts.append(seen[:, hit])
        lengths = np.array([days[window].sum() for window in windows])
        integrals += lengths[:, None, None] * rates.daily.sum(1)
    weights = _fit_spans(np.concatenate(features), np.concatenate(counts, 1), integrals)
    mixture = MapMixture(memories, spans, weights.reshape(integrals.shape))
    return Tuning(end, mixture, *_fit_spread(kernels, history, mixture, pasts))


def _fit_spans(features: Floats, counts: Ints, integrals: Floats) -> Floats:
    """(spans, F) weights, each shrunk toward those that suit the whole horizon."""
    integrals = integrals.reshape(len(integrals), -1)
    integrals = integrals + 1e-12 * integrals.max(1, keepdims=True)  # a short memory may be empty
    even = np.full(features.shape[1], 1 / features.shape[1])
    whole = poisson_weights(features, counts.sum(0), integrals.sum(0), even, 1.0, _EM_STEPS)
    weights = np.tile(whole, (len(counts), 1))
    for span in np.flatnonzero(integrals.any(1)):
        data = features, counts[span], integrals[span]
        weights[span] = poisson_weights(*data, whole, _PRIOR_EVENTS, _SPAN_EM_STEPS)
    return weights


def poisson_weights(
    features: Floats, y: Ints, integrals: Floats, prior: Floats, prior_events: float, steps: int
) -> Floats:
    """EM for the weights of Poisson means that are linear in (N, F) features.

    `integrals` is each feature's sum over all counts, so the rows of zeros may be left out.
    """
    features = features[y > 0]
    y = y[y > 0]
    imagined = prior_events / (prior @ integrals)  # pseudo-data, as a share of the real data
    weights = prior
    for _ in range(steps):
        claimed = weights * ((y / (features @ weights)) @ features)
        weights = (claimed / integrals + imagined * prior) / (1 + imagined)
    return weights


def _fit_spread(
    kernels: MapKernels, history: Counts, mixture: MapMixture, pasts: dict[int, DecayedRates]
) -> tuple[DispersionByMean, float]:
    """The dispersion of the counts, and of the horizon's total, about past forecasts."""
    horizon = mixture.spans[-1]
    days = np.diff(history.bins.edges(0, len(history)))
    affordable = _SPREAD_VALUES / (horizon * history.values.shape[1])
    mapped = np.array(list(pasts))[_spaced(0, len(pasts) - 1, max(affordable, _LEAST_ORIGINS / 2))]
    counts = []
    means = []
    totals = []
    for origin, rates in pasts.items():
        window = slice(origin, origin + horizon)
        totals.append((history.values[window].sum(), mixture.total(rates, days[window])))
        if origin in mapped:
            counts.append(history.values[window])
            means.append(mixture.means(kernels, rates, days[window]))
    dispersion = DispersionByMean.fit(np.concatenate(counts), np.concatenate(means))
    return dispersion, fit_dispersion(*np.array(totals).T)


def _spaced(first: int, last: int, count: float) -> Ints:
    return np.unique(np.linspace(first, last, int(count)).round().astype(np.int64))


def _ladder(lowest: float, ratio: float, highest: float) -> Floats:
    """A geometric sequence from `lowest` up to `highest`, with at least one term."""
    return lowest * ratio ** np.arange(1 + int(np.log(max(highest / lowest, 1)) / np.log(ratio)))


def _gaussian(lines: Floats, width: float) -> Floats:
    squares = ((lines[:, None] - lines) / width) ** 2
    return np.exp(-squares / 2) * (squares < 100)
