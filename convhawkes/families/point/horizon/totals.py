"""How many events a horizon will hold, and when: a mixture density network over scenarios.

p(n_1, ..., n_L) = sum over scenarios k of weight_k * NegativeBinomial(N; sum of mean_k, shape_k)
                   * DirichletMultinomial(n_1, ..., n_L | N; mean_k's shares, concentration_k)

n_l counts the events in window l of the horizon, and N is their sum.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.point.horizon.record import FAST, Record
from convhawkes.kernels.backends.pairs import decayed_sums

WINDOWS = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])  # their edges, in horizons
_LENGTHS = 4.0 ** np.arange(-2, 3)  # of past periods, in horizons
_PERIODS = 32  # of each length, counted back from the origin
_LATEST = 8  # of those are read one by one, and the rest in summaries
_PRIOR_EVENTS = 3.0  # by which the recent rate is shrunk toward that of longer periods
_INPUTS, _UNITS, _SCENARIOS = 151, 256, 4
_SPLIT_WEIGHT = 0.25  # in the loss, of the split among windows beside their sum
_POOL = 4096  # draws from which paths are picked


class PastTotals(NamedTuple):
    inputs: Tensor  # (O, F)
    usual: Tensor  # (O, L) events in each window, were the recent rate to go on
    counts: Tensor  # (O, L) that are known to have come


def past_totals(record: Record, origins: Floats, horizon: Floats) -> PastTotals:
    """The network's examples at O origins, each with its own horizon."""
    lengths = horizon[:, None, None] * _LENGTHS[:, None]
    edges = origins[:, None, None] - lengths * np.arange(_PERIODS, -1, -1)
    counts, days = (side[..., ::-1] for side in record.observed(edges))  # (O, lengths, periods)
    rate = (np.searchsorted(record.t, origins) + 1) / (origins - record.first)
    for k in np.flatnonzero(_LENGTHS >= 1)[::-1]:
        rate = (counts[:, k, 0] + _PRIOR_EVENTS) / (days[:, k, 0] + _PRIOR_EVENTS / rate)
    levels = np.log((counts + 1) / (rate[:, None, None] * days + 1))
    filled = days / lengths

    ahead = origins[:, None] + horizon[:, None] * WINDOWS
    later, exposure = np.diff(np.searchsorted(record.t, ahead)), record.observed(ahead)[1]
    exposure = np.where(origins[:, None] < record.now, exposure, np.diff(record.clock(ahead)))
    plain = (rate * horizon)[:, None]
    inputs = [
        _compressed(levels[..., :_LATEST]),
        np.tanh(filled[..., :_LATEST]),
        *(_scatter(*(x[..., :n] for x in (levels, counts, filled))) for n in (_LATEST, _PERIODS)),
        np.arcsinh(_triggered(record, origins, horizon) / plain * 4) / 2,
        np.log(plain) / 4,
        np.log(exposure.sum(1) / horizon + 0.01),
        record.scales(origins, horizon),
    ]
    columns = np.hstack([values.reshape(len(origins), -1) for values in inputs])
    sides = columns, rate[:, None] * exposure + 1e-12, later
    return PastTotals(*(torch.from_numpy(side).float() for side in sides))


def _compressed(logs: Floats) -> Floats:
    """A scale that shows both a steady city's few per cent and an epidemic's hundredfold."""
    return np.arcsinh(logs / 0.1) / 3


def _scatter(levels: Floats, counts: Floats, filled: Floats) -> Floats:
    """For each length: how far its periods' levels lie apart, beside what chance alone gives."""
    levels = np.where(filled < 0.3, np.nan, levels)

    def mean(values: Floats) -> Floats:
        return np.nansum(values, 2) / np.maximum(np.isfinite(values).sum(2), 1)

    steps, chance = np.diff(levels), 0 * levels + (counts + 1) ** -0.5
    spreads = [mean(abs(steps)), mean(abs(np.diff(steps))), mean(steps**2) ** 0.5, mean(chance)]
    heights = [mean(levels), np.nan_to_num(np.fmax.reduce(levels, 2))]
    return np.hstack([np.log(np.hstack(spreads) + 0.005) / 2 + 1, _compressed(np.hstack(heights))])


def _triggered(record: Record, origins: Floats, horizon: Floats) -> Floats:
    """(O, 7) children that the fit expects: of each group of rates, and in the first window."""
    loads = record.offspring.sum(2).double() + 1e-30
    known = np.nextafter(origins, np.inf)
    left = decayed_sums(record.t, known, torch.from_numpy(record.rates), loads).numpy()
    decays = np.outer(horizon, record.rates)
    group = np.searchsorted([1 / FAST**2, 1 / FAST, 1, FAST], decays)
    soon, coming = (-left * np.expm1(-decays * share) for share in (WINDOWS[1], 1))
    by_group = (coming[..., None] * (group[..., None] == np.arange(5))).sum(1)
    return np.c_[by_group, coming.sum(1), soon.sum(1) / WINDOWS[1]]


class Scenarios(NamedTuple):
    """The distribution of the counts at each of O origins, in K scenarios and L windows."""

    log_weights: Tensor  # (O, K)
    means: Tensor  # (O, K, L)
    shapes: Tensor  # (O, K): variance of the sum = mean + mean² / shape
    concentrations: Tensor  # (O, K)

    @property
    def mean(self) -> Tensor:
        return (self.log_weights.exp()[..., None] * self.means).sum(1)

    def nll(self, counts: Tensor) -> Tensor:
        """(O,) of the sum, and in part of its split; without the terms free of parameters."""
        n, mean, shape = counts.double()[:, None], self.means.sum(2), self.shapes
        total, alpha = n.sum(2), self.means * (self.concentrations / mean)[..., None] + 1e-12
        of_sum = (total + shape).lgamma() - shape.lgamma() - (total + 1).lgamma()
        of_sum = of_sum - shape * (mean / shape).log1p() - total * (shape / mean).log1p()
        of_split = ((n + alpha).lgamma() - alpha.lgamma() - (n + 1).lgamma()).sum(2)
        of_split = of_split + self.concentrations.lgamma() + (total + 1).lgamma()
        of_split = of_split - (total + self.concentrations).lgamma()
        marginal, joint = ((self.log_weights + of_sum + x).logsumexp(1) for x in (0, of_split))
        return -marginal.lerp(joint, _SPLIT_WEIGHT)

    def sample(self, paths: int, rng: np.random.Generator) -> Ints:
        """(paths, L) at the first origin. Their sums are stratified, to steady the quantiles."""
        log_weights, means, shapes, concentrations = (field[0].numpy() for field in self)
        k = rng.choice(len(shapes), max(paths, _POOL), p=np.exp(log_weights))
        totals = rng.poisson(rng.gamma(shapes[k], means.sum(1)[k] / shapes[k]))
        ranks = (rng.permutation(paths) + rng.random(paths)) * len(k) / paths
        picked = np.argsort(totals)[ranks.astype(int)]
        shares = means[k[picked]] / means[k[picked]].sum(1, keepdims=True)
        drawn = rng.gamma(concentrations[k[picked], None] * shares) + 1e-200 * shares
        return rng.multinomial(totals[picked], drawn / drawn.sum(1, keepdims=True))


class TotalsNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Sequential(
            *(nn.Linear(_INPUTS, _UNITS), nn.SiLU(), nn.Linear(_UNITS, _UNITS), nn.SiLU()),
            *(nn.Linear(_UNITS, _UNITS // 2), nn.SiLU()),
        )
        self.head = nn.Linear(_UNITS // 2, _SCENARIOS * (len(WINDOWS) + 2))

    def forward(self, past: PastTotals) -> Scenarios:
        outputs = self.head(self.hidden(past.inputs)).double().unflatten(1, (_SCENARIOS, -1))
        logs = 6 * (outputs[..., 3:].clamp(-9, 9).sinh() / 30).tanh()  # fine near 0, and bounded
        shapes, concentrations = (3 + 7 * (outputs[..., 1:3] / 3.5).tanh()).exp().unbind(2)
        means = past.usual[:, None] * logs.exp()
        return Scenarios(outputs[..., 0].log_softmax(1), means, shapes, concentrations)

    def loss(self, past: PastTotals) -> Tensor:
        return self(past).nll(past.counts).mean()
