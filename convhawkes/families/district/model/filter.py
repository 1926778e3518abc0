"""Prediction by assumed-density filtering, for several draws of the parameters at once.

Moment matching turns each count into a Gaussian pseudo-observation (`CountNoise.observe`). A Kalman
update takes in those of a bin, and then the walks' covariance grows by that of one step.
"""

import math

import torch
from torch import Tensor

from convhawkes.families.district.model.design_matrices import DesignMatrices
from convhawkes.families.district.model.field import prior_mean
from convhawkes.families.district.model.noise import CountNoise
from convhawkes.families.district.model.prior import Parameters


class Filter:
    """The Gaussian law of the walks at bin `time`, given all earlier counts and known effects."""

    def __init__(self, design: DesignMatrices, parameters: Parameters, overdispersed: bool) -> None:
        self.block = design.block
        self.time = 0
        self.dispersion = parameters.dispersion[:, None] if overdispersed else None
        self.centre = prior_mean(design, parameters)
        self.steps = parameters.step_covariance
        self.shock = parameters.shock[:, None, None]
        self.mean = torch.zeros_like(parameters.volatility)
        self.covariance = torch.diag_embed(self.mean + design.start_sd**2)

    def observe(self, counts: Tensor) -> Tensor:
        """Take in the next bins' counts; return each one's log probability given earlier bins."""
        scores = torch.empty_like(counts)
        for index, row in enumerate(counts):
            scores[index] = self._update(row).logsumexp(0) - math.log(len(self.mean))
            self.time += 1
            if self.time < len(self.block):
                self.covariance += self.steps[:, self.block[self.time]]
        return scores

    def log_rates(self, bins: int, paths: int, generator: torch.Generator) -> Tensor:
        """Draw the next log rates, (paths, bins, districts), using the parameter draws in turn."""
        draws, districts = self.mean.shape

        def normal(rows: int) -> Tensor:
            """Standard normals in antithetic pairs, which steady the paths' mean."""
            half = torch.randn(draws, rows, math.ceil(paths / draws / 2), generator=generator)
            return torch.stack([half, -half], -1).flatten(2).to(self.mean)

        coming = self.block[self.time + 1 : self.time + bins]
        factors = {block: torch.linalg.cholesky(self.steps[:, block]) for block in set(coming)}
        spreads = [torch.linalg.cholesky(self.covariance), *(factors[block] for block in coming)]
        walk = self.mean[..., None]
        rates = []
        for time, spread in enumerate(spreads, self.time):
            walk = walk + spread @ normal(districts)
            rates.append(self.centre[:, time, :, None] + walk + self.shock * normal(1))
        return torch.stack(rates, 1).permute(3, 0, 1, 2).flatten(0, 1)[:paths]

    def _update(self, counts: Tensor) -> Tensor:
        mean = self.centre[:, self.time] + self.mean
        covariance = self.covariance + self.shock**2
        noise = CountNoise(counts, self.dispersion)
        log_probability, sites = noise.observe(mean, covariance.diagonal(dim1=1, dim2=2))

        factor = torch.linalg.cholesky(covariance + torch.diag_embed(1 / sites.precision))
        surprise = (sites.shift / sites.precision)[..., None]
        right = torch.cat([self.covariance, surprise], 2)
        solved = torch.linalg.solve_triangular(factor, right, upper=False)
        gain = solved[..., :-1]
        self.mean += (gain.mT @ solved[..., -1:])[..., 0]
        self.covariance.baddbmm_(gain.mT, gain, alpha=-1)
        return log_probability
