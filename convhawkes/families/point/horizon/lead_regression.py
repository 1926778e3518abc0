"""A Poisson regression whose weights change with the lead: the time from origin to event."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize

from convhawkes.core.arrays import Floats

_KNOTS = 4  # over the log of the lead
_STEPS = 90
# Precisions of the normal priors, in events.
_ACROSS_LEADS = 0.3
_TOWARD_EQUAL = 0.03
_ON_POWERS = 100.0
_WEIGHT_UNIT = 4.0  # a step of the optimiser, in log weight: it evens out the curvature


@dataclass(frozen=True)
class LeadRegression:
    """rate = (weights(lead) . rates) * product over k of (1 + rates[k] / mean of rates)^powers[k].

    The powers let rates multiply, as a town's lasting share does its region's present activity.
    Doubling all rates doubles the result, so a level never seen before is safe.
    """

    log_weights: Floats  # (knots, K)
    powers: Floats  # (K,)

    @classmethod
    def fit(
        cls,
        rates: Floats,
        leads: Floats,
        counts: Floats,
        exposures: Floats,
        events: float,
        powers: bool,
    ) -> Self:
        """Each of M rows has K `rates`, a lead from 0 to 1, a count and an exposure.

        The rows weigh as much against the prior as `events` independent ones.
        """
        scale, relative, logs, hats = _terms(rates, leads)
        size = rates.shape[1]
        counts, exposures = (
            (side / counts.sum()).astype(np.float32) for side in (counts, exposures * scale)
        )

        def unfolded(point: Floats) -> tuple[Floats, Floats]:
            steps = point[:-size].reshape(_KNOTS, size) * _WEIGHT_UNIT
            return steps.clip(-25, 10), point[-size:] * powers

        def loss(point: Floats) -> tuple[float, Floats]:
            steps, exponents = unfolded(point)
            weights = np.exp(steps) / size
            mixed = np.einsum("mj,mj->m", relative @ weights.T.astype(np.float32), hats)
            log_rate = np.log(mixed) + (logs @ exponents.astype(np.float32)).clip(-20, 20)
            expected = exposures * np.exp(log_rate)
            residual = expected - counts
            bends = np.diff(steps, axis=0)
            by_step = _TOWARD_EQUAL * steps
            by_step -= _ACROSS_LEADS * np.diff(bends, axis=0, prepend=0, append=0)
            prior = (by_step * steps).sum() + _ON_POWERS * exponents @ exponents
            by_step = (hats * (residual / mixed)[:, None]).T @ relative * weights + by_step / events
            by_power = (residual @ logs + _ON_POWERS * exponents / events) * powers
            value = (expected - counts * log_rate).sum(dtype=np.float64) + prior / 2 / events
            return value, np.r_[by_step.ravel() * _WEIGHT_UNIT, by_power]

        start = np.zeros((_KNOTS + 1) * size)
        best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS})
        steps, exponents = unfolded(best.x)
        return cls(steps - np.log(size), exponents)

    def predict(self, rates: Floats, leads: Floats) -> Floats:
        scale, relative, logs, hats = _terms(rates, leads)
        mixed = (relative @ np.exp(self.log_weights).T * hats).sum(1)
        return scale * mixed * np.exp(logs @ self.powers)


def _terms(rates: Floats, leads: Floats) -> tuple[Floats, ...]:
    scale = rates.mean(1)
    relative = np.maximum(rates / scale[:, None], 1e-9).astype(np.float32)
    hats = np.maximum(1 - abs(leads[:, None] * (_KNOTS - 1) - np.arange(_KNOTS)), 0)
    return scale, relative, np.log((1 + relative) / 2), hats.astype(np.float32)
