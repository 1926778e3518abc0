"""The epidemic-type aftershock sequence model, as in the EarthquakeNPP benchmark.

mu + sum of k0 exp(a m) exp(-lag / tau) (lag + c)^-(1 + omega) (r² + d exp(gamma m))^-(1 + rho)

m is the parent's mark less an origin, and r its distance. `kernels/backends/omori.py` sums the
intensity. Integrals and simulation write the power laws as mixtures of exponentials and Gaussians.
"""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats
from convhawkes.core.registry import register
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.given import Domain, EventBatch, TrainingData
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.cluster import ClusterProcess, PoissonProcess
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.lags import ExponentialLags
from convhawkes.families.point.process.marks import UNMARKED
from convhawkes.families.point.process.triggering import SeparableTriggering, expected_offspring
from convhawkes.families.point.settings import EtasSettings
from convhawkes.forecasting.checkpoints.coarsening import Coarsening
from convhawkes.kernels.backends.omori import omori_sums
from convhawkes.kernels.backends.stencil import ROUGH
from convhawkes.kernels.backends.warmup import TWO_EVENTS, warm_up_gaussians
from convhawkes.kernels.base import positive
from convhawkes.kernels.spatial import fixed_gaussians
from convhawkes.kernels.temporal import power_as_exponentials
from convhawkes.kernels.tensors import chunk_values, to_device, with_tail

log = logging.getLogger(__name__)

_LOG_VARIANCE_STEP = 0.8  # between successive Gaussians of the mixture
_FURTHEST_MARK = 10.0  # in mark scales: at least twice the range of the training marks
_WIDEST, _NARROWEST = 30.0, 5e-7  # Gaussians, in sides of the region
_LEAST_CORE = 50.0  # the least d, in variances of the narrowest Gaussian


@dataclass(frozen=True)
class EtasInitialValues:
    mark_origin: float
    mark_scale: float  # the optimiser's unit of marks
    parameters: dict[str, float]


@dataclass(frozen=True)
class EtasBatch(EventBatch):
    kept: Tensor  # (N, B): how much of each Gaussian around each event lies in the region


@register("model", "etas")
class Etas(PointModel):
    Settings = EtasSettings
    takes_kinds = False
    optimizer_defaults = {"patience": 1, "tolerance": 1e-4, "monitor": "train"}
    design_class = EtasInitialValues

    def __init__(self, settings: EtasSettings, domain: Domain, design: EtasInitialValues) -> None:
        super().__init__(settings, domain, design)
        steps = np.arange(0, 2 * math.log(_WIDEST / _NARROWEST), _LOG_VARIANCE_STEP)
        self.widths = _WIDEST * domain.grid.area**0.5 * np.exp(-steps / 2)
        self.offsets = fixed_gaussians(self.widths, settings.compiled)
        self.steps = nn.Parameter(torch.zeros(9, dtype=torch.float64))  # see `natural`

    @classmethod
    def initialise(cls, settings: EtasSettings, data: TrainingData) -> EtasInitialValues:
        marks = _rounded(data.training.mark, settings.mark_step)
        origin = marks.min() if settings.mark_origin is None else settings.mark_origin
        spread = marks.std() if np.ptp(marks) else 0.0  # equal marks can have a std of 1e-17
        scale = max(2 * spread, abs(marks - origin).max() / 5) or 1.0
        if settings.start is not None:
            return EtasInitialValues(origin, scale, settings.start.model_dump())
        days, km = data.nearest_neighbours(0.25)
        c = days / 10
        tau = data.end - data.first
        d = km**2
        rho = 0.5
        a, gamma = (1 / scale, 0.5 / scale) if spread else (0.0, 0.0)
        k0 = 0.4 * rho * d**rho / math.pi / math.log1p(tau / c)
        logs = {"mu": 0.3 * data.rate, "k0": k0, "c": c, "tau": tau, "d": d}
        start = {f"log10_{name}": math.log10(value) for name, value in logs.items()}
        start |= {"a": a, "omega": 0.0, "gamma": gamma, "rho": rho}
        return EtasInitialValues(origin, scale, start)

    @classmethod
    def warm_up(cls) -> None:
        warm_up_gaussians(ROUGH)
        omori_sums(TWO_EVENTS, TWO_EVENTS.mark, TWO_EVENTS, torch.ones(7, dtype=torch.float64))

    def natural(self) -> dict[str, Tensor]:
        """The formula's parameters, from the optimiser's `steps` away from the starting values.

        k0 and a offset changes in d, gamma and rho, so that those leave the expected number of
        children alone. L-BFGS needs the coordinates decoupled in this way.
        """
        start = self.design.parameters
        scale = self.design.mark_scale
        mu, k0, c, tau, d, a, omega, gamma, rho = self.steps
        values = {"mu": mu, "k0": k0, "c": 3 * c, "tau": 3 * tau, "d": d}
        values = {name: 10 ** start[f"log10_{name}"] * positive(s) for name, s in values.items()}
        values["d"] = values["d"].clamp(min=_LEAST_CORE * self.widths[-1] ** 2)
        values["rho"] = start["rho"] * (rho / 2).clamp(-4, 2.5).exp()
        values["omega"] = (1 + start["omega"]) * (omega / 5).clamp(-4, 1.5).exp() - 1
        values["gamma"] = start["gamma"] + gamma.clamp(-5, 5) / scale
        in_space = values["rho"] * values["gamma"] - start["rho"] * start["gamma"]
        values["a"] = start["a"] + a.clamp(-5, 5) / scale + in_space
        at_start = start["rho"] * 10 ** (start["log10_d"] * start["rho"])
        values["k0"] = values["k0"] * values["rho"] * values["d"] ** values["rho"] / at_start
        return values

    def marks(self, events: Events) -> Floats:
        """The formula's m: rounded marks less the origin, clipped so that exp(a m) stays finite."""
        marks = _rounded(events.mark, self.settings.mark_step) - self.design.mark_origin
        furthest = _FURTHEST_MARK * self.design.mark_scale
        return marks.clip(-furthest, furthest)

    def coarsened_design(self, coarse: Coarsening) -> EtasInitialValues:
        """`tau` starts at the length of the training period."""
        start = self.design.parameters
        return replace(self.design, parameters=start | {"log10_tau": round(start["log10_tau"], 3)})

    def featurise(self, events: Events) -> History:
        furthest = _FURTHEST_MARK * self.design.mark_scale
        if count := np.count_nonzero(abs(self.marks(events)) == furthest):
            log.warning(
                "%d marks lie far beyond those of training, and are held within %.4g of %.4g. ETAS "
                "expects marks on a log scale, such as magnitudes.",
                *(count, furthest, self.design.mark_origin),
            )
        return super().featurise(events)

    def process(self, start: float, end: float) -> ClusterProcess:
        values = self.natural()
        immigrants = PoissonProcess([self._uniform(values["mu"])], self.domain.marks)
        effect = self._uniform(torch.ones_like(values["mu"]))
        return ClusterProcess(immigrants, effect, OmoriTriggering(self, values))

    def prepare(self, batch: EventBatch, share: float = 1.0) -> EtasBatch:
        region = self._uniform(torch.ones((), dtype=torch.float64, device=self.device))
        kept = [region.mean_under(kernel, batch.history, 0, 0) for kernel in self.offsets]
        inside = torch.stack(kept, dim=1).clamp(min=float(self.settings.whole_plane))
        return EtasBatch(batch.history, batch.start, batch.end, inside)

    def log_likelihood(self, batch: EtasBatch) -> Tensor:  # type: ignore[override]
        """The summed log intensity at the batch's events, minus the compensator."""
        values = self.natural()
        background = values["mu"]
        kernel = OmoriTriggering(self, values)

        intensity = background + kernel.sums(batch.history, batch.events)

        in_region = (kernel.productivity(batch.history) * batch.kept).sum(1)  # (N,)
        in_window = kernel.in_window(batch.history.t, batch.start, batch.end)  # (N,)
        volume = self.domain.grid.area * (batch.end - batch.start)
        compensator = background * volume + (in_region * in_window).sum()
        return intensity.log().sum() - compensator

    def summary(self) -> dict[str, Any]:
        values = {name: value.item() for name, value in self.natural().items()}
        logs = {f"log10_{k}": math.log10(values[k]) for k in ("mu", "k0", "c", "tau", "d")}
        shape = {name: values[name] for name in ("a", "omega", "gamma", "rho")}
        rates = {"background_rate": values["mu"], "branching_ratio": self._branching_ratio()}
        return rates | logs | shape | {"mark_origin": float(self.design.mark_origin)}

    @torch.no_grad()
    def _branching_ratio(self) -> float:
        marks = self.domain.marks or UNMARKED
        parents = History.from_events(Events.of(0 * marks.values, mark=marks.values))
        children = expected_offspring(OmoriTriggering(self, self.natural()), parents).sum(1)
        return float(children.cpu().numpy() @ marks.shares)


class OmoriTriggering(SeparableTriggering):
    def __init__(self, model: Etas, values: dict[str, Tensor]) -> None:
        self.model = model
        self.values = values
        self.offsets = model.offsets
        rates, heights = power_as_exponentials(1 + values["omega"], values["c"])
        self.lags = ExponentialLags(rates + 1 / values["tau"])
        self.lag_weights = heights / self.lags.rates

    def productivity(self, parents: History) -> Tensor:
        k0, a, d, gamma, rho = (self.values[name] for name in ("k0", "a", "d", "gamma", "rho"))
        distinct, which = np.unique(self.model.marks(parents), return_inverse=True)
        marks = to_device(distinct, d)[:, None]
        precisions = to_device(0.5 / self.model.widths**2, d)
        cut = (precisions * d * (gamma * marks).exp()).clamp(max=200)
        masses = (a * marks + rho * precisions.log() - cut - (1 + rho).lgamma()).exp()
        masses = with_tail(masses, rho, _LOG_VARIANCE_STEP) * (k0 * math.pi * _LOG_VARIANCE_STEP)
        return masses.index_select(0, to_device(which, masses))

    def in_window(self, born: Floats, start: float, end: float) -> Tensor:
        """(N,): each parent's temporal kernel integrated over the window, in cache-sized blocks."""
        lags = to_device(np.r_[0, start - born[born < start], end - born], self.lag_weights)
        size = chunk_values(lags.device) // (16 * len(self.lag_weights))
        to_come = torch.cat(
            [self.lags.survival(some) @ self.lag_weights for some in lags.split(size)]
        )
        whole, at_start, at_end = to_come.split([1, len(lags) - 1 - len(born), len(born)])
        return torch.cat([at_start, whole.expand(len(born) - len(at_start))]) - at_end

    def short_lived(self, days: float) -> "OmoriTriggering":
        tau = self.values["tau"].clamp(max=days)
        return OmoriTriggering(self.model, self.values | {"tau": tau})

    def sums(self, history: History, points: Events) -> Tensor:
        v = self.values
        shape = [v["a"], 1 / v["tau"], v["c"], 1 + v["omega"], v["d"], v["gamma"], 1 + v["rho"]]
        marks = self.model.marks(history)
        fast = self.model.settings.compiled
        return v["k0"] * omori_sums(history, marks, points, torch.stack(shape), fast=fast)[:, None]


def _rounded(marks: Floats, step: float) -> Floats:
    """To the nearest step, halves going up."""
    return np.floor(marks / step + 0.5 + 1e-9) * step if step else marks
