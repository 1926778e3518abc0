"""Planning from a fitted model, and how the plan varies over refits of it."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from convhawkes.core.arrays import Bools
from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.families.network.forecaster import NetworkForecaster
from convhawkes.families.network.intervention.planner import Planner
from convhawkes.families.network.intervention.settings import InterveneSettings
from convhawkes.families.network.sampling import NetworkSampler
from convhawkes.forecasting.checkpoints.storage import load

_PERIODS = 50  # that the bootstrap weighs


def load_or_fit(settings: InterveneSettings) -> NetworkForecaster:
    """The checkpoint, or a fit to the simulated town."""
    if settings.checkpoint is None:
        if settings.events is not None:
            raise InputError("events= replaces a checkpoint's history. Add checkpoint=FILE.")
        example = TrainSettings.parse({"model": {"name": "network"}, "seed": settings.seed})
        forecaster = NetworkForecaster.from_data(example)
        forecaster.model.maximise(forecaster.batch("train"))
        return forecaster
    forecaster = load(settings.checkpoint, settings.events, limits=settings.limits.changed())
    if not isinstance(forecaster, NetworkForecaster):
        raise InputError(
            f"checkpoint={settings.checkpoint} holds model={forecaster.settings.model.name}, "
            "which has no network. Train with model=network."
        )
    return forecaster


def future_of(forecaster: NetworkForecaster, settings: InterveneSettings) -> NetworkSampler:
    edges = forecaster.origin(settings.start) + np.r_[0, settings.horizon]
    return NetworkSampler(forecaster.process, None, edges, settings.limits)


def bootstrap(future: NetworkSampler, planner: Planner, chosen: Bools) -> dict[str, Any]:
    """The Bayesian bootstrap: how the best choice, and the chosen plan's effect, vary.

    Each refit gives Dirichlet weights to the log-likelihoods of equal periods of the training
    window. Every event keeps its true history, so no cascade is cut.
    """
    settings = planner.settings
    network = planner.network
    rng = np.random.default_rng(settings.seed)
    batch = future.process.batch("train")
    start = copy.deepcopy(future.process.model)
    if start.offsets is not None:
        start.log_bandwidth.requires_grad = False  # it only smooths
    start.revive_links()
    edges = np.linspace(batch.edges[0], batch.edges[-1], _PERIODS + 1)
    periods = replace(batch, edges=edges)  # its refits share one cache of densities
    choices = []
    falls = []
    for _ in tqdm(range(settings.refits), "Bootstrap (refits=0 skips it)", unit="refit"):
        model = copy.deepcopy(start)
        model.maximise(replace(periods, weights=_PERIODS * rng.dirichlet(np.ones(_PERIODS))))
        refit = replace(future.process, model=model).network(future.origin)
        other = Planner(replace(future.steady(refit), cost=network.cost), settings)
        choices.append(other.best(settings.budget)[0])
        falls.append(other.reduction(chosen)[settings.objective])
    low, high = np.quantile(falls, [0.05, 0.95]).tolist()
    return {
        "refits": settings.refits,
        "reduction_percent": {"q05": low, "q95": high},
        "chosen_share": dict(zip(network.nodes, np.mean(choices, axis=0).tolist(), strict=True)),
    }
