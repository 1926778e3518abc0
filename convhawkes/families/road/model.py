"""The road Hawkes model of counts by cell and bin.

mean[t, j] = mu[t, j] + alpha * sum over k of W(travel from k to j) * sum over l of g[l] y[t - l, k]
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.registry import build, register
from convhawkes.data.records.counts import Counts
from convhawkes.data.roads.travel import Travel
from convhawkes.families.road.baseline import CellBaseline
from convhawkes.families.road.count_process import CountProcess
from convhawkes.families.road.settings import RoadModelSettings
from convhawkes.families.road.spread import SparseCounts, Trips, spread
from convhawkes.families.road.travel_kernels import TravelKernel
from convhawkes.forecasting.model import Model

_TICKS_A_SECOND = 10  # the kernel is evaluated once for each travel time, rounded to ticks
_LAG_BEND_SD = 0.5  # prior on the second differences of the log lag kernel
_WIDE_SD = 3.0  # of the weak normal priors on the log branching ratio, dispersion and lag slopes


class CountBatch(NamedTuple):
    """Consecutive bins, few enough for their means to stay in the processor's cache."""

    parents: SparseCounts  # the bins that excite them; one row stands for all before bin 0
    observed: SparseCounts
    calendar: Tensor  # (bins, 1 + terms)
    known: Tensor | None  # (bins, cells): false where a count was not reported


@register("model", "road")
@register("model", "road_neural")
class RoadHawkes(Model):
    family = "road"
    Settings = RoadModelSettings
    discloses = "it holds each cell's number of training events, though not their times"
    # Priors hold the fit back, so there is no need to stop it early.
    optimizer_defaults = {
        "lr": 0.02,
        "steps": 25,
        "patience": 1,
        "tolerance": 1e-6,
        "monitor": "train",
    }

    seconds: Tensor  # (ticks,) the distinct travel times
    trips_a_cell: Tensor  # (ticks,) trips of that length, over the number of cells
    starts: Tensor
    targets: Tensor
    ticks: Tensor  # (trips,) each one's tick, as an index into `seconds`

    def __init__(
        self, settings: RoadModelSettings, travel: Travel, cutoff: float, baseline: CellBaseline
    ) -> None:
        super().__init__()
        self.travel = travel
        self.baseline = baseline
        self.kernel = _kernel(settings, cutoff)
        rounded = np.rint(travel.seconds.astype(np.float64) * _TICKS_A_SECOND)
        ticks, tick_of_trip, trips = np.unique(rounded, return_inverse=True, return_counts=True)
        buffers = {
            "seconds": ticks / _TICKS_A_SECOND,
            "trips_a_cell": trips / travel.cells,
            "starts": travel.starts,
            "targets": travel.targets,
            "ticks": tick_of_trip.astype(np.int32),
        }
        for name, values in buffers.items():
            self.register_buffer(name, torch.from_numpy(values), persistent=False)

        given = settings.lag_weights
        decayed = -settings.lag_decay * torch.arange(settings.lags, dtype=torch.float64)
        logits = decayed if given is None else torch.tensor(given, dtype=torch.float64).log()
        self.lag_logits = nn.Parameter(logits, requires_grad=settings.learn_lags and given is None)
        # Learning the mean offspring of an event, not alpha, decouples it from the kernel's shape.
        self.log_branching = nn.Parameter(torch.tensor(math.log(0.25)))
        negbin = settings.likelihood == "negbin"
        self.log_dispersion = nn.Parameter(torch.ones(())) if negbin else None
        self.double()
        if not len(logits):
            for unused in (self.kernel, self.lag_logits, self.log_branching):
                unused.requires_grad_(False)
        with torch.no_grad():
            weights = self.kernel(self.seconds)
        if weights.shape != ticks.shape or not ((weights >= 0).all() and weights[0] > 0):
            raise InputError(
                f"model.kernel={settings.kernel_name} must give one weight for each travel time, "
                "none below 0, and above 0 at 0 seconds. Correct it or its options."
            )

    @property
    def lags(self) -> Tensor:
        return self.lag_logits.softmax(0)

    @property
    def dispersion(self) -> float:
        return math.inf if self.log_dispersion is None else self.log_dispersion.exp().item()

    def offspring(self, seconds: Tensor | None = None) -> Tensor:
        """alpha * W: an event's mean children in a cell so far away; by default, at each tick."""
        weights = self.kernel(self.seconds)
        excites = len(self.lag_logits) > 0
        scale = self.log_branching.exp() / (weights @ self.trips_a_cell) * excites
        return scale * (weights if seconds is None else self.kernel(seconds))

    def log_likelihood(self, batch: list[CountBatch]) -> Tensor:
        """Summed over the counts. Each mean is the background plus what earlier counts trigger."""
        background = self.baseline.rates()  # (cells,)
        offspring = self.offspring()  # the kernel, by travel time
        total = background.sum() * 0  # an empty batch still needs a gradient
        for parents, observed, calendar, known in batch:
            mean = torch.outer(self.baseline.factors(calendar), background)
            if len(self.lags):
                by_lag = _band(self.lags, observed.bins, parents.bins)
                mean = mean.addmm(by_lag, spread(offspring, self._trips, parents))
            total = total - self.nll(mean if known is None else mean * known, observed)
        return total

    def nll(self, mean: Tensor, observed: SparseCounts) -> Tensor:
        """Poisson or NB2: the NLL if all counts were 0, plus a correction for the others."""
        y = observed.count
        hit = mean[observed.bin, observed.cell]
        rest = torch.lgamma(y + 1) - y * hit.log()
        if self.log_dispersion is None:
            return mean.sum() + rest.sum()
        kappa = self.log_dispersion.exp()
        rest = rest + y * (kappa + hit).log() + torch.lgamma(kappa) - torch.lgamma(y + kappa)
        return kappa * torch.log1p(mean / kappa).sum() + rest.sum()

    def neg_log_prior(self) -> Tensor:
        offspring = self.offspring()
        usual = self._entries(self.baseline.usual[None])
        received = spread(offspring, self._trips, usual)[0]
        variance = spread(offspring**2, self._trips, usual)[0] * (self.lags**2).sum()
        total = self.kernel.penalty() + ((self.log_branching + 1) / _WIDE_SD) ** 2 / 2
        inverse_dispersion = 0.0 if self.log_dispersion is None else (-self.log_dispersion).exp()
        total = total + self.baseline.neg_log_prior(received, variance, inverse_dispersion)
        if self.log_dispersion is not None:
            total = total + (self.log_dispersion / _WIDE_SD) ** 2 / 2
        if self.lag_logits.requires_grad:
            slopes = self.lag_logits.diff()
            bends = slopes.diff() / _LAG_BEND_SD
            total = total + ((bends**2).sum() + ((slopes / _WIDE_SD) ** 2).sum()) / 2
        return total

    def count_batches(
        self, counts: Counts, calendar: Floats, first: int, last: int
    ) -> list[CountBatch]:
        """A batch of bins `first` to `last - 1`.

        Bins before 0 hold the usual count of the cells around. Empty ones would be false evidence
        against excitation, and a cell's own mean false evidence for it. An unobserved count
        excites as its neighbours in time do, and is not scored.
        """
        y, filled = counts.values, counts.before(last).filled().values
        size = int(np.clip(200_000 // y.shape[1], 64, 128))
        batch = []
        for start in range(first, last, size):
            since = start - len(self.lag_logits)
            end = min(start + size, last)
            recorded = filled[max(since, 0) : end - 1]
            parents = recorded if since >= 0 else np.r_[[self.baseline.unseen], recorded]
            design = torch.tensor(calendar[start:end], device=self.device)
            seen = counts.observed[start:end]
            known = None if seen.all() else torch.tensor(seen, device=self.device)
            entries = self._entries(parents), self._entries(y[start:end])
            batch.append(CountBatch(*entries, design, known))
        return batch

    @torch.no_grad()
    def process(self) -> CountProcess:
        influence = self.travel.matrix(self.offspring()[self.ticks].cpu().numpy())
        rates = self.baseline.rates().cpu().numpy()
        return CountProcess(rates, influence, self.lags.cpu().numpy(), self.dispersion)

    @torch.no_grad()
    def calendar_factors(self, design: Floats) -> Floats:
        return self.baseline.factors(torch.tensor(design, device=self.device)).cpu().numpy()

    @torch.no_grad()
    def summary(self) -> dict[str, Any]:
        offspring = self.offspring()
        return {
            "alpha": offspring[0].item(),
            **self.kernel.summary(),
            "branching_ratio": (offspring @ self.trips_a_cell).item(),
            **({} if self.log_dispersion is None else {"dispersion": self.dispersion}),
            "lags": self.lags.tolist(),
            **self.baseline.summary(),
        }

    @property
    def _trips(self) -> Trips:
        return Trips(self.starts, self.targets, self.ticks)

    def _entries(self, table: Ints | Floats) -> SparseCounts:
        row, cell = np.nonzero(table)
        arrays = (row, cell, table[row, cell].astype(np.float64))
        bins, cells, counts = (torch.tensor(array, device=self.device) for array in arrays)
        pairs = int(np.diff(self.travel.starts)[cell].sum())
        return SparseCounts(bins, cells, counts, len(table), pairs)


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
