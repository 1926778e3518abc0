"""Scores, warnings and tables of a fitted network."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import SPLITS, Split
from convhawkes.families.network.generations import network_warnings
from convhawkes.families.network.model import PRIOR_EVENTS
from convhawkes.families.network.network import Network
from convhawkes.families.network.network_process import NetworkProcess
from convhawkes.forecasting.scoring.time_rescaling import TimeRescalingTest
from convhawkes.forecasting.stats.stability import DENSE_NODES, spectral_radius

_NMAE_PERIODS = 20  # equal periods into which the test split is cut
_COLLAPSED_KM = 1e-4  # a narrower kernel is reported as having collapsed
_COLLAPSED_DAYS = 1e-6  # likewise a shorter mean delay
_FAINTEST_LINK = 1e-4  # children of one event; weaker links are not listed


@torch.no_grad()
def fit_metrics(process: NetworkProcess) -> dict[str, Any]:
    catalogue = process.catalogue
    rates = process.rates()
    sizes = {split: len(catalogue.split(split)) for split in SPLITS}
    scores: dict[str, dict[str, float | None]] = {
        split: {"nll": float(process.model(process.batch(split))) / size if size else None}
        for split, size in sizes.items()
    }
    scores["test"]["nmae"] = _nmae(process) if sizes["test"] else None
    radius = spectral_radius(rates.branching.numpy())
    parameters = process.model.summary() | {
        "spectral_radius": radius,
        "stable": radius < 1,
        "nodes": list(catalogue.nodes),
        "background": rates.background.tolist(),
    }
    if len(catalogue.nodes) <= DENSE_NODES:
        parameters["branching"] = rates.branching.tolist()
    return {
        "data": catalogue.source,
        "events": sizes,
        "dropped": catalogue.dropped,
        **scores,
        "parameters": parameters,
    }


def fit_warnings(process: NetworkProcess) -> list[str]:
    """What a user should know before relying on the fit."""
    rates = process.rates()
    days = process.model.layout.days
    found = network_warnings(rates.branching.numpy())
    if 1 / rates.decay > days / 2:
        found.append(
            f"The mean delay of a follow-on event, {1 / rates.decay:.3g} days, is over half of the "
            f"{days:.3g} training days. The links may only be standing in for a trend or for "
            "lasting hot spots. Fit a longer period."
        )
    widths = [*rates.bandwidth.tolist(), *rates.sigma.flatten().tolist()]
    if min(widths, default=1) < _COLLAPSED_KM or 1 / rates.decay < _COLLAPSED_DAYS:
        found.append(
            "A kernel has shrunk to nothing, as when events share their places or times. "
            "Set data.resolution.km and data.resolution.days to how coarsely they were recorded."
        )
    recorded = process.catalogue.resolution
    offset = (rates.mixture @ rates.sigma.log()).exp().max() if widths else np.inf
    if offset < recorded.km / 2 and 1 / rates.decay < recorded.days:
        found.append(
            "Follow-on events share the recorded time and place of earlier ones. The links may "
            "only be joining records of one incident, rather than showing that events spread."
        )
    return found


def timing_losses(process: NetworkProcess, split: Split, blocks: int) -> tuple[Floats, Floats]:
    """The NLL of times and nodes alone in equal periods: of the model, and of constant rates."""
    events = process.catalogue.split(split)
    edges = np.linspace(*process.catalogue.timeline.window(split), blocks + 1)
    layout = process.model.layout
    constant = (layout.counts + PRIOR_EVENTS) / layout.days

    def log_sums(rates: Floats) -> Floats:
        return np.histogram(events.t, edges, weights=np.log(rates))[0]

    model = process.integrals(edges).sum(1) - log_sums(process.in_time(events.t, events.node)[0])
    return model, constant.sum() * np.diff(edges) - log_sums(constant[events.node])


def time_rescaling(process: NetworkProcess, split: Split) -> TimeRescalingTest | None:
    """The time-rescaling test on each node's gaps, pooled; None if no node has two events."""
    events = process.catalogue.split(split)
    events = events[np.argsort(events.node, kind="stable")]
    gaps = np.diff(process.in_time(events.t, events.node)[1])[np.diff(events.node) == 0]
    return TimeRescalingTest.of(gaps) if len(gaps) else None


def node_table(network: Network) -> pd.DataFrame:
    at_home = network.branching.diagonal()
    columns = {
        "node": network.nodes,
        "events": np.asarray(network.events, np.int64),
        "background_per_day": network.background,
        "children_at_home": at_home,
        "children_elsewhere": network.branching.sum(0) - at_home,
    }
    return pd.DataFrame(columns)


def link_table(network: Network) -> pd.DataFrame:
    """The entries of the branching matrix that reach _FAINTEST_LINK, largest first."""
    links = network.branching.tocoo()
    nodes = np.array(network.nodes, object)
    ends = {"source": nodes[links.col], "target": nodes[links.row]}
    table = pd.DataFrame({**ends, "branching": links.data})
    return table[links.data >= _FAINTEST_LINK].sort_values("branching", ascending=False)


def _nmae(process: NetworkProcess) -> float:
    """Sum of |count - compensator| over nodes and test periods, divided by the test events."""
    events = process.catalogue.split("test")
    nodes = len(process.catalogue.nodes)
    edges = np.linspace(*process.catalogue.timeline.window("test"), _NMAE_PERIODS + 1)
    observed = np.histogram2d(events.t, events.node, [edges, np.arange(nodes + 1)])[0]
    return float(np.abs(observed - process.integrals(edges)).sum() / len(events))
