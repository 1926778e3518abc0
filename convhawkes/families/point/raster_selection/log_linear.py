"""A log-linear factor on each part of a process, with priors chosen by the evidence.

Each column has a coefficient that all parts share, and one of each part's own. Groups of them have
normal priors, whose precisions maximise Laplace's approximation to the marginal likelihood
(MacKay's updates). So a group that the events do not support shrinks to nothing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.families.point.raster_selection.case_control import BLOCKS, CaseControlSample

_INTERCEPT_PRECISION = 0.25
_STARTING_PRECISION = 10.0
_LEAST_SHARED = 0.25  # precision
_LEAST_OWN = 2.0
_MOST_PRECISION = 1e6
_SPARSITY = 1.5  # a lone coefficient is kept once its squared z-score passes this
_UPDATES = 15
_LARGEST_LOG = 30.0
_CONVERGED = 0.01  # nats
_FOLDS = 4


@dataclass(frozen=True)
class Regression:
    cases: CaseControlSample
    columns: Floats  # (rows, F) float32; the first is 1
    groups: Ints  # (F,) the first is the intercept's alone
    weights: Floats  # (1 + P, F): the shared ones, then each part's own
    precisions: Floats  # (1 + P, F)

    @classmethod
    def start(cls, cases: CaseControlSample, columns: Floats, groups: Ints) -> Self:
        precisions = np.full((1 + cases.parts, len(groups)), _STARTING_PRECISION)
        precisions[:, 0] = _INTERCEPT_PRECISION
        return cls(cases, columns, groups, np.zeros_like(precisions), precisions)

    @property
    def coefficients(self) -> Floats:
        """(P, F)"""
        return self.weights[0] + self.weights[1:]

    def logs(self) -> Floats:
        """(rows, P)"""
        logs = self.columns @ self.coefficients.T.astype(np.float32)
        return logs.astype(np.float64).clip(-_LARGEST_LOG, _LARGEST_LOG)

    def restricted(self, kept: Bools) -> Self:
        """To some of the columns."""
        columns = np.ascontiguousarray(self.columns[:, kept])
        weights = self.weights[:, kept]
        return type(self)(self.cases, columns, self.groups[kept], weights, self.precisions[:, kept])

    def by_evidence(self, by_part: bool = True) -> Self:
        """Without `by_part`, the parts differ in their intercepts alone."""
        fit = self
        row = np.arange(len(self.weights))[:, None]
        group = np.unique(len(row) * self.groups + row, return_inverse=True)[1].ravel()
        least = np.where(row, _LEAST_OWN if by_part else _MOST_PRECISION, _LEAST_SHARED)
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
        """To the `used` rows, by Newton's method."""
        fit = self
        for _ in range(steps):
            fit = fit._step(used)[0]
        return fit

    def log_bayes_factors(self, sets: list[Bools]) -> Floats:
        """The evidence for each set of columns against its being 0 (Savage and Dickey)."""
        covariance = self._step()[1]
        factors = []
        for columns in sets:
            own = np.flatnonzero(np.broadcast_to(columns, self.weights.shape))
            scale = self.precisions.ravel()[own] ** 0.5
            weights = self.weights.ravel()[own] * scale
            posterior = covariance[np.ix_(own, own)] * np.outer(scale, scale)
            distance = weights @ np.linalg.solve(posterior, weights)
            factors.append((distance + np.linalg.slogdet(posterior)[1]) / 2)
        return np.array(factors)

    def held_out(self, block: Ints) -> Floats:
        """Each row's log-likelihood, under a fit to the other runs of blocks."""
        fold = block * _FOLDS // BLOCKS
        scores = np.empty(len(fold))
        for own in fold == np.arange(_FOLDS)[:, None]:
            scores[own] = self.cases.log_likelihoods(self.fitted(~own, 2).logs())[own]
        return scores

    def _loss(self, used: Bools) -> float:
        prior = (self.precisions * self.weights**2).sum() / 2
        return prior - self.cases.log_likelihoods(self.logs())[used].sum()

    def _step(self, used: Bools | None = None) -> tuple[Self, Floats]:
        """One damped step, and the posterior covariance before it."""
        used = np.ones(len(self.columns), bool) if used is None else used
        slope, curvature = self._derivatives(used)
        parts, size = self.coefficients.shape
        summing = np.kron(np.c_[np.ones(parts), np.eye(parts)], np.eye(size))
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
        """Of the NLL in the coefficients, with any negative curvature set to 0."""
        cases = self.cases.times(np.exp(self.logs()))
        events, controls = np.split(self.columns, [cases.events])
        shares = cases.intensity / cases.intensity.sum(1, keepdims=True)
        shares = np.maximum(shares * used[: cases.events, None], 1e-9).astype(np.float32)
        masses = (cases.weights * used[cases.events :]).astype(np.float32)
        first = np.searchsorted(cases.part, np.arange(cases.parts + 1))
        size = len(self.groups)
        slope = -(shares.T @ events).astype(np.float64)
        scores = (shares[:, :, None] * events[:, None]).reshape(len(events), -1)
        curvature = _gram(scores, np.ones(len(scores), np.float32))
        blocks = curvature.reshape(cases.parts, size, cases.parts, size)
        for part in range(cases.parts):
            own = slice(first[part], first[part + 1])
            slope[part] += masses[own] @ controls[own]
            blocks[part, :, part] += _gram(controls[own], masses[own])
            blocks[part, :, part] -= _gram(events, shares[:, part])
        values, axes = np.linalg.eigh(curvature)
        return slope.ravel(), axes * values.clip(0) @ axes.T


def _gram(rows: Floats, weights: Floats) -> Floats:
    # The floor keeps subnormals out.
    scaled = rows * np.sqrt(np.maximum(weights, 1e-12))[:, None]
    return (scaled.T @ scaled).astype(np.float64)
