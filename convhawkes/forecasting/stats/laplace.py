"""Laplace's approximation: weights ~ Normal(fit, H^-1), H the Hessian of NLL - log prior.

H comes from finite differences of the gradient. Each unit's weights form a block of it, which a
Schur complement eliminates. Each side of a wide principal axis is checked against the true loss.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.forecasting.model import Model
from convhawkes.forecasting.stats.quantiles import HIGH, LOW

PARAMETERS_HELD = (
    "The intervals leave out the uncertainty of the parameters: this checkpoint holds neither that "
    "nor its training events. Train again to include it."
)

# Weights are taken to be of order 1, such as the logs of rates and widths.
_STEP = 1e-4  # of the finite differences
_WIDEST = 2.0  # the standard deviation along an axis that the data leave flat
_TRUSTED = 0.5  # up to this one, the curvature is believed without a check
_CHECKED_AT = 2.0  # standard deviations from the mode
_MOST_SHRINKS = 12  # of one standard deviation, in that check
_INTERVAL_DRAWS = 600  # from which the intervals' quantiles are taken


@dataclass(frozen=True)
class Laplace:
    """Offsets from the fitted weights: D shared ones, then P for each of U units."""

    shared: tuple[str, ...]
    by_unit: tuple[str, ...]
    axes: Floats  # (D, D) principal axes, as columns
    deviations: Floats  # (2, D) along each axis: backward, forward
    response: Floats  # (U, P, D) how each unit's best weights follow the shared ones
    scatter: Floats  # (U, P, P) a root of their covariance, given the shared ones

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, D + U P) offsets for `applied`, in antithetic pairs."""
        units, each, size = self.response.shape
        half = rng.standard_normal(((count + 1) // 2, size + units * each))
        normal = np.stack([half, -half], 1).reshape(2 * len(half), -1)[:count]
        along, within = normal[:, :size], normal[:, size:].reshape(count, units, each)
        shared = (along * np.where(along < 0, *self.deviations)) @ self.axes.T
        by_unit = shared @ self.response.reshape(units * each, size).T
        by_unit += np.einsum("upq,nuq->nup", self.scatter, within).reshape(by_unit.shape)
        return np.c_[shared, by_unit]

    def applied(self, model: Model, offset: Floats) -> AbstractContextManager[None]:
        """Put a draw into the model, and the fitted weights back afterwards."""
        return _Weights(model, self.shared, self.by_unit).moved(offset)

    @torch.no_grad()
    def collect(
        self, model: Model, read: Callable[[], Any], count: int, rng: np.random.Generator
    ) -> list[Any]:
        """What `read` returns with each of `count` draws in the model."""
        weights = _Weights(model, self.shared, self.by_unit)
        drawn = []
        for offset in self.sample(count, rng):
            with weights.moved(offset):
                drawn.append(read())
        return drawn

    @torch.no_grad()
    def intervals(
        self,
        model: Model,
        names: Sequence[str] | None = None,
        summary: Callable[[], dict[str, Any]] | None = None,
    ) -> dict[str, Any]:
        """90% intervals of `summary`, by default the model's: [low, high], or one for each item.

        The draws' median is moved onto the estimate, since noise in many weights would otherwise
        carry a sum of their exponentials or squares away from it.
        """
        summary = summary or model.summary
        fitted = summary()
        drawn = self.collect(model, summary, _INTERVAL_DRAWS, np.random.default_rng(0))
        intervals = {}
        for name in fitted if names is None else names:
            low, median, high = np.quantile([each[name] for each in drawn], [LOW, 0.5, HIGH], 0)
            ends = np.array([low, high])
            scaled = ends / np.where(low > 0, median, 1) * fitted[name]
            intervals[name] = np.where(low > 0, scaled, ends - median + fitted[name]).T.tolist()
        return intervals


@dataclass(frozen=True)
class Uncertainty:
    """What a checkpoint keeps of the parameters' posterior."""

    laplace: Laplace | None = None  # None for a model with too many weights
    intervals: dict[str, Any] = field(default_factory=dict)  # 90%, where they need the events


def fit_laplace(
    model: Model, batch: Any, shared: Sequence[str] | None = None, by_unit: Sequence[str] = ()
) -> Laplace:
    """Take the curvature of NLL + `neg_log_prior` at the model's weights, in 1 + D + P gradients.

    Args:
        model: At its optimum. Its weights and gradients are left as they are.
        batch: The training split.
        shared: Names from `named_parameters`; by default, all that are learned and not `by_unit`.
            Parameters named in neither are held.
        by_unit: Those whose first axis runs over units, such as cells, that share no term of the
            loss. However many the units, one gradient serves them all.
    """
    if shared is None:
        learned = (name for name, weight in model.named_parameters() if weight.requires_grad)
        shared = [name for name in learned if name not in by_unit]
    weights = _Weights(model, shared, by_unit)
    size, units, each = weights.shape

    def loss() -> Tensor:
        return model(batch) + model.neg_log_prior()

    def change(index: int | slice) -> Floats:
        # The compiled sums have no second derivatives.
        offset = np.zeros(len(slope))
        offset[index] = _STEP
        with weights.moved(offset):
            return np.nan_to_num((weights.gradient(loss)[1] - slope) / _STEP, posinf=0, neginf=0)

    least, slope = weights.gradient(loss)
    columns = np.array([change(index) for index in range(size)]).reshape(size, len(slope)).T
    within = np.array([change(slice(size + index, None, each))[size:] for index in range(each)])
    unit_axes, unit_deviations = _principal(within.T.reshape(units, each, each))
    scatter = unit_axes * unit_deviations[:, None]
    across = columns[size:].reshape(units, each, size)
    response = -scatter @ scatter.mT @ across
    axes, deviations = _principal(columns[:size] + np.einsum("upi,upj->ij", across, response))

    @torch.no_grad()
    def checked(axis: Floats, deviation: float) -> float:
        """Narrow a deviation until the loss rises about as a normal's would, as near a bound."""
        direction = np.r_[axis, (response @ axis).ravel()]
        for _ in range(_MOST_SHRINKS if deviation > _TRUSTED else 0):
            with weights.moved(_CHECKED_AT * deviation * direction):
                excess = (float(loss()) - least) / (_CHECKED_AT**2 / 2)
            if excess < 1.5:
                break
            deviation *= max(excess**-0.5, 0.6) if np.isfinite(excess) else 0.6
        return deviation

    sides = [list(map(checked, sign * axes.T, deviations)) for sign in (-1, 1)]
    return Laplace(tuple(shared), tuple(by_unit), axes, np.array(sides), response, scatter)


def _principal(curvature: Floats) -> tuple[Floats, Floats]:
    """Principal axes and standard deviations. Off the optimum, curvature can be negative."""
    values, axes = np.linalg.eigh((curvature + curvature.mT) / 2)
    return axes, np.maximum(abs(values), _WIDEST**-2) ** -0.5


class _Weights:
    """Chosen parameters as one vector: the shared ones, then those of each unit in turn."""

    def __init__(self, model: Model, shared: Sequence[str], by_unit: Sequence[str]) -> None:
        self.tensors = [model.get_parameter(name) for name in (*shared, *by_unit)]
        common, separate = self.tensors[: len(shared)], self.tensors[len(shared) :]
        units = len(separate[0]) if separate else 0
        starts = np.cumsum([0, *(weight.numel() for weight in common)])
        columns = np.cumsum([0, *(weight[0].numel() for weight in separate)])
        self.shape = int(starts[-1]), units, int(columns[-1])
        table = starts[-1] + np.arange(units * columns[-1]).reshape(units, columns[-1])
        self.places = [
            *np.split(np.arange(starts[-1]), starts[1:])[:-1],
            *np.split(table, columns[1:], axis=1)[:-1],
        ]

    @contextmanager
    def moved(self, offset: Floats) -> Iterator[None]:
        fitted = [weight.data for weight in self.tensors]
        try:
            for weight, place in zip(self.tensors, self.places, strict=True):
                weight.data = weight.data + weight.new_tensor(offset[place]).reshape(weight.shape)
            yield
        finally:
            for weight, values in zip(self.tensors, fitted, strict=True):
                weight.data = values

    @torch.enable_grad()
    def gradient(self, loss: Callable[[], Tensor]) -> tuple[float, Floats]:
        value = loss()
        slopes = torch.autograd.grad(value, self.tensors, materialize_grads=True)
        vector = np.zeros(sum(place.size for place in self.places))
        for slope, place in zip(slopes, self.places, strict=True):
            vector[place] = slope.cpu().numpy().reshape(place.shape)
        return value.item(), vector
