"""A multivariate Hawkes process with a kernel-density background: its likelihood, and EM.

    intensity_u(t, s) = flat[u] / area + sum over v of dense[u, v] * density_v(s)
        + sum over t_j < t of branching[u, node_j] * Exponential(decay)(t - t_j) * offsets(s - s_j)

`density_v` is the Gaussian kernel density of the training events of node v. Kernels are integrated
over the whole plane. Without places, only `flat` and the decay in time remain.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor, nn

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.core.registry import register
from convhawkes.data.records.catalogue import Events
from convhawkes.families.network.batches import Batch, NetworkLayout
from convhawkes.families.network.offsets import make_offsets
from convhawkes.families.network.settings import NetworkSettings
from convhawkes.forecasting.lbfgs import lbfgs, minimise
from convhawkes.forecasting.model import Model
from convhawkes.kernels.backends.pairs import LEAST_EXPONENT, decayed_sums, pair_sums
from convhawkes.kernels.base import log_parameter, positive
from convhawkes.kernels.tensors import on_host, to_device

# Pseudo-events in each node's flat background, so that no later event is impossible.
PRIOR_EVENTS = 0.1
_LEAST_EVENTS = 1e-30  # keeps EM's vanishing links clear of subnormals
_REVIVAL = 0.1  # events that `revive_links` gives to every link
_MOST_STEPS = 300  # of L-BFGS in `maximise`
_TOLERANCE = 1e-6  # nats per event gained in one of them
_REACH = 7.0  # widths, past which the pair sums drop a source anyway


@dataclass(frozen=True)
class NetworkRates:
    """The parameters in natural units. The last four are empty in a model of time alone."""

    flat: Tensor  # (K,) events a day
    branching: Tensor  # (K, K)
    decay: Tensor  # () per day
    dense: Tensor  # (K, K) events a day
    bandwidth: Tensor  # (1,) km
    sigma: Tensor  # (B, 2) km
    mixture: Tensor  # (B,)

    @property
    def background(self) -> Tensor:
        return self.flat + self.dense.sum(1)

    def cpu(self) -> "NetworkRates":
        return NetworkRates(*(value.cpu() for value in vars(self).values()))


@register("model", "network")
class NetworkHawkes(Model):
    """Each rate is stored as the square root of the share of the training events it explains.

    On that scale the likelihood is about equally curved in all of them, and 0 is within reach.
    """

    family = "network"
    Settings = NetworkSettings
    optimizer_defaults = {"patience": 1, "monitor": "train"}  # too small to need validation

    def __init__(self, settings: NetworkSettings, layout: NetworkLayout) -> None:
        super().__init__()
        self.layout = layout
        self.l1 = settings.l1
        self.events = int(layout.counts.sum())
        share = np.maximum(layout.counts, 1) / self.events
        # Start with half of each node's events in its background, and half triggered.
        affinity = (np.eye(len(share)) + share / 2) * share[:, None] / 3
        self.root_branching = _root(affinity * layout.allowed)
        self.log_decay = log_parameter(self.events / layout.days / len(share))
        if layout.km is None:
            self.root_flat = _root(share / 2)
            self.offsets = None
            return
        self.root_flat = _root(share / 20)
        self.root_dense = _root(affinity * (layout.counts > 0))
        self.log_bandwidth = log_parameter([settings.bandwidth_km or layout.km])
        self.log_bandwidth.requires_grad = settings.bandwidth_km is None
        self.offsets = make_offsets(settings.kernel, layout.km / 2)

    def rates(self) -> NetworkRates:
        per_day = self.events / self.layout.days
        flat = self.root_flat**2 * per_day
        decay = positive(self.log_decay)
        branching = self.root_branching**2 * self._per_parent()
        if self.offsets is None:
            dense = flat.new_zeros(len(flat), 0)
            return NetworkRates(flat, branching, decay, dense, *[flat[:0]] * 3)
        dense = self.root_dense**2 * per_day
        bandwidth = positive(self.log_bandwidth)
        return NetworkRates(flat, branching, decay, dense, bandwidth, *self.offsets.components())

    def forward(self, batch: Batch, rates: NetworkRates | None = None) -> Tensor:
        rates = rates or self.rates()
        return _compensator(batch, rates) - self._log_intensities(batch, rates)

    def neg_log_prior(self, rates: NetworkRates | None = None) -> Tensor:
        rates = rates or self.rates()
        return self.l1 * rates.branching.sum() - PRIOR_EVENTS * rates.flat.log().sum()

    def intensity(self, batch: Batch, rates: NetworkRates, allowed: Bools) -> Tensor:
        """(M,) the intensity at each target. Its `node` picks the row of `rates` and `allowed`."""
        node = self._tensor(batch.targets.node)
        total = rates.flat[node] * self._tensor(batch.uniform)
        for loads, columns in (
            (rates.dense, self._densities(batch, rates)),
            (rates.branching, self._excitations(batch, rates, allowed)),
        ):
            by_source = loads.unbind(1)
            for source, reached, values in columns:
                index = self._tensor(reached)
                total.index_add_(0, index, by_source[source][node[index]] * values)
        return total

    def maximise(self, batch: Batch) -> None:
        """Fit in place by L-BFGS, without a Trainer."""
        optimizer = lbfgs(self.parameters(), _MOST_STEPS, tolerance_change=_TOLERANCE)
        minimise(lambda: (self(batch) + self.neg_log_prior()) / self.events, optimizer)

    def em_step(self, batch: Batch) -> Tensor:
        """One step of EM, whose E-step takes its sums from the gradient of the log intensities.

        So one linear-time backward pass stands in for the N x N matrix of parent probabilities.
        """
        rates = self.rates()
        fixed = set() if self._fits_bandwidth() else {"bandwidth"}
        leaves = {k: v.detach().requires_grad_(k not in fixed) for k, v in vars(rates).items()}
        with torch.enable_grad():
            log_intensities = self._log_intensities(batch, NetworkRates(**leaves))
            log_intensities.backward()
        # Parameter times derivative: for a rate, the expected number of events that it explains.
        shares = NetworkRates(*(v * (0 if v.grad is None else v.grad) for v in leaves.values()))
        nll = _compensator(batch, rates) - log_intensities.detach()

        per_event = self.layout.days / float(np.diff(batch.edges) @ batch.weights) / self.events
        self.root_flat.copy_(((shares.flat + PRIOR_EVENTS) * per_event).sqrt())
        self._maximise_triggering(batch, shares)
        if self.offsets is not None:
            self.root_dense.copy_((_floored(shares.dense) * per_event).sqrt())
            self._maximise_widths(shares)
        return nll

    def summary(self, rates: NetworkRates | None = None) -> dict[str, Any]:
        rates = rates or self.rates()
        children = rates.branching.sum(0) @ self._tensor(self.layout.counts / self.events)
        summary = {
            "background_rate": rates.background.sum().item(),
            "branching_ratio": children.item(),
            "decay_per_day": rates.decay.item(),
        }
        if self.offsets is not None:
            summary |= {**self.offsets.summary(), "bandwidth_km": rates.bandwidth.item()}
        return summary

    @torch.no_grad()
    def revive_links(self) -> None:
        """Move every allowed link away from 0, where it has no gradient, before fitting again."""
        least = self._tensor(self.layout.allowed * math.sqrt(_REVIVAL / self.events))
        self.root_branching.copy_(self.root_branching.abs().maximum(least))

    def _log_intensities(self, batch: Batch, rates: NetworkRates) -> Tensor:
        period = np.searchsorted(batch.edges[1:-1], batch.targets.t, "right")
        intensity = self.intensity(batch, rates, self.layout.allowed)
        return self._tensor(batch.weights[period]) @ intensity.log()

    def _densities(self, batch: Batch, rates: NetworkRates) -> Iterator[tuple[int, Ints, Tensor]]:
        """For each source node: the targets that its density reaches, and its values there."""
        sigma = rates.bandwidth.repeat(2)
        for source, centres in enumerate(batch.centres):
            if not len(centres):  # a checkpoint saved without its events
                yield source, np.arange(len(batch.targets)), self._tensor(batch.uniform)
            elif source in batch.densities:
                yield source, *batch.densities[source]
            else:
                near = _within_reach(centres, batch.targets, sigma)
                density = centres.density(batch.targets[near], sigma)
                if not self._fits_bandwidth():
                    batch.densities[source] = near, density
                yield source, near, density

    def _excitations(
        self, batch: Batch, rates: NetworkRates, allowed: Bools
    ) -> Iterator[tuple[int, Ints, Tensor]]:
        """For each source node: the targets that its events reach, and their kernels' sum."""
        for source, parents in enumerate(batch.parents):
            if not len(parents):
                continue
            linked = np.flatnonzero(allowed[batch.targets.node, source])
            if self.offsets is None:
                counts = decayed_counts(parents.t, batch.targets.t[linked], rates.decay)
                yield source, linked, rates.decay * counts
                continue
            targets = batch.targets if allowed[:, source].all() else batch.targets[linked]
            for sigma, weight in zip(rates.sigma, rates.mixture, strict=True):
                near = _within_reach(parents, targets, sigma)
                sums = pair_sums(parents, targets[near], rates.decay[None], sigma)
                yield source, linked[near], weight * sums[:, 0, 0]

    def _maximise_triggering(self, batch: Batch, shares: NetworkRates) -> None:
        """M-step. The decay needs a search, as the window cuts off the last events' children."""
        children = shares.branching.sum(0)
        now = positive(self.log_decay).log()
        scaled_lags = children.sum() - shares.decay  # the sum of decay * lag over all children

        def integrals(step: float) -> Tensor:
            return _kernel_integrals(batch, positive(now + step)) + self.l1 + _LEAST_EVENTS

        def loss(step: float) -> float:
            timing = scaled_lags * math.exp(step) - children.sum() * step
            return float(timing + children @ integrals(step).log())

        step = minimize_scalar(loss, bounds=(-1, 1)).x if children.sum() > _LEAST_EVENTS else 0
        branching = _floored(shares.branching) / integrals(step)
        self.root_branching.copy_((branching / self._per_parent()).sqrt())
        self.log_decay.copy_(now + step)

    def _maximise_widths(self, shares: NetworkRates) -> None:
        """M-step. A Gaussian's log has the derivative (offset / width)² - 1 in its log width."""
        assert self.offsets is not None
        if shares.mixture.sum() > _LEAST_EVENTS:
            self.offsets.maximise(shares.mixture, shares.sigma + shares.mixture[:, None])
        if shares.dense.sum() > _LEAST_EVENTS:
            variance = (1 + shares.bandwidth / (2 * shares.dense.sum())).clamp(min=_LEAST_EVENTS)
            self.log_bandwidth.copy_(positive(self.log_bandwidth + variance.log() / 2).log())

    def _fits_bandwidth(self) -> bool:
        return self.offsets is not None and self.log_bandwidth.requires_grad

    def _per_parent(self) -> Tensor:
        return self._tensor(self.events / np.maximum(self.layout.counts, 1))

    def _tensor(self, array: Floats | Ints) -> Tensor:
        return torch.as_tensor(array, device=self.device)


def decayed_counts(sources: Floats, targets: Floats, decay: Tensor) -> Tensor:
    """The sum of exp(-decay * age) over the sorted source times before each target time."""
    return decayed_sums(sources, targets, decay[None], decay.new_ones(1, 1))[:, 0]


def _within_reach(sources: Events, targets: Events, sigma: Tensor) -> Ints:
    """The targets that Gaussians on the sources can reach. Nodes that are areas reach few."""
    east, north = _REACH * on_host(sigma)
    near = (targets.x > sources.x.min() - east) & (targets.x < sources.x.max() + east)
    near &= (targets.y > sources.y.min() - north) & (targets.y < sources.y.max() + north)
    return np.flatnonzero(near)


def _compensator(batch: Batch, rates: NetworkRates) -> Tensor:
    background = rates.background.sum() * float(np.diff(batch.edges) @ batch.weights)
    return background + rates.branching.sum(0) @ _kernel_integrals(batch, rates.decay)


def _kernel_integrals(batch: Batch, decay: Tensor) -> Tensor:
    """(K,) each node's events' decay kernels, summed and integrated over the weighted periods."""
    times = np.concatenate([events.t for events in batch.parents])
    node = to_device(np.concatenate([events.node for events in batch.parents]), decay)
    following = np.searchsorted(batch.edges[:-1], times, "right")  # each event's next edge
    gap = to_device(batch.edges[following] - times, decay)
    edges, following_edge = to_device(batch.edges, decay), to_device(following, decay)
    weights = to_device(np.r_[0.0, batch.weights], decay)  # the history weighs nothing
    # The weighted mass of a kernel that starts at each edge.
    remaining = (-decay * (edges - edges[:, None]).clamp(min=0)).clamp(min=LEAST_EXPONENT).exp()
    onward = -remaining.diff(dim=1) @ weights[1:]
    spent = -(-decay * gap).expm1()
    mass = spent * weights[following_edge] + (1 - spent) * onward[following_edge]
    return mass.new_zeros(len(batch.parents)).index_add(0, node, mass)


def _root(shares: Floats) -> nn.Parameter:
    return nn.Parameter(torch.from_numpy(np.sqrt(shares)))


def _floored(events: Tensor) -> Tensor:
    return events.clamp(min=_LEAST_EVENTS) * (events > 0)
