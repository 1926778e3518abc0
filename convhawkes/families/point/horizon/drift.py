"""How far the shares of a region's parts move from one horizon to the next: a Pólya tree.

The map is halved by events, along the Z-order curve, and each half again. In a future, each split
is Beta-distributed about a half. Every level has its own concentration, so that large and small
areas both get the spread that they have shown.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import gammaln

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.point.horizon.record import Record
from convhawkes.families.point.horizon.window_maps import z_order
from convhawkes.families.point.process.history import InformationSet

_LEVELS = 6
_PAST_HORIZONS = 24  # on which the drift is measured
_CONCENTRATIONS = np.geomspace(2, 1e5, 14)
_MEMORIES = np.array([0.2, 0.5, 0.85, 1.0])  # the weight that a horizon keeps in the next
_MISALIGNED = 2.0  # parts cut across what really drifts, and so show about half its variance
_MAP_ERROR = 0.06  # of the network's map, as a share of it
_MAP_EVENTS = 20  # at least, beside the past events under one kernel
_WIDTHS = np.geomspace(1 / 12, 1 / 300, 5)  # of the region's side, at which the two are weighed


@dataclass(frozen=True)
class Drift:
    concentrations: Floats  # (levels,) of the splits' Beta distributions
    past: np.ndarray  # (rows, columns) events, weighted as best predicts the next horizon's
    excess: float  # the relative variance of a part's share that chance does not explain
    map_events: float  # that the network's map counts as: more if it has read a longer record

    @classmethod
    def of(cls, record: Record, horizon: float, inflation: float) -> Self:
        """`inflation` is the counts' variance over their mean that clusters already give."""
        ago = _horizons_ago(record.t, record, horizon)
        pixel, ago = record.pixel[ago < _PAST_HORIZONS], ago[ago < _PAST_HORIZONS]
        rank = np.argsort(z_order(*record.shape))[pixel]
        cuts = np.sort(np.r_[rank, 0])[np.arange(1, 2**_LEVELS) * len(rank) // 2**_LEVELS]
        counts = _by_horizon(ago, np.searchsorted(cuts, rank), 2**_LEVELS) / inflation
        splits = [counts.reshape(len(counts), 2**level, 2, -1).sum(3) for level in range(_LEVELS)]
        logs = np.stack([_log_likelihoods(split) for split in splits])
        memory = logs.max(1).sum(0).argmax()
        own = _CONCENTRATIONS[-1 - logs[:, ::-1, memory].argmax(1)]
        weights = _MEMORIES[memory] ** ago / inflation
        past = np.bincount(pixel, weights, np.prod(record.shape)).reshape(record.shape)
        sampling = 2.0 ** np.arange(_LEVELS) / (past.sum() + 4 * 2**_LEVELS)
        map_events = _MAP_EVENTS * len(record.t) / max(len(ago), 1)
        return cls(
            1 / (_MISALIGNED / own + sampling), past, float((1 / own[:-1]).sum()), map_events
        )

    def shares(self, paths: int, rng: np.random.Generator) -> Floats:
        """(paths, parts), each with a mean of 1 / parts."""
        shares = np.ones((paths, 1))
        for concentration in self.concentrations:
            split = rng.dirichlet([concentration / 2] * 2, shares.shape)
            shares = (shares[..., None] * split).reshape(paths, -1)
        return shares

    def steadied(self, maps: Floats, counts: Floats) -> Floats:
        """The windows' (L, rows, columns) maps, shrunk toward past events where those are many.

        The network errs by a few per cent, which costs it next to nothing in nats an event, yet
        shows in a busy and steady city. The past counts less where it is thin, or drifts.
        """
        for width in _WIDTHS * max(self.past.shape):
            whole = np.tensordot(counts / maps.sum((1, 2)), maps, 1)
            ours, past = (gaussian_filter(x, width) for x in (whole / whole.sum(), self.past))
            ours *= self.past.sum()
            events = 4 * np.pi * width**2 * ours
            trust = events / ((1 + self.excess / _MAP_ERROR**2) * events + self.map_events)
            maps = maps * (1 + trust * (past / (ours + 1e-300) - 1))
        return maps


def type_concentration(known: InformationSet, horizon: float) -> float:
    """Of the Dirichlet distribution by which the types' shares move, fitted likewise."""
    typed = known.history[known.history.type >= 0]
    ago = _horizons_ago(typed.t, known, horizon)
    recent = ago < _PAST_HORIZONS
    counts = _by_horizon(ago[recent], typed.type[recent], typed.type.max(initial=0) + 1)
    return _CONCENTRATIONS[-1 - _log_likelihoods(counts[:, None])[::-1].max(1).argmax()]


def _horizons_ago(t: Floats, known: Record | InformationSet, horizon: float) -> Ints:
    """Whole horizons before now; or shorter steps, so that the record has three."""
    step = max(min(horizon, (known.now - known.first) / 3), known.resolution.days)
    return ((known.now - t) // step).astype(np.int64)


def _by_horizon(ago: Ints, part: Ints, parts: int) -> Floats:
    """(horizons, parts) counts, from the earliest."""
    size = (ago.max(initial=0) + 1) * parts
    return np.bincount(ago * parts + part, minlength=size).reshape(-1, parts)[::-1].astype(float)


def _log_likelihoods(counts: Floats) -> Floats:
    """(concentrations, memories) of the Dirichlet-multinomial, for (horizons, splits, sides).

    Each horizon's shares are predicted by those before it, with their own sampling error.
    """
    ages = np.subtract.outer(np.arange(len(counts) - 1), np.arange(len(counts)))
    before = np.tensordot(_MEMORIES[:, None, None] ** abs(ages) * (ages >= 0), counts, 1)
    overall = counts.sum(0) + 0.5
    before += 4 * overall / overall.sum(1, keepdims=True)  # a few pseudo-events
    seen = before.sum(3, keepdims=True)
    total = 1 / (1 / _CONCENTRATIONS[:, None, None, None, None] + 1 / seen)
    alpha, n = total * before / seen, counts[1:]
    logs = (gammaln(n + alpha) - gammaln(alpha)).sum(4, keepdims=True)
    return (logs + gammaln(total) - gammaln(n.sum(2, keepdims=True) + total)).sum((2, 3, 4))
