"""The road Hawkes model: an autoregression of counts on a graph of cells or districts.

mean[t, j] = mu[t, j] + alpha[t, j] * sum over k of W(k to j) * sum over l of g[l] y[t - l, k]
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse import coo_array
from torch import Tensor, nn

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.registry import build, register
from convhawkes.data.records.counts import Counts
from convhawkes.data.roads.travel import Travel
from convhawkes.families.road.baseline import CellBaseline
from convhawkes.families.road.count_process import CountProcess, Dispersion, Drivers
from convhawkes.families.road.features import CellFeatures, pair_facts
from convhawkes.families.road.settings import RoadModelSettings
from convhawkes.families.road.spread import SparseCounts, Trips, spread
from convhawkes.families.road.susceptibility import Susceptibility
from convhawkes.families.road.travel_kernels import PairNetwork, TravelKernel
from convhawkes.forecasting.model import Model

_LAG_BEND_SD = 0.5  # prior on the second differences of the log lag kernel
_POWER_SD = 0.5  # prior on the power of the mean in the dispersion
_WIDE_SD = 3.0  # of the weak normal priors on the log branching ratio, dispersion and lag slopes


class CountBatch(NamedTuple):
    """Consecutive bins, few enough for their means to stay in the processor's cache."""

    parents: SparseCounts  # the bins that excite them; one row stands for all before bin 0
    observed: SparseCounts
    calendar: Tensor  # (bins, 1 + terms)
    detection: Tensor | None  # (bins, cells): 0 where a count was not reported


@register("model", "road")
@register("model", "road_neural")
class RoadHawkes(Model):
    family = "road"
    Settings = RoadModelSettings
    discloses = "it holds each cell's or district's number of training events, but not their times"
    # Priors hold the fit back, so there is no need to stop it early.
    optimizer_defaults = {
        "lr": 0.02,
        "steps": 25,
        "patience": 1,
        "tolerance": 1e-6,
        "monitor": "train",
    }

    def __init__(
        self,
        settings: RoadModelSettings,
        travel: Travel,
        cutoff: float,
        features: CellFeatures,
        calendar_terms: int,
    ) -> None:
        super().__init__()
        self.travel = travel
        self.typical_count = features.typical_count
        self.baseline = CellBaseline(features, calendar_terms, settings.shrinkage)
        self.kernel = _kernel(settings, cutoff)
        facts = pair_facts(travel, features, settings.kernel_name == "neural")
        self.pair_network = PairNetwork(facts.shape[1]) if facts.size else None
        # The kernel is evaluated once for each tick: a rounded distance, with its pair's facts.
        fineness = 10 if travel.unit == "seconds" else 1000
        rounded = np.rint(travel.distances.astype(np.float64) * fineness) / fineness
        keys = np.c_[rounded, facts] if facts.size else rounded
        _, first, ticks, trips = np.unique(keys, True, True, True, axis=0 if facts.size else None)
        self.distances = _buffer(rounded[first])  # (ticks,) from 0 up
        self.facts = _buffer(facts[first])  # (ticks, F)
        self.trips_a_cell = _buffer(trips / travel.rows)  # (ticks,) their trips, over the cells
        self.starts = _buffer(travel.starts)
        self.targets = _buffer(travel.targets)
        self.ticks = _buffer(ticks.astype(np.int32))  # (trips,) each one's tick

        given = settings.lag_weights
        decayed = -settings.lag_decay * torch.arange(settings.lags, dtype=torch.float64)
        logits = decayed if given is None else torch.tensor(given, dtype=torch.float64).log()
        self.lag_logits = nn.Parameter(logits, requires_grad=settings.learn_lags and given is None)
        # Learning the mean offspring of an event, not alpha, decouples it from the kernel's shape.
        self.log_branching = nn.Parameter(torch.tensor(math.log(0.25)))
        negbin, epidemic = settings.likelihood == "negbin", features.information is not None
        self.log_dispersion = nn.Parameter(torch.ones(())) if negbin else None
        self.dispersion_power = nn.Parameter(torch.zeros(())) if negbin and epidemic else None
        self.susceptibility = Susceptibility(features, calendar_terms) if epidemic else None
        self.double()
        if not len(logits):
            unused = self.kernel, self.pair_network, self.susceptibility, self.log_branching
            for part in (self.lag_logits, *(part for part in unused if part is not None)):
                part.requires_grad_(False)
        with torch.no_grad():
            weights = self.kernel(self.distances)
        if weights.shape != first.shape or not ((weights >= 0).all() and weights[0] > 0):
            raise InputError(
                f"model.kernel={settings.kernel_name} must give one weight for each travel time, "
                "none below 0, and above 0 at 0 seconds. Correct it or its options."
            )

    @property
    def lags(self) -> Tensor:
        return self.lag_logits.softmax(0)

    @property
    def dispersion(self) -> Dispersion:
        size = math.inf if self.log_dispersion is None else self.log_dispersion.exp().item()
        power = 0.0 if self.dispersion_power is None else self.dispersion_power.item()
        return Dispersion(size, power, self.typical_count)

    def offspring(self, distances: Tensor | None = None) -> Tensor:
        """alpha * W: an event's mean children in a cell so far away; by default, at each tick."""
        weights = self.kernel(self.distances)
        if self.pair_network is not None:
            weights = weights * self.pair_network(self.facts).where(self.distances > 0, 1)
        excites = len(self.lag_logits) > 0
        scale = self.log_branching.exp() / (weights @ self.trips_a_cell) * excites
        return scale * (weights if distances is None else self.kernel(distances))

    def log_likelihood(self, batch: list[CountBatch]) -> Tensor:
        """Summed over the counts. Each mean is the background plus what earlier counts trigger."""
        background = self.baseline.rates()  # (cells,)
        offspring, trips = self._by_trip()
        total = background.sum() * 0  # an empty batch still needs a gradient
        for parents, observed, calendar, detection in batch:
            mean = torch.outer(self.baseline.factors(calendar), background)
            if len(self.lags):
                by_lag = _band(self.lags, observed.bins, parents.bins)
                if self.susceptibility is not None:
                    by_lag = by_lag * self.susceptibility.factors(calendar)[:, None]
                mean = mean.addmm(by_lag, spread(offspring, trips, parents))
            total = total - self.nll(mean if detection is None else mean * detection, observed)
        return total

    def nll(self, mean: Tensor, observed: SparseCounts) -> Tensor:
        """Poisson or NB: the NLL if all counts were 0, plus a correction for the others."""
        y = observed.count
        hit = mean[observed.bin, observed.cell]
        rest = torch.lgamma(y + 1) - y * hit.log()
        if self.log_dispersion is None:
            return mean.sum() + rest.sum()
        kappa = everywhere = self.log_dispersion.exp()
        if self.dispersion_power is not None:
            everywhere = Dispersion(kappa, self.dispersion_power, self.typical_count)(mean)
            kappa = everywhere[observed.bin, observed.cell]
        rest = rest + y * (kappa + hit).log() + torch.lgamma(kappa) - torch.lgamma(y + kappa)
        return (everywhere * torch.log1p(mean / everywhere)).sum() + rest.sum()

    def neg_log_prior(self) -> Tensor:
        offspring = self.offspring()
        usual = self._entries(coo_array(self.baseline.usual[None]))
        received = spread(offspring, self._trips, usual)[0]
        variance = spread(offspring**2, self._trips, usual)[0] * (self.lags**2).sum()
        total = ((self.log_branching + 1) / _WIDE_SD) ** 2 / 2
        for part in (self.kernel, self.pair_network, self.susceptibility):
            total = total if part is None else total + part.penalty()
        inverse_dispersion = 0.0 if self.log_dispersion is None else (-self.log_dispersion).exp()
        total = total + self.baseline.neg_log_prior(received, variance, inverse_dispersion)
        for weight, sd in ((self.log_dispersion, _WIDE_SD), (self.dispersion_power, _POWER_SD)):
            total = total if weight is None else total + (weight / sd) ** 2 / 2
        if self.lag_logits.requires_grad:
            slopes = self.lag_logits.diff()
            bends = slopes.diff() / _LAG_BEND_SD
            total = total + ((bends**2).sum() + ((slopes / _WIDE_SD) ** 2).sum()) / 2
        return total

    def count_batches(
        self,
        counts: Counts,
        calendar: Floats,
        first: int,
        last: int,
        detection: Floats | None = None,
    ) -> list[CountBatch]:
        """A batch of bins `first` to `last - 1`. `calendar` and `detection` begin at bin 0.

        Bins before 0 hold the usual count of the cells around. Empty ones would be false evidence
        against excitation, and a cell's own mean false evidence for it. An unobserved count
        excites as its neighbours in time do, and is not scored.
        """
        y = counts.values
        cases: np.ndarray = counts.before(last).filled().values
        chance: np.ndarray = counts.observed[:last]
        if detection is not None:
            cases, chance = cases / detection, chance * detection
        size = int(np.clip(200_000 // y.shape[1], 64, 128))
        batch = []
        for start in range(first, last, size):
            since = max(start - len(self.lag_logits), -1)
            end = min(start + size, last)
            recorded = cases[max(since, 0) : end - 1]
            parents = recorded if since >= 0 else np.r_[[self.baseline.unseen], recorded]
            leaving = self.travel.departures(parents, counts.bins.start(np.arange(since, end - 1)))
            design = torch.tensor(calendar[start:end], device=self.device)
            seen = chance[start:end]
            known = None if (seen == 1).all() else torch.tensor(seen, device=self.device)
            entries = self._entries(leaving), self._entries(coo_array(y[start:end]))
            batch.append(CountBatch(*entries, design, known))
        return batch

    @torch.no_grad()
    def process(self) -> CountProcess:
        offspring, trips = self._by_trip()
        influence = self.travel.matrix(offspring[trips.ticks].cpu().numpy())
        rates = self.baseline.rates().cpu().numpy()
        return CountProcess(rates, influence, self.lags.cpu().numpy(), self.dispersion)

    @torch.no_grad()
    def drivers(self, calendar: Floats, detection: Floats | None = None) -> Drivers:
        design = torch.tensor(calendar, device=self.device)
        background = self.baseline.factors(design).cpu().numpy()
        triggering = np.ones(len(design))
        if self.susceptibility is not None:
            triggering = self.susceptibility.factors(design).cpu().numpy()
        return Drivers(background, triggering, detection)

    @torch.no_grad()
    def summary(self) -> dict[str, Any]:
        offspring, unit = self.offspring(), self.travel.unit
        size, power, _ = self.dispersion
        return {
            "alpha": offspring[0].item(),
            **{name.replace("seconds", unit): v for name, v in self.kernel.summary().items()},
            "branching_ratio": (offspring @ self.trips_a_cell).item(),
            **({} if self.log_dispersion is None else {"dispersion": size}),
            **({} if self.dispersion_power is None else {"dispersion_power": power}),
            "lags": self.lags.tolist(),
            **self.baseline.summary(),
        }

    @property
    def _trips(self) -> Trips:
        return Trips(self.starts, self.targets, self.ticks, self.travel.cells)

    def _by_trip(self) -> tuple[Tensor, Trips]:
        """`offspring`; with susceptibilities, times the target's, so each trip is its own tick."""
        if self.susceptibility is None:
            return self.offspring(), self._trips
        imported = (self.distances > 0).int()[self.ticks]
        weights = self.offspring()[self.ticks] * self.susceptibility()[self.targets, imported]
        return weights, self._trips._replace(ticks=torch.arange(len(weights)).to(self.ticks))

    def _entries(self, table: coo_array) -> SparseCounts:
        arrays = table.row.astype(np.int64), table.col.astype(np.int64), table.data.astype(float)
        bins, cells, counts = (torch.tensor(array, device=self.device) for array in arrays)
        pairs = int(np.diff(self.travel.starts)[table.col].sum())
        return SparseCounts(bins, cells, counts, table.shape[0], pairs)


def _buffer(values: np.ndarray) -> Tensor:
    return nn.Buffer(torch.from_numpy(values), persistent=False)


def _kernel(settings: RoadModelSettings, cutoff: float) -> TravelKernel:
    name = settings.kernel_name
    options = settings.kernel_options or {}
    if name == "neural":
        options = {"monotone": settings.monotone, **options}
    kernel = build("travel", name, cutoff, **options)
    if not isinstance(kernel, TravelKernel):
        raise InputError(f"model.kernel={name} must subclass convhawkes.TravelKernel.")
    return kernel


def _band(lags: Tensor, bins: int, parents: int) -> Tensor:
    """(bins, parents) lag weights: row t weighs the L bins before t. Column 0 sums earlier ones."""
    padded = nn.functional.pad(lags.flip(0), (bins - 1, bins - 1))
    band = padded.unfold(0, bins + len(lags) - 1, 1).flip(0)
    merged = band.shape[1] - parents + 1
    return torch.cat([band[:, :merged].sum(1, keepdim=True), band[:, merged:]], 1)
