"""Expected rates and counts of a multivariate Hawkes process, as a sum over generations.

    rate(h)  = sum over g of branching^g (background F_g(h) + state f_g(h))
    count(h) = sum over g of branching^g (background (integral of F_g to h) + state F_g(h))

F_g and f_g are the distribution function and density of a Gamma(g, decay) delay; the state's terms
start at g = 1. This is the action of expm(decay (branching - I) h) and of its integrals. No term is
negative and nothing is inverted, so singular and unstable matrices need no special care.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammainc, gammaln, xlogy

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.families.network.network import Network
from convhawkes.forecasting.stats.stability import DENSE_NODES, instability, spectral_radius

_FAINTEST_CHAIN = 1e-3  # in large networks, `_returns` drops smaller entries of a power
_NEGLIGIBLE = 1e-16  # the series stops at a term that is this share of its sum
_GENERATIONS_A_BLOCK = 64  # whose timings are computed at once

Steps = tuple[Floats, Floats]  # (P + 1,) edges in days from now, and (P,) factors on the background
_STEADY: Steps = np.array([0, np.inf]), np.ones(1)


@dataclass(frozen=True)
class Outcome:
    count: Floats  # (K,) events within the horizon
    rate: Floats  # (K,) events a day at its end


def expected(network: Network, horizon: float, level: Steps = _STEADY) -> Outcome:
    """Each node's expected count over `horizon` days, and its rate at the end."""
    series = _sum(network, horizon, _generations(network), level)
    return Outcome(*series.sum(axis=1))


def advanced(network: Network, days: float, level: Steps = _STEADY) -> Network:
    """The network with its state replaced by the state expected `days` later."""
    if not days:
        return network
    # decay * state is the rate if every event had one child: the series with branching^(g - 1).
    delayed = itertools.chain([np.zeros((2, len(network.nodes)))], _generations(network))
    rate = _sum(network, days, delayed, level)[1].sum(axis=0)
    return replace(network, state=rate / network.decay)


def caused(network: Network, horizon: float) -> tuple[Outcome, Outcome]:
    """What each node's background, and each node's past events, cause in the whole network."""
    descendants = _powers(network.branching.T.tocsr(), np.ones((len(network.nodes), 1)))
    return _by_source(network, _sum(network, horizon, descendants))


def caused_at_home(network: Network, horizon: float) -> tuple[Outcome, Outcome]:
    """The part of `caused` that happens at the node itself.

    Above DENSE_NODES, faint chains through other nodes are dropped, so this is a lower bound.
    """
    size = len(network.nodes)
    blocks = np.array_split(np.arange(size), -(-size // DENSE_NODES))
    series = [_sum(network, horizon, _returns(network.branching, block)) for block in blocks]
    return _by_source(network, np.concatenate(series, axis=2))


def network_warnings(branching: Any) -> list[str]:
    return instability(spectral_radius(branching), remedy=", model.l1 or model.links")


def _by_source(network: Network, series: Floats) -> tuple[Outcome, Outcome]:
    return Outcome(*series[:, 0] * network.background), Outcome(*series[:, 1] * network.state)


def _generations(network: Network) -> Iterator[Floats]:
    return _powers(network.branching, np.stack([network.background, network.state], axis=1))


def _powers(matrix: csr_array, vectors: Floats) -> Iterator[Floats]:
    while True:
        yield vectors.T
        vectors = matrix @ vectors


def _returns(branching: csr_array, block: Any) -> Iterator[Floats]:
    """The diagonal of each power of the matrix, at consecutive nodes."""
    exact = branching.shape[0] <= DENSE_NODES
    matrix = branching.toarray() if exact else branching
    power = matrix[block]
    loops = branching.diagonal()[block]
    diagonal = np.ones(len(block))
    while True:
        yield diagonal[None]
        diagonal = np.maximum(power.diagonal(block[0]), diagonal * loops)
        if not exact:
            power.data[power.data < _FAINTEST_CHAIN] = 0
            power.eliminate_zeros()
        power = power @ matrix


def _sum(
    network: Network, horizon: float, generations: Iterator[Floats], level: Steps = _STEADY
) -> Floats:
    """Weigh each generation, (1 or 2, K), by its timing: (count | rate, background | state, K)."""
    total: Any = 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        timings = _timings(network.decay, horizon, level)
        for timing, sizes in zip(timings, generations, strict=False):
            term = timing[:, :, None] * sizes
            total = total + term
            sums = total.sum(axis=2)
            if not np.isfinite(sums).all():
                raise InputError(
                    f"The network is unstable, and its expected counts overflow within horizon="
                    f"{horizon:g}. Shorten the horizon, or bring the spectral radius below 1."
                )
            if timing[0, 1] > 0 and (term.sum(axis=2) <= _NEGLIGIBLE * sums).all():
                break
    return total


def _timings(decay: float, horizon: float, level: Steps) -> Iterator[Floats]:
    """For g = 0, 1, ...: the factors [count | rate, background | state] on branching^g."""
    left = horizon - level[0].clip(0, horizon)  # at each edge
    within = np.diff(left) < 0
    left = left[:-1][within]
    rises = np.diff(level[1][within], prepend=0)  # each acts as a new background from its edge on
    yield np.array([[left @ rises, 0.0], [rises.sum(), 0.0]])  # past events are not counted
    scaled = decay * horizon
    for first in itertools.count(1, _GENERATIONS_A_BLOCK):
        g = np.arange(first, first + _GENERATIONS_A_BLOCK)
        # The delay's distribution function, its integral and its density.
        by_edge = gammainc(np.r_[g, g[-1] + 1][:, None], decay * left)
        born = by_edge[:-1, 0]
        integral = left * by_edge[:-1] - g[:, None] / decay * by_edge[1:]
        density = decay * np.exp(xlogy(g - 1, scaled) - scaled - gammaln(g))
        timings = np.stack([integral @ rises, born, by_edge[:-1] @ rises, density], axis=1)
        yield from timings.reshape(-1, 2, 2)[born > 0]
        if born[-1] == 0:
            return
