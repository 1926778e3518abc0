"""Prediction by assumed-density filtering, for several draws of the parameters at once.

Moment matching turns each count into a Gaussian pseudo-observation (`CountNoise.observe`). A Kalman
update takes in those of a bin, and then the walks' covariance grows by that of one step.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from convhawkes.families.district.model.design_matrices import DesignMatrices
from convhawkes.families.district.model.field import prior_mean
from convhawkes.families.district.model.noise import CountNoise
from convhawkes.families.district.model.prior import Parameters

_RANK = 3  # directions of the walks' covariance that are kept, when a common factor joins them


class Filter:
    """The Gaussian law of the walks at bin `time`, given all earlier counts and known effects.

    Its covariance is diag(own) + root @ root'. With correlations by pair, `root` is square and
    this is exact. Otherwise it has a few columns, so that the work is linear in the districts.
    """

    own: Tensor  # (draws, districts)
    root: Tensor  # (draws, districts, columns)

    def __init__(self, design: DesignMatrices, parameters: Parameters, overdispersed: bool) -> None:
        self.block = design.block
        self.time = 0
        self.dispersion = parameters.dispersion[:, None] if overdispersed else None
        self.centre = prior_mean(design, parameters)
        self.steps = [parameters.step(block) for block in range(design.blocks)]
        self.pairwise = parameters.pairwise
        self.shock = parameters.shock[:, None, None]
        self.mean = torch.zeros_like(parameters.volatility)
        self._compress(self.mean + design.start_sd**2, self.mean[..., None])

    def observe(self, counts: Tensor) -> Tensor:
        """Take in the next bins' counts; return each one's log probability given earlier bins."""
        scores = torch.empty_like(counts)
        for index, row in enumerate(counts):
            scores[index] = self._update(row).logsumexp(0) - math.log(len(self.mean))
            self.time += 1
            if self.time < len(self.block):
                own, root = self.steps[self.block[self.time]]
                self._compress(self.own + own, torch.cat([self.root, root], 2))
        return scores

    def log_rates(self, bins: int, paths: int, generator: torch.Generator) -> Tensor:
        """Draw the next log rates, (paths, bins, districts), using the parameter draws in turn."""
        draws, districts = self.mean.shape

        def normal(rows: int) -> Tensor:
            """Standard normals in antithetic pairs, which steady the paths' mean."""
            half = torch.randn(draws, rows, math.ceil(paths / draws / 2), generator=generator)
            return torch.stack([half, -half], -1).flatten(2).to(self.mean)

        coming = self.block[self.time + 1 : self.time + bins]
        walk = self.mean[..., None]
        rates = []
        spreads = [(self.own, self.root), *(self.steps[block] for block in coming)]
        for time, (own, root) in enumerate(spreads, self.time):
            walk = walk + root @ normal(root.shape[2])
            if not self.pairwise:
                walk += own.sqrt()[..., None] * normal(districts)
            rates.append(self.centre[:, time, :, None] + walk + self.shock * normal(1))
        return torch.stack(rates, 1).permute(3, 0, 1, 2).flatten(0, 1)[:paths]

    def _update(self, counts: Tensor) -> Tensor:
        """log rate = mean + loadings @ factors + own noise, and the shock is the last factor."""
        loadings = torch.cat([self.root, self.shock.expand(*self.own.shape, 1)], 2)
        variance = self.own + loadings.square().sum(2)
        noise = CountNoise(counts, self.dispersion)
        log_probability, sites = noise.observe(self.centre[:, self.time] + self.mean, variance)

        kept = 1 / (1 + self.own * sites.precision)  # the share of the own variance that is left
        weighted = (kept * sites.precision)[..., None] * loadings
        identity = torch.eye(loadings.shape[2]).to(loadings)
        factor = torch.linalg.cholesky(identity + loadings.mT @ weighted)  # the factors' precision
        response = pad(self.root, (0, 1)) - self.own[..., None] * weighted  # the walks', to them
        pull = loadings.mT @ (kept * sites.shift)[..., None]
        solved = torch.linalg.solve_triangular(
            factor, torch.cat([response.mT, pull], 2), upper=False
        )
        self.root = solved[..., :-1].mT
        self.own = self.own * kept
        self.mean = self.mean + (self.root @ solved[..., -1:])[..., 0] + self.own * sites.shift
        return log_probability

    def _compress(self, own: Tensor, root: Tensor) -> None:
        """Adopt a covariance: whole, or its main directions with the rest on the diagonal."""
        if self.pairwise:
            self.own, self.root = 0 * own, torch.linalg.cholesky(own.diag_embed() + root @ root.mT)
        else:
            turned = root @ torch.linalg.eigh(root.mT @ root).eigenvectors  # the weakest first
            self.own, self.root = own + turned[..., :-_RANK].square().sum(2), turned[..., -_RANK:]
