"""A fitted district model's posterior: its predictions, and its parameters by name."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.families.district.ceiling import BoundedPredictive, bounded
from convhawkes.families.district.convergence import Convergence, import_arviz
from convhawkes.families.district.data import DistrictHistory
from convhawkes.families.district.model.draws import (
    FILTERS,
    Draws,
    natural_draws,
    predictor,
    variational_draws,
)
from convhawkes.families.district.model.filter import Filter
from convhawkes.families.district.model.model import DistrictModel, Panel
from convhawkes.families.district.model.nuts import nuts_sample
from convhawkes.forecasting.stats.delays import completed_counts
from convhawkes.forecasting.stats.predictive import Predictive

log = logging.getLogger(__name__)


def panel_of(model: DistrictModel, history: DistrictHistory, first: int, last: int) -> Panel:
    """Bins `first` to `last - 1`; those in the future have a design but no counts."""
    edges = history.counts.bins.edges(first, last)
    design = model.layout.design(edges, history.covariates.at(edges), model.device)
    return Panel(design, design.offset.new_tensor(history.with_gaps()[first:last]))


@dataclass(frozen=True)
class Chains:
    """The draws of the No-U-Turn sampler (NUTS), with their diagnostics."""

    draws: Draws
    diverging: Bools  # (chains, draws)
    convergence: Convergence

    @classmethod
    def run(cls, model: DistrictModel, panel: Panel, settings: TrainSettings) -> Self:
        progress = settings.trainer.progress_bar and log.isEnabledFor(logging.INFO)
        draws, diverging = nuts_sample(model, panel, settings.seed, progress)
        named = _by_chain(natural_draws(model, draws), len(diverging))
        convergence = Convergence.of(named, int(diverging.sum()))
        log.info("MCMC: %s.", convergence)
        return cls(draws, diverging, convergence)


@dataclass(frozen=True)
class Posterior:
    """The posterior: from the MCMC chains if there are any, else from the variational fit."""

    model: DistrictModel
    history: DistrictHistory
    chains: Chains | None
    seed: int

    def ahead(
        self, origin: int, bins: int, paths: int, rng: np.random.Generator
    ) -> BoundedPredictive:
        """The joint predictive distribution of `bins` bins, given the counts before `origin`."""
        generator = torch.Generator().manual_seed(int(rng.integers(2**63)))
        state, counts = self._filter(origin + bins, generator)
        completed = completed_counts(self.history.counts, origin)
        state.observe(counts.new_tensor(self.history.with_gaps(completed)[:origin]))
        free = state.log_rates(bins, max(paths, 2 * FILTERS), generator).cpu().numpy()
        log_rates, warnings = bounded(free, self.history.observed[:origin])
        return BoundedPredictive(np.exp(log_rates[:paths]), _dispersion(state), warnings=warnings)

    def working_values(self, origin: int, bins: float, paths: int) -> float:
        """About how many numbers `ahead` holds: the design, the correlations and the paths."""
        layout = self.model.layout
        matrices = FILTERS * layout.bin_days / layout.block_days
        a_bin = layout.values_a_bin + matrices * layout.districts * self.model.prior.joined
        return (origin + bins) * a_bin + bins * max(paths, 2 * FILTERS) * layout.districts

    def stepwise(self, first: int, last: int, paths: int, rng: np.random.Generator) -> Predictive:
        """The one-step-ahead predictive distribution of each of bins `first` to `last - 1`."""
        generator = torch.Generator().manual_seed(int(rng.integers(2**63)))
        state, counts = self._filter(last, generator)
        log_rates = []
        for index in range(first, last):
            state.observe(counts[state.time : index])
            log_rates.append(state.log_rates(1, paths, generator))
        return Predictive(torch.cat(log_rates, 1).exp().cpu().numpy(), _dispersion(state))

    def log_probabilities(self) -> Floats:
        """(bins, districts) each count's log probability given earlier bins; 0 if unobserved."""
        generator = torch.Generator().manual_seed(self.seed)
        state, counts = self._filter(len(self.history.counts), generator)
        return state.observe(counts).cpu().numpy()

    @cached_property
    def draws(self) -> Draws:
        return self.chains.draws if self.chains else variational_draws(self.model, self.seed)

    @cached_property
    def named(self) -> dict[str, Floats]:
        return natural_draws(self.model, self.draws)

    @property
    def labels(self) -> dict[str, list[str]]:
        """The names along the last axis of each parameter that has several values."""
        districts = list(self.history.names)
        covariates = self.model.settings.covariates.columns
        return {"drift": districts, "volatility": districts, "coefficient": covariates}

    @property
    def block_starts(self) -> Any:
        """When each block of `named["correlation"]` begins, in the terms of the user's file."""
        layout = self.model.layout
        blocks = np.arange(self.named["correlation"].shape[1])
        starts = layout.edges[np.searchsorted(layout.block_of(layout.edges), blocks)]
        return self.history.counts.bins.clock.times(starts)

    def means(self) -> dict[str, Any]:
        """Posterior means, for metrics.json. Correlations are averaged over a block's pairs."""
        means = {name: draws.mean(0) for name, draws in self.named.items()}
        if "correlation" in means:
            means["mean_correlation"] = means.pop("correlation").mean(1)
        return {"districts": list(self.history.names)} | {k: v.tolist() for k, v in means.items()}

    def parameter_table(self) -> pd.DataFrame:
        tables = [
            pd.DataFrame({"parameter": name, "of": self.labels.get(name, [""]), **_interval(draws)})
            for name, draws in self.named.items()
            if name != "correlation"
        ]
        return pd.concat(tables, ignore_index=True)

    def correlation_table(self) -> pd.DataFrame:
        if "correlation" not in self.named:
            raise InputError(
                "There are no correlations with model.correlation=none or one district."
            )
        first, second = self._pairs()
        starts = self.block_starts
        pairs = {"first": np.tile(first, len(starts)), "second": np.tile(second, len(starts))}
        estimates = _interval(self.named["correlation"])
        return pd.DataFrame({"start": np.repeat(starts, len(first)), **pairs, **estimates})

    def inference_data(self) -> Any:
        axes = {"drift": ["district"], "volatility": ["district"], "coefficient": ["covariate"]}
        labels = {axes[name][0]: names for name, names in self.labels.items()}
        if "correlation" in self.named:
            axes["correlation"] = ["block", "pair"]
            labels["pair"] = [f"{a} & {b}" for a, b in zip(*self._pairs(), strict=True)]
            labels["block"] = self.block_starts
        return import_arviz().from_dict(
            _by_chain(self.named, len(self.chains.diverging) if self.chains else 1),
            sample_stats={"diverging": self.chains.diverging} if self.chains else None,
            coords=labels,
            dims=axes,
        )

    @property
    def paired(self) -> tuple[str, ...]:
        """The names whose pairs have correlations."""
        return self.history.names if self.model.layout.pairwise else ("any district", "any other")

    def _pairs(self) -> Any:
        names = np.array(self.paired, object)
        return names[np.array(np.triu_indices(len(names), 1))]

    def _filter(self, bins: int, generator: torch.Generator) -> tuple[Filter, torch.Tensor]:
        panel = panel_of(self.model, self.history, 0, bins)
        return predictor(self.model, self.draws, panel.design, generator), panel.counts


def _dispersion(state: Filter) -> float:
    """The NB2 dispersion: its harmonic mean over the draws, which keeps the counts' variance."""
    return np.inf if state.dispersion is None else 1 / float((1 / state.dispersion).mean())


def _by_chain(named: dict[str, Floats], chains: int) -> dict[str, Floats]:
    return {name: draws.reshape(chains, -1, *draws.shape[1:]) for name, draws in named.items()}


def _interval(draws: Floats) -> dict[str, Floats]:
    flat = draws.reshape(len(draws), -1)
    low, high = np.quantile(flat, [0.05, 0.95], axis=0)
    return {"mean": flat.mean(0), "q05": low, "q95": high}
