"""Simulated catalogues of every kind that we expect: the prior that the networks learn.

A catalogue spans the times 0 to 1, and mixes four parts in random amounts: lasting places; episodes
that rise, move and fall; cascades of aftershocks; and a level that drifts, jumps and cycles. No
real data enters it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from scipy.spatial import KDTree

from convhawkes.core.arrays import Floats

_STEPS = 4096  # on which the level is constant


class Draws:
    """A random generator, with the two draws that priors over scales need."""

    def __init__(self, seed: int | list[int]) -> None:
        self.rng = np.random.default_rng(seed)

    def scale(self, low: float, high: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability


@dataclass(frozen=True)
class Landscape:
    """Where events can be: a rough density on pixels, and weighted sites drawn from it."""

    density: Floats  # (rows, columns); 0 outside the region
    sites: Floats  # (S, 2) row and column
    weights: Floats
    on_sites: float  # the share of events that fall exactly on one

    @classmethod
    def draw(cls, draws: Draws, side: int) -> "Landscape":
        rng = draws.rng
        shape = side, int(side * rng.uniform(0.6, 1))

        def field(width: float) -> Floats:
            smooth = gaussian_filter(rng.normal(size=shape), width, truncate=2.5)
            return (smooth - smooth.mean()) / smooth.std()

        logs = sum(rng.uniform(0, 1.6) * field(width) for width in (0.4, 1.2, 4, side / 8))
        if draws.chance(0.3):  # faults, coasts and roads
            logs = logs + rng.uniform(2, 6) * np.exp(
                -((field(side / 8) / draws.scale(0.05, 0.4)) ** 2)
            )
        density = np.exp(logs)
        if draws.chance(0.5):  # sea and desert
            density *= np.where(field(side / 10) > rng.uniform(-1, 0.5), 1, draws.scale(1e-5, 0.03))
        if draws.chance(0.2):
            density *= field(side / 4) > -1
        sites = _scattered(density, int(draws.scale(20, 4000)), rng)
        weights = np.exp(rng.normal(0, rng.uniform(0.3, 2.2), len(sites)))
        on_sites = rng.choice([0, rng.random(), rng.uniform(0.8, 1)])
        return cls(density, sites, weights / weights.sum(), on_sites)

    def lasting(self, count: int, rng: np.random.Generator) -> Floats:
        fixed = self.sites[rng.choice(len(self.sites), count, p=self.weights)]
        free = _scattered(self.density, count, rng)
        return np.where(rng.random((count, 1)) < self.on_sites, fixed, free)

    def near(self, centres: Floats, widths: Floats, rng: np.random.Generator) -> Floats:
        """Gaussian scatter that is drawn to high density, and to heavy sites nearby."""
        tried = centres + widths[:, None] * rng.normal(size=(4, *centres.shape))
        scores = np.log(self.at(tried) + 1e-30) + rng.gumbel(size=tried.shape[:2])
        places = tried[scores.argmax(0), np.arange(len(centres))]
        snapped = rng.random(len(places)) < self.on_sites
        nearest = KDTree(self.sites).query(places[snapped], 3)[1]
        best = (np.log(self.weights[nearest]) + rng.gumbel(size=nearest.shape)).argmax(1)
        places[snapped] = self.sites[nearest[np.arange(len(best)), best]]
        return places

    def at(self, places: Floats) -> Floats:
        cells = np.moveaxis(np.floor(places).clip(-1, self.density.shape).astype(int), -1, 0)
        return np.pad(self.density, (0, 1))[*cells]


def _scattered(density: Floats, count: int, rng: np.random.Generator) -> Floats:
    cells = rng.choice(density.size, count, p=density.ravel() / density.sum())
    return np.c_[np.divmod(cells, density.shape[1])] + rng.random((count, 2))


def _episodes(draws: Draws, land: Landscape, count: int, few: bool) -> tuple[Floats, Floats]:
    """Outbreaks or offensives. Each rises and falls exponentially, with a rounded peak."""
    rng = draws.rng
    size = rng.choice([1, 2, 4], p=[0.6, 0.25, 0.15]) if few else int(draws.scale(5, 1000))
    length = draws.scale(0.02, 0.2) if few else draws.scale(0.002, 0.5)
    weights = np.exp(rng.normal(0, rng.uniform(0.5, 2), size))
    episode = rng.choice(size, count, p=weights / weights.sum())
    rise, fall = np.exp(rng.normal([[0.4], [0]], 0.6, (2, size)))[:, episode]
    phase = np.log((rng.gamma(rise) + 1e-30) / (rng.gamma(fall) + 1e-30)) / 2
    peaks = rng.uniform(0.1, 1, size) if few else rng.uniform(-length, 1 + length, size)
    t = peaks[episode] + phase * length * rng.lognormal(0, 0.6, size)[episode]

    side = len(land.density)
    reach = draws.scale(side / 30, side / 3) if few else draws.scale(0.2, side / 6)
    widths = reach * rng.lognormal(0, 0.6, size)[episode]
    drift = (
        rng.normal(0, rng.uniform(0, 1), (size, 2))[episode] * (widths * np.tanh(phase))[:, None]
    )
    centres = land.lasting(size, rng)[episode] + drift
    widths *= np.exp(rng.uniform(0, 0.8) * np.tanh(phase))  # it spreads as it goes
    if few or draws.chance(0.3):  # local flare-ups, which events of about one time share
        flares = int(draws.scale(10, 500))
        rank = np.argsort(
            np.argsort(episode + t / 10 + rng.normal(0, length / 10 * rng.random(), count))
        )
        flare = rank * flares // max(count, 1)
        centres += widths[:, None] * rng.normal(size=(flares, 2))[flare]
        widths *= draws.scale(0.03, 1)
    return t, land.near(centres, widths, rng)


def _level(draws: Draws, strength: float, intervals: int) -> Floats:
    """The log level on _STEPS steps: Ornstein-Uhlenbeck drifts, jumps, cycles and batches."""
    rng, t = draws.rng, np.arange(_STEPS) / _STEPS
    logs = np.zeros(_STEPS)
    for _ in range(rng.integers(1, 4)):
        kept = np.exp(-1 / (draws.scale(3e-4, 2) * _STEPS))
        walk = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=_STEPS))
        logs += strength * draws.scale(0.1, 1.2) * walk
    for sums in (1, 2):  # a random walk and a wandering trend, neither of which returns to a mean
        walk = lfilter([1], np.poly([1] * sums), rng.normal(size=_STEPS))
        logs += (
            draws.chance(0.6) * strength * draws.scale(0.4, 2.5) * (walk - walk.mean()) / walk.std()
        )
    for _ in range(rng.poisson(0.6)):
        since = t - rng.random()
        logs += (
            strength * rng.standard_t(3) * (since > 0) * np.exp(-abs(since) / draws.scale(0.005, 5))
        )
    for _ in range(rng.poisson(0.8)):
        phase = 2 * np.pi * (t / draws.scale(0.003, 0.5) + rng.random())
        logs += strength * draws.scale(0.2, 1.5) * np.sin(phase)
    if intervals and draws.chance(0.7):  # busy and quiet days of the agency itself
        noise = rng.standard_t(6, intervals) * strength**0.7 * draws.scale(0.1, 1.2)
        logs += noise[(t * intervals).astype(int)]
    return logs.clip(-8, 8)


@dataclass(frozen=True)
class Cascade:
    """ETAS-like triggering: Pareto productivity, Omori's lags and heavy-tailed offsets."""

    ratio: float
    tail: float  # productivity = exp(tail * a unit exponential)
    onset: float
    power: float
    width: float

    @classmethod
    def draw(cls, draws: Draws, ratio: float) -> "Cascade":
        tail = draws.rng.uniform(0.4, 1) * draws.chance(0.6)
        onset = draws.scale(1e-6, 1e-4) if draws.chance(0.5) else draws.scale(1e-4, 1e-2)
        return cls(ratio, tail, onset, draws.scale(0.08, 1.5), draws.scale(0.05, 4))

    def descend(self, t: Floats, places: Floats, rng: np.random.Generator) -> Floats:
        """(N, 4) times, places and productivities, of these events and all their descendants."""
        generations, room = [], 6 * len(t) + 2000
        most = np.log(max(len(t), 100) * 3)  # of the exponential
        mean = -np.expm1((self.tail - 1.001) * most) / (1.001 - self.tail)
        while len(t) and room > 0:
            sizes = np.exp(self.tail * np.minimum(rng.exponential(size=len(t)), most)) / mean
            generations.append(np.c_[t, places, sizes])
            room -= len(t)
            parent = np.repeat(np.arange(len(t)), rng.poisson(self.ratio * sizes))
            survival = 1 - rng.random(len(parent)) * (1 - self.survival(1.0))
            t = t[parent] + self.onset * (survival ** (-1 / self.power) - 1)
            widths = self.width * sizes[parent] ** 0.25 * rng.lognormal(0, 1, len(parent))
            places = (places[parent] + widths[:, None] * rng.normal(size=(len(t), 2)))[t < 1]
            t = t[t < 1]
        return np.concatenate(generations)

    def survival(self, lag: Floats | float) -> Floats | float:
        return (1 + lag / self.onset) ** -self.power


@dataclass(frozen=True)
class Simulated:
    """N events in time order, and the truth about them that a fit would partly find."""

    t: Floats
    places: Floats  # (N, 2) row and column
    marks: Floats | None  # about the log of the productivity
    shape: tuple[int, ...]  # rows and columns
    step: float  # to which times are recorded, or 0
    calendar: Floats  # the factor of a weekly cycle, on equal steps of time
    cascade: Cascade


def simulate(seed: int, most_events: int, most_side: int) -> Simulated:
    draws = Draws(seed)
    rng = draws.rng
    land = Landscape.draw(draws, rng.integers(most_side // 3, most_side + 1))
    # A kind is: weights of lasting places, episodes and waves; a branching ratio; a level's size.
    steady = (1, rng.uniform(0, 0.15), 0), rng.uniform(0, 0.25), draws.scale(0.015, 0.25)
    conflict = (rng.random(), 1, rng.random() ** 3), rng.uniform(0.1, 0.6), draws.scale(0.1, 0.7)
    quakes = (1, rng.random() ** 2, 0), rng.uniform(0.4, 0.95), draws.scale(0.02, 0.3)
    epidemic = (
        (draws.scale(1e-3, 0.3), draws.scale(1e-3, 0.5), 1),
        rng.uniform(0, 0.6),
        draws.scale(0.05, 0.5),
    )
    parts, ratio, strength = (steady, conflict, quakes, epidemic)[rng.integers(4)]
    count = int(draws.scale(300, most_events) * (1 - ratio)) + 50
    lasting, brief, waves = rng.multinomial(count, np.divide(parts, sum(parts)))
    pieces = [(rng.random(lasting), land.lasting(lasting, rng))]
    pieces += [
        _episodes(draws, land, n, False) for n in rng.multinomial(brief, rng.dirichlet([1, 1]))
    ]
    pieces += [_episodes(draws, land, waves, True)]
    t, places = (np.concatenate(side) for side in zip(*pieces, strict=True))
    cascade = Cascade.draw(draws, ratio)
    inside = (t > 0) & (t < 1)
    events = cascade.descend(np.r_[t[inside], 0.5], np.r_[places[inside], land.sites[:1]], rng)
    events = events[land.at(events[:, 1:3]) > 0]

    # The level is a change of time. The calendar is another, which the networks are told of.
    intervals = int(draws.scale(25, _STEPS)) * draws.chance(0.6)
    edges = np.linspace(0, 1, _STEPS + 1)
    week = np.exp(rng.normal(0, draws.scale(0.05, 1), 7) * draws.chance(0.3))
    calendar = week[(edges[:-1] * (intervals or 1000)).astype(int) % 7] / week.mean()
    elapsed = np.r_[0, (np.exp(_level(draws, strength, intervals)) * calendar).cumsum()]
    t = np.interp(events[:, 0] * elapsed[-1], elapsed, edges)
    if intervals:
        t = (np.floor(t * intervals) + rng.random(len(t))) / intervals
    events = np.c_[t, events[:, 1:]][np.argsort(t)]
    marks = np.log(events[:, 3]) + rng.normal(0, rng.uniform(0.01, 0.5), len(t))
    truth = land.density.shape, 1 / intervals if intervals else 0.0, calendar, cascade
    return Simulated(events[:, 0], events[:, 1:3], marks if draws.chance(0.5) else None, *truth)


def busy_city(seed: int) -> tuple[Simulated, int]:
    """The times of a steady record of weeks or months, with its own cycles; and its days.

    So short a record often hides its weekly cycle from the calendar, and it then looks like drift.
    """
    draws = Draws(seed)
    rng, days = draws.rng, int(draws.scale(18, 250))
    day, hour = np.divmod(np.arange(24 * days), 24)
    daily = draws.chance(0.4)
    hours = 1 + rng.uniform(0.2, 0.7) * (not daily) * np.sin(2 * np.pi * (hour / 24 + rng.random()))
    week = rng.lognormal(0, draws.scale(0.02, 0.2), 7)[day % 7]
    logs = rng.standard_t(5, days) * draws.scale(0.01, 0.12)
    logs += rng.normal(0, draws.scale(0.001, 0.025), days).cumsum()
    rates = hours * week * np.exp(logs)[day]
    counts = rng.poisson(rates / rates.sum() * min(draws.scale(20, 2000) * days, 80_000))
    t = np.sort(np.repeat(np.arange(len(day)), counts) + rng.random(counts.sum())) / len(day)
    calendar = hours ** draws.chance(0.85) * week ** draws.chance(min(days / 80, 0.8))
    cascade = Cascade.draw(draws, rng.uniform(0, 0.1))
    return Simulated(t, np.zeros((len(t), 2)), None, (1, 1), daily / days, calendar, cascade), days
