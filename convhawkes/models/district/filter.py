"""Prediction: a Kalman filter over the counts, for several draws of the parameters at once."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from convhawkes.models.district.design import Design
from convhawkes.models.district.field import prior_mean
from convhawkes.models.district.noise import CountNoise, mixture_log_probability
from convhawkes.models.district.prior import Parameters


class Filter:
    """The walk and the standardised effects at bin `time`, given the counts of all earlier bins."""

    def __init__(self, design: Design, parameters: Parameters, overdispersed: bool) -> None:
        self.design, self.parameters, self.time = design, parameters, 0
        self.dispersion = parameters.dispersion[:, None] if overdispersed else None
        self.centre, self.steps = prior_mean(design, parameters), parameters.step_covariance
        self.districts = design.offset.shape[1]
        ones = torch.ones_like(parameters.effect_sd)
        variance = pad(ones, (self.districts, 0), value=design.start_sd**2)
        self.mean, self.covariance = torch.zeros_like(variance), torch.diag_embed(variance)

    def observe(self, counts: Tensor) -> Tensor:
        """Take in the next bins' counts; return each one's log probability given earlier bins."""
        scores = torch.empty_like(counts)
        for index, row in enumerate(counts):
            scores[index] = mixture_log_probability(self._update(row))
            self.time += 1
            if self.time < len(self.design.block):
                walk = slice(self.districts)
                self.covariance[:, walk, walk] += self.steps[:, self.design.block[self.time]]
        return scores

    def log_rates(self, bins: int, each: int, generator: torch.Generator) -> Tensor:
        """(draws, each, bins, districts): joint draws of the next bins' log rates."""

        def normal(*shape: int) -> Tensor:
            size = (len(self.mean), *shape)
            return torch.randn(size, generator=generator, dtype=self.mean.dtype).to(
                self.mean.device
            )

        spread = torch.linalg.cholesky(self.covariance) @ normal(self.mean.shape[1], each)
        state, factors = self.mean[..., None] + spread, torch.linalg.cholesky(self.steps)
        rates = []
        for time in range(self.time, self.time + bins):
            if time > self.time:
                step = factors[:, self.design.block[time]] @ normal(self.districts, each)
                state[:, : self.districts] += step
            shock = self.parameters.shock[:, None, None] * normal(1, each)
            rates.append(self.centre[:, time, :, None] + self._read(state, time) + shock)
        return torch.stack(rates, 1).permute(0, 3, 1, 2)

    def _read(self, states: Tensor, time: int) -> Tensor:
        """What columns of states (draws, state, columns) add to a bin's log rates."""
        loadings = self.design.regressors[time] * self.parameters.effect_sd[:, None]
        return states[:, : self.districts] + loadings @ states[:, self.districts :]

    def _update(self, counts: Tensor) -> Tensor:
        cross = self._read(self.covariance, self.time)  # (draws, districts, state)
        covariance = self._read(cross.mT, self.time) + self.parameters.shock[:, None, None] ** 2
        mean = self.centre[:, self.time] + self._read(self.mean[..., None], self.time)[..., 0]
        noise = CountNoise(counts, self.dispersion)
        log_probability, sites = noise.observe(mean, covariance.diagonal(dim1=1, dim2=2))

        factor = torch.linalg.cholesky(covariance + torch.diag_embed(1 / sites.precision))
        surprise = (sites.shift / sites.precision)[..., None]
        solved = torch.linalg.solve_triangular(factor, torch.cat([cross, surprise], 2), upper=False)
        gain = solved[..., :-1]
        self.mean += (gain.mT @ solved[..., -1:])[..., 0]
        self.covariance.baddbmm_(gain.mT, gain, alpha=-1)
        return log_probability
