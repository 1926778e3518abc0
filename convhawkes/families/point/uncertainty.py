"""How well the training events determine a point process's parameters."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from scipy.special import ndtri

from convhawkes.families.point.branching_summary import BranchingSummary
from convhawkes.families.point.model.point_model import EventBatch, PointModel
from convhawkes.forecasting.stats.laplace import Laplace, fit_laplace
from convhawkes.forecasting.stats.quantiles import HIGH, LOW

_AVERAGED = ("background_rate", "branching_ratio")  # reported as means over region or events


@dataclass(frozen=True)
class Uncertainty:
    laplace: Laplace | None  # None for a model with too many weights
    intervals: dict[str, Any]  # 90%, by parameter

    @classmethod
    @torch.no_grad()
    def of(
        cls,
        model: PointModel,
        training: EventBatch,
        branching: BranchingSummary | None,
        reported: dict[str, Any],
    ) -> Self:
        """`reported`: the parameters as metrics.json gives them."""
        if names := model.uncertain_parameters():
            laplace = fit_laplace(model, model.prepare(training), names)
            own = model.summary()
            numbers = [name for name in own if np.asarray(own[name]).dtype.kind == "f"]
            intervals = laplace.intervals(model, numbers)
            for name in filter(own.get, _AVERAGED):
                intervals[name] = [end * reported[name] / own[name] for end in intervals[name]]
            return cls(laplace, {k: v for k, v in intervals.items() if np.diff(v).any()})
        if (
            branching is None
            or (error := model.branching_error(training, branching.by_lag())) is None
        ):
            return cls(None, {})
        ratio = reported["branching_ratio"]
        return cls(None, {"branching_ratio": (ratio + error * ndtri([LOW, HIGH])).clip(0).tolist()})
