"""The district model with its counts."""

import logging
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError, import_extra
from convhawkes.core.registry import register
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.catalogue import SPLITS, Split
from convhawkes.data.records.counts import Counts
from convhawkes.data.regions.node_tables import chosen_nodes
from convhawkes.families.district.ceiling import BoundedPredictive
from convhawkes.families.district.convergence import import_arviz
from convhawkes.families.district.data import DistrictHistory
from convhawkes.families.district.model.design_matrices import RegressionLayout
from convhawkes.families.district.model.draws import FILTERS
from convhawkes.families.district.model.model import DistrictModel, Panel
from convhawkes.families.district.model.prior import Prior
from convhawkes.families.district.posterior import Chains, Posterior, panel_of
from convhawkes.families.district.rivals import ar1_baseline, forest_baseline
from convhawkes.families.district.settings import DistrictSettings
from convhawkes.forecasting import requests
from convhawkes.forecasting.backtest.protocol import Predictor
from convhawkes.forecasting.backtest.unit_geometry import UnitGeometry
from convhawkes.forecasting.count_forecaster import CountForecaster
from convhawkes.forecasting.packing import pack, unpack
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.districts import count_table, district_futures
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.stats.predictive import Predictive

log = logging.getLogger(__name__)


@register("family", "district")
class DistrictForecaster(CountForecaster):
    """Horizons are in days, and are rounded to whole bins."""

    model: DistrictModel

    def __init__(
        self,
        settings: TrainSettings,
        history: DistrictHistory,
        layout: RegressionLayout,
        chains: Chains | None = None,
    ) -> None:
        assert isinstance(settings.model, DistrictSettings)
        self.settings = settings
        self.model = DistrictModel(settings.model, layout)
        self._chains = chains
        self._adopt(history)

    def expected_count(self, start: Any, end: Any, *, node: Any = None) -> float:
        """The posterior mean count, each bin given the counts before it; partial bins pro rata.

        Args:
            start: The period's beginning, as the training file gives times.
            end: Its end.
            node: One name, or several to add up. By default, all.

        Returns:
            The expected number of events.
        """
        bins = self.counts.bins
        known = len(self.history.observed)
        columns = chosen_nodes(self.history.names, node)
        since, until = requests.period(bins.clock, start, end)
        first, last = int(bins.index(since)), int(bins.index(until)) + 1
        self._check_request(start, first, min(last, known), max(last - known, 0), requests.PATHS)
        rng = np.random.default_rng(self.settings.seed)
        means = []
        if first < known:
            within = self.posterior.stepwise(first, min(last, known), requests.PATHS, rng)
            means.append(within.mean)
        if last > known:
            beyond = self.posterior.ahead(known, last - known, requests.PATHS, rng)
            means.append(beyond.mean[max(first - known, 0) :])
        covered = bins.covered(first, last, since, until)
        return float((covered @ np.concatenate(means))[columns].sum())

    def sample(self, request: ForecastRequest) -> Futures:
        request.refuse_bounds("district", "districts")
        rng = np.random.default_rng(request.seed)
        periods, predictive = self._ahead(request, rng)
        by_bin = predictive.sample(request.paths, rng).swapaxes(0, 1)
        return district_futures(self.history, periods, predictive.mean, by_bin, predictive.warnings)

    def simulate(self, horizon: float, seed: int = 0, *, start: Any = None) -> pd.DataFrame:
        request = ForecastRequest(horizon, start=start, paths=FILTERS, seed=seed).checked()
        rng = np.random.default_rng(request.seed)
        periods, predictive = self._ahead(request, rng)
        self.warn_once(predictive.warnings)
        return count_table(self.history, periods[0], rng.choice(predictive.sample(FILTERS, rng)))

    def correlations(self) -> pd.DataFrame:
        """The posterior correlations between the steps of the districts' log rates.

        Returns:
            A row for each pair and block of the training data: the mean and its 90% interval.
        """
        return self.posterior.correlation_table()

    def to_arviz(self) -> Any:
        """The posterior as an `arviz.InferenceData`."""
        return self.posterior.inference_data()

    @classmethod
    def from_data(cls, settings: TrainSettings, events: pd.DataFrame | None = None) -> Self:
        return cls._starting(settings, DistrictHistory.read(settings, events))

    @classmethod
    def from_dict(cls, settings: TrainSettings, stored: dict[str, Any]) -> Self:
        history = unpack(DistrictHistory, stored["history"])
        layout = unpack(RegressionLayout, stored["layout"])
        return cls(settings, history, layout, unpack(Chains, stored["chains"]))

    def to_dict(self, *, events: bool = True) -> dict[str, Any]:
        history = self.history if events else self.history.without_counts()
        return pack({"history": history, "layout": self.model.layout, "chains": self._chains})

    def _replace_history(self, events: str | Path | pd.DataFrame) -> None:
        self._adopt(self.history.replaced(events, self.settings))

    def with_counts(self, counts: Counts) -> Self:
        return self._starting(self.settings, self.history.knowing_only(counts))

    def with_history(self, counts: Counts, whole: Self) -> Self:
        rolled = super().with_history(counts, whole)
        rolled._adopt(whole.history.knowing_only(rolled.counts))
        return rolled

    def geometry(self, history: Counts) -> UnitGeometry | None:
        return UnitGeometry.of_polygons(self.history.areas, self.history.names)

    def batch(self, split: Split, shard: int = 0, shards: int = 1) -> Panel:
        first, last = self.counts.window(split)
        if split == "train":
            return replace(panel_of(self.model, self.history, first, last), share=1 / shards)
        whole = panel_of(self.model, self.history, 0, last)
        return replace(whole, share=1 / shards, held_out=last - first)

    def post_fit(self) -> None:
        if self.model.settings.inference == "mcmc":
            self._chains = Chains.run(self.model, self.batch("train"), self.settings)
        self._adopt(self.history)
        super().post_fit()

    def fit_warnings(self) -> list[str]:
        warning = self._chains and self._chains.convergence.warning
        return [warning] if warning else []

    def predictive(self, horizon: int, paths: int, rng: np.random.Generator) -> Predictive:
        return self.posterior.ahead(len(self.counts), horizon, paths, rng)

    def baselines(self) -> dict[str, Predictor]:
        import_extra("sklearn", "district")
        return {"ar1": ar1_baseline, "random_forest": forest_baseline}

    @property
    def unit_names(self) -> tuple[str, ...]:
        return self.history.names

    def metrics(self) -> dict[str, Any]:
        nll = -self.posterior.log_probabilities()
        windows = {split: slice(*self.counts.window(split)) for split in SPLITS}
        scored = {split: nll[bins][self.counts.observed[bins]] for split, bins in windows.items()}
        return {
            **self._count_metrics(),
            **{s: {"nll": float(rows.mean()) if rows.size else None} for s, rows in scored.items()},
            "parameters": self.posterior.means(),
            **({"mcmc": asdict(self._chains.convergence)} if self._chains else {}),
        }

    def block_losses(self, blocks: int) -> Floats:
        nll = -self.posterior.log_probabilities()[slice(*self.counts.window("test"))]
        edges = len(nll) * np.arange(1, blocks) // blocks
        return np.array([block.sum() for block in np.split(nll, edges)])

    @classmethod
    def _starting(cls, settings: TrainSettings, history: DistrictHistory) -> Self:
        assert isinstance(settings.model, DistrictSettings)
        if settings.optimizer.name not in ("auto", "adam") or settings.optimizer.batch_size:
            raise InputError(
                "model=district takes Adam steps on random draws over all its bins at once. "
                "Use optimizer=auto; optimizer.lr and optimizer.steps can be set."
            )
        if settings.model.inference == "mcmc":
            import_extra("pyro", "district")
            import_arviz()
        history.check_training(settings.model)
        counts = history.counts
        edges = counts.bins.edges(*counts.window("train"))
        covariates = history.covariates.at(edges)
        training = history.with_gaps()[slice(*counts.window("train"))]
        layout = RegressionLayout.of(settings.model, edges, training, covariates)
        if not layout.pairwise:
            log.info(
                "One common factor joins the %d districts, so the work is linear in them. "
                "model.pairwise=true gives each pair a correlation, at a cubic cost.",
                layout.districts,
            )
        remedy = "Use fewer districts, or a longer data.bin or model.block_days"
        settings.limits.check("table_values", Prior(settings.model, layout).working_values, remedy)
        forecaster = cls(settings, history, layout)
        forecaster.model.start_from(forecaster.batch("train").counts)
        return forecaster

    def _adopt(self, history: DistrictHistory) -> None:
        self.history = history
        self.counts = history.counts
        self.source = history.source
        self.__dict__.pop("posterior", None)

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.model, self.history, self._chains, self.settings.seed)

    def _check_request(self, start: Any, first: int, origin: int, bins: float, paths: int) -> None:
        """Refuse a start with no counts before it, or too many `bins` after `origin`."""
        if first < 1:
            earliest = self.counts.bins.label(1)
            raise InputError(f"start={start} has no history. Choose {earliest} or later.")
        size = self.posterior.working_values(origin, bins, paths)
        self.settings.limits.check("cell_bins", size, "Lower horizon or paths")

    def _ahead(
        self, request: ForecastRequest, rng: np.random.Generator
    ) -> tuple[Ints, BoundedPredictive]:
        """The periods' edges, and their bins' distribution. A gap before them is simulated too."""
        known = len(self.history.observed)
        periods = self.period_bins(request.start, request.horizon, request.step)
        first, last = periods[[0, -1]].tolist()
        origin = min(first, known)
        self._check_request(request.start, first, origin, last - origin, request.paths)
        ahead = self.posterior.ahead(origin, last - origin, request.paths, rng)
        warnings = ahead.warnings + self.fit_warnings() + self.gap_warnings(origin, last - first)
        return periods, replace(ahead, rates=ahead.rates[:, first - origin :], warnings=warnings)
