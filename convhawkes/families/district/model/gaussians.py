"""The variational family: independent groups of jointly Gaussian values."""

import torch
from torch import Tensor, nn

_FIRST_SD = 0.5  # initial posterior sd; the prior's is 1
_MEMORY = 0.95  # the weight that the running average keeps at each step


class Gaussians(nn.Module):
    """mean + factor @ noise for each group, with a full covariance inside the group.

    Adam's iterates jitter around the optimum, so outside training their running average is used.
    """

    average: Tensor

    def __init__(self, groups: int, size: int) -> None:
        super().__init__()
        log_sd = torch.full((groups, size), _FIRST_SD, dtype=torch.float64).log()
        # Per group: a square with log sds on the diagonal and slopes below it, then the means.
        packed = nn.functional.pad(torch.diag_embed(log_sd), (0, 1))
        self.packed = nn.Parameter(packed)
        self.register_buffer("average", packed.clone())

    @property
    def mean(self) -> Tensor:
        return self._current()[..., -1]

    def forward(self, noise: Tensor) -> Tensor:
        """Draws (draws, groups, size) from standard normals of that shape."""
        return self.mean + torch.einsum("gij,sgj->sgi", self._factor(), noise)

    def divergence(self) -> Tensor:
        """The Kullback-Leibler divergence from the standard normal prior."""
        squares = self.mean.square().sum() + self._factor().square().sum()
        return (squares - self.mean.numel()) / 2 - self._log_sd().sum()

    @torch.no_grad()
    def remember(self) -> None:
        self.average.lerp_(self.packed, 1 - _MEMORY)

    def _current(self) -> Tensor:
        return self.packed if self.training else self.average

    def _log_sd(self) -> Tensor:
        return self._current().diagonal(dim1=1, dim2=2)

    def _factor(self) -> Tensor:
        # Adam moves every entry at one pace; unscaled, a row's many slopes would swamp its sd.
        slopes = self._current()[..., :-1].tril(-1) / max(self.mean.shape[1], 1) ** 0.5
        return slopes + torch.diag_embed(self._log_sd().exp())
