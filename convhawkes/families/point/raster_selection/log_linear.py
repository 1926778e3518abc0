"""Empirical Bayes log-linear regression: log factor_p = columns . (shared + specific_p).

Groups of coefficients have normal priors, whose precisions maximise Laplace's approximation to the
marginal likelihood (MacKay's updates). So a group that the events do not support shrinks to 0.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.families.point.raster_selection.case_control import BLOCKS, CaseControlSample

_INTERCEPT_PRECISION = 0.25
_STARTING_PRECISION = 10.0
_LEAST_SHARED = 0.25  # least prior precision of the coefficients that the components share
_LEAST_SPECIFIC = 2.0  # and of those specific to one
_MOST_PRECISION = 1e6
_SPARSITY = 1.5  # a lone coefficient is kept once its squared z-score passes this
_UPDATES = 15  # of the precisions
_LARGEST_LOG = 30.0
_CONVERGED = 0.01  # nats
_FOLDS = 4


@dataclass(frozen=True)
class Regression:
    cases: CaseControlSample
    columns: Floats  # (rows, F) float32; the first is 1
    groups: Ints  # (F,) the first is the intercept's alone
    weights: Floats  # (1 + P, F): the shared coefficients, then each component's specific ones
    precisions: Floats  # (1 + P, F)

    @classmethod
    def start(cls, cases: CaseControlSample, columns: Floats, groups: Ints) -> Self:
        precisions = np.full((1 + cases.components, len(groups)), _STARTING_PRECISION)
        precisions[:, 0] = _INTERCEPT_PRECISION
        return cls(cases, columns, groups, np.zeros_like(precisions), precisions)

    @property
    def coefficients(self) -> Floats:
        """Each component's coefficients, shared plus specific: (P, F)."""
        return self.weights[0] + self.weights[1:]

    def logs(self) -> Floats:
        """The log factors, (rows, P)."""
        logs = self.columns @ self.coefficients.T.astype(np.float32)
        return logs.astype(np.float64).clip(-_LARGEST_LOG, _LARGEST_LOG)

    def restricted(self, kept: Bools) -> Self:
        """The regression on only the `kept` columns."""
        columns = np.ascontiguousarray(self.columns[:, kept])
        weights = self.weights[:, kept]
        return type(self)(self.cases, columns, self.groups[kept], weights, self.precisions[:, kept])

    def by_evidence(self, by_component: bool = True) -> Self:
        """Fit priors and weights. Without `by_component`, only intercepts differ by component."""
        fit = self
        row = np.arange(len(self.weights))[:, None]
        group = np.unique(len(row) * self.groups + row, return_inverse=True)[1].ravel()
        least = np.where(row, _LEAST_SPECIFIC if by_component else _MOST_PRECISION, _LEAST_SHARED)
        for _ in range(_UPDATES):
            fit, covariance = fit._step()
            determined = np.bincount(group, 1 - fit.precisions.ravel() * covariance.diagonal())
            squares = np.bincount(group, fit.weights.ravel() ** 2)
            wanted = (_SPARSITY * determined / (squares + 1e-30))[group].reshape(fit.weights.shape)
            precisions = wanted.clip(least, _MOST_PRECISION)
            precisions[:, 0] = _INTERCEPT_PRECISION
            fit = replace(fit, precisions=precisions)
        return fit.fitted()

    def fitted(self, used: Bools | None = None, steps: int = 3) -> Self:
        """Maximise the posterior of the `used` rows, by Newton's method."""
        fit = self
        for _ in range(steps):
            fit = fit._step(used)[0]
        return fit

    def log_bayes_factors(self, sets: list[Bools]) -> Floats:
        """For each set of columns, against its coefficients being 0: the Savage-Dickey ratio."""
        covariance = self._step()[1]
        factors = []
        for columns in sets:
            index = np.flatnonzero(np.broadcast_to(columns, self.weights.shape))
            scale = self.precisions.ravel()[index] ** 0.5
            weights = self.weights.ravel()[index] * scale
            posterior = covariance[np.ix_(index, index)] * np.outer(scale, scale)
            distance = weights @ np.linalg.solve(posterior, weights)
            factors.append((distance + np.linalg.slogdet(posterior)[1]) / 2)
        return np.array(factors)

    def held_out(self, block: Ints) -> Floats:
        """Each row's log-likelihood in cross-validation. A fold is a run of consecutive blocks."""
        fold = block * _FOLDS // BLOCKS
        scores = np.empty(len(fold))
        for rows in fold == np.arange(_FOLDS)[:, None]:
            scores[rows] = self.cases.log_likelihoods(self.fitted(~rows, 2).logs())[rows]
        return scores

    def _loss(self, used: Bools) -> float:
        prior = (self.precisions * self.weights**2).sum() / 2
        return prior - self.cases.log_likelihoods(self.logs())[used].sum()

    def _step(self, used: Bools | None = None) -> tuple[Self, Floats]:
        """One damped Newton step, and the posterior covariance before it."""
        used = np.ones(len(self.columns), bool) if used is None else used
        slope, curvature = self._derivatives(used)
        components, size = self.coefficients.shape
        summing = np.kron(np.c_[np.ones(components), np.eye(components)], np.eye(size))
        precisions = self.precisions.ravel()
        covariance = np.linalg.inv(summing.T @ curvature @ summing + np.diag(precisions))
        gradient = summing.T @ slope + precisions * self.weights.ravel()
        step = covariance @ gradient
        if step @ gradient < _CONVERGED:
            return self, covariance
        loss = self._loss(used)
        for length in 0.5 ** np.arange(10):
            trial = replace(self, weights=self.weights - length * step.reshape(-1, size))
            if trial._loss(used) <= loss:
                return trial, covariance
        return self, covariance

    def _derivatives(self, used: Bools) -> tuple[Floats, Floats]:
        """The NLL's gradient and Hessian in the coefficients; negative eigenvalues are set to 0."""
        cases = self.cases.times(np.exp(self.logs()))
        events, controls = np.split(self.columns, [cases.events])
        shares = cases.intensity / cases.intensity.sum(1, keepdims=True)
        shares = np.maximum(shares * used[: cases.events, None], 1e-9).astype(np.float32)
        masses = (cases.weights * used[cases.events :]).astype(np.float32)
        first = np.searchsorted(cases.component, np.arange(cases.components + 1))
        size = len(self.groups)
        slope = -(shares.T @ events).astype(np.float64)
        scores = (shares[:, :, None] * events[:, None]).reshape(len(events), -1)
        curvature = _gram(scores, np.ones(len(scores), np.float32))
        blocks = curvature.reshape(cases.components, size, cases.components, size)
        for component in range(cases.components):
            rows = slice(first[component], first[component + 1])
            slope[component] += masses[rows] @ controls[rows]
            blocks[component, :, component] += _gram(controls[rows], masses[rows])
            blocks[component, :, component] -= _gram(events, shares[:, component])
        values, axes = np.linalg.eigh(curvature)
        return slope.ravel(), axes * values.clip(0) @ axes.T


def _gram(rows: Floats, weights: Floats) -> Floats:
    # The floor keeps subnormals out.
    scaled = rows * np.sqrt(np.maximum(weights, 1e-12))[:, None]
    return (scaled.T @ scaled).astype(np.float64)
