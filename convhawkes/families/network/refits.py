"""Refits to reweighted data: stochastic declustering, and the Bayesian bootstrap."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from convhawkes.families.network.batches import Batch
from convhawkes.families.network.model import NetworkHawkes
from convhawkes.families.network.network import Network
from convhawkes.families.network.network_process import NetworkProcess
from convhawkes.forecasting.lbfgs import lbfgs, minimise

_PERIODS = 50  # that the bootstrap weighs
_MOST_STEPS = 300  # of L-BFGS
_TOLERANCE = 1e-6  # nats per event gained in a step


def maximise(model: NetworkHawkes, batch: Batch) -> None:
    """Fit in place by L-BFGS, without a Trainer."""
    optimizer = lbfgs(model.parameters(), _MOST_STEPS, tolerance_change=_TOLERANCE)
    minimise(lambda: (model(batch) + model.neg_log_prior()) / model.events, optimizer)


def decluster(process: NetworkProcess, rounds: int) -> NetworkProcess:
    """Alternate between weighting the background's centres and refitting the model in place.

    With equal weights, the places where children fall also look like background, and the links
    that send them there come out too weak.
    """
    for _ in range(rounds):
        process = process.declustered()
        process.model.revive_links()
        maximise(process.model, process.batch("train"))
    return process


def refitted_networks(
    process: NetworkProcess, now: float, count: int, seed: int
) -> Iterator[Network]:
    """The Bayesian bootstrap, over equal periods of the training window.

    Each refit gives the periods' log-likelihoods Dirichlet weights. Every event keeps its true
    history, so no cascade is cut. The bandwidth, which only smooths, is held fixed.
    """
    rng = np.random.default_rng(seed)
    batch = process.batch("train")
    start = copy.deepcopy(process.model)
    start.hold_bandwidth()
    start.revive_links()
    edges = np.linspace(batch.edges[0], batch.edges[-1], _PERIODS + 1)
    periods = replace(batch, edges=edges)  # its refits share one cache of densities
    for _ in range(count):
        refit = copy.deepcopy(start)
        maximise(refit, replace(periods, weights=_PERIODS * rng.dirichlet(np.ones(_PERIODS))))
        yield replace(process, model=refit).network(now)
