"""The road models' baseline, by empirical Bayes: a rate for each cell, times a calendar factor.

rate[j] ~ Gamma(shape, mean proportional to people[j] * exp(intercept + features[j] @ slopes))

The prior's shape and regression are learned, so a cell with few events is shrunk toward the rest.
"""

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.families.road.features import CellFeatures

_CALENDAR_SD = 0.5  # of the normal prior on each calendar coefficient
_FEATURE_SD = 2.0  # of that on each slope
_LOG_SHAPE_SD = 3.0  # of that on the log of the gamma's shape


class CellBaseline(nn.Module):
    """Each rate is stored as its departure from the conjugate estimate, in standard errors.

    On that scale thousands of rates take the optimiser no more steps than a few.
    """

    def __init__(self, features: CellFeatures, calendar_terms: int, shape: float | None) -> None:
        super().__init__()
        self.totals = nn.Buffer(torch.tensor(features.totals), persistent=False)
        self.features = nn.Buffer(torch.tensor(features.features), persistent=False)
        people = np.ones(len(features.totals)) if features.people is None else features.people
        self.exposure = nn.Buffer(torch.tensor(people / people.sum()), persistent=False)
        self.usual = features.totals / features.bins
        self.unseen = features.unseen
        self.names = features.names
        self.bins = features.bins
        self.events = max(features.totals.sum(), 1.0)
        self.log_share = nn.Parameter(torch.tensor(-0.3))  # of events that are not offspring
        self.level = nn.Parameter(torch.zeros(()))  # the intercept; checkpoints store this name
        self.slopes = nn.Parameter(torch.zeros(len(features.names)))
        # An epidemic's few background cases would drive a learned shape toward 0.
        learned = shape is None and features.information is None
        self.log_shape = nn.Parameter(torch.tensor(shape or 2.0).log(), requires_grad=learned)
        self.departures = nn.Parameter(torch.zeros(len(features.totals)))
        self.calendar = nn.Parameter(torch.zeros(calendar_terms))

    def rates(self) -> Tensor:
        """(cells,) background events in a bin whose calendar factor is 1."""
        log_expected, log_ratio = self._prior_and_ratio()
        return (self.log_share + log_expected + log_ratio).exp() / self.bins

    def factors(self, calendar: Tensor) -> Tensor:
        """(bins,) log-linear calendar factors, from a design whose first column is an offset."""
        return (calendar[:, 0] + calendar[:, 1:] @ self.calendar).exp()

    def neg_log_prior(
        self, received: Tensor, variance: Tensor, inverse_dispersion: Tensor | float
    ) -> Tensor:
        """Minus the log prior, given the mean and variance of each cell's excitation."""
        shape = self.log_shape.exp()
        log_ratio = self._prior_and_ratio()[1]
        gamma = shape * (log_ratio.expm1() - log_ratio).sum()
        # Integrating the rates out, not only maximising over them, is what lets the shape be
        # learned. `occam` is the difference: exact for Poisson counts with no excitation, and
        # otherwise Laplace's, with each cell's Fisher information in place of its total.
        rates = self.rates()
        burst = received + variance / (received + 1e-12)  # the excitation, if it were this or 0
        squared_share = rates / (rates + received) * (1 - received / (rates + burst))
        inflation = 1 + self.totals / self.bins * inverse_dispersion  # NB2's variance over mean
        information = self.totals * squared_share / inflation
        occam = (_stirling_rest(shape) - _stirling_rest(information + shape)).sum()
        coefficients = [self.calendar / _CALENDAR_SD, self.slopes / _FEATURE_SD]
        normal = torch.cat([*coefficients, self.log_shape[None] / _LOG_SHAPE_SD])
        return gamma + occam + (normal**2).sum() / 2

    def summary(self) -> dict[str, float]:
        slopes = zip(self.names, self.slopes.tolist(), strict=True)
        return {
            "background_per_bin": self.rates().sum().item(),
            "shrinkage": self.log_shape.exp().item(),
            **{f"slope_{name}": slope for name, slope in slopes},
        }

    def _prior_and_ratio(self) -> tuple[Tensor, Tensor]:
        """Logs of the total that the regression expects of each cell, and of its rate over that."""
        shape = self.log_shape.exp()
        expected = self.events * self.exposure * (self.level + self.features @ self.slopes).exp()
        evidence = self.totals + shape
        departure = self.departures * (self.events / evidence).sqrt() / 4
        return expected.log(), (evidence / (expected + shape)).log() + departure


def _stirling_rest(x: Tensor) -> Tensor:
    return torch.lgamma(x) - x * x.log() + x
