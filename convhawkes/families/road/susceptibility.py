"""Factors on the triggering: one for the season, and shrunk ones for the unit that receives it.

    log susceptibility[j] = features[j] @ slopes + Normal(0, sd²)

A unit has two, as a town imports more cases than a village but need not spread its own faster.
"""

import torch
from torch import Tensor, nn

from convhawkes.families.road.features import CellFeatures

_COEFFICIENT_SD = 0.5  # of the normal prior on each slope and calendar coefficient
_UNIT_SD = (0.2, 0.5)  # of a unit's log factor on its own cases, and on those of others


class Susceptibility(nn.Module):
    """Departures are stored in standard errors, as the baseline's are, for the optimiser's sake."""

    def __init__(self, features: CellFeatures, calendar_terms: int) -> None:
        super().__init__()
        information, sd = torch.tensor(features.information)[:, None], torch.tensor(_UNIT_SD)
        errors = (information.sum() / (information / 2 + sd**-2)).sqrt() / 4
        self.features = nn.Buffer(torch.tensor(features.features), persistent=False)
        self.sd = nn.Buffer(sd, persistent=False)
        self.errors = nn.Buffer(errors, persistent=False)
        self.slopes = nn.Parameter(torch.zeros(len(features.names), 2))
        self.departures = nn.Parameter(torch.zeros(len(features.totals), 2))
        self.calendar = nn.Parameter(torch.zeros(calendar_terms))

    def forward(self) -> Tensor:
        """(cells, 2) factors on a unit's own cases and on others'. Their logs average near 0."""
        return (self.features @ self.slopes + self.departures * self.errors).exp()

    def factors(self, calendar: Tensor) -> Tensor:
        """(bins,) log-linear calendar factors. A bin's length is already in its parents' count."""
        return (calendar[:, 1:] @ self.calendar).exp()

    def penalty(self) -> Tensor:
        shared = torch.cat([self.calendar, self.slopes.flatten()]) / _COEFFICIENT_SD
        return (((self.departures * self.errors / self.sd) ** 2).sum() + (shared**2).sum()) / 2
