"""Densities of the offset from parent to child. Each is a mixture of centred Gaussians."""

import math
from typing import Any

import torch
from scipy.optimize import minimize_scalar
from torch import Tensor, nn

from convhawkes.kernels.base import log_parameter, positive

_STEEPEST = 4.0  # upper bound on the power law's shape
_RAW_SHAPES = (-6.0, 6.0)  # bounds on the logit of shape / _STEEPEST
_LOG_PRECISIONS = (-12.0, 2.5, 0.8)  # first, bound and step of the trapezoid rule


class Offsets(nn.Module):
    """One Gaussian, whose width is shared by both axes unless two are given."""

    def __init__(self, km: list[float]) -> None:
        super().__init__()
        self.log_scale = log_parameter(km)

    def components(self) -> tuple[Tensor, Tensor]:
        """Widths east and north, (B, 2), and weights that sum to 1, (B,)."""
        sigma = positive(self.log_scale).expand(1, 2)
        return sigma, torch.ones_like(sigma[:, 0])

    def maximise(self, children: Tensor, squares: Tensor) -> None:
        """EM's M-step, from each component's children (B,) and their sums of (offset / width)²."""
        variance = squares.sum(0) / children.sum()
        pooled = variance.reshape(len(self.log_scale), -1).mean(1)
        self.log_scale.copy_(positive(self.log_scale + pooled.clamp(min=1e-30).log() / 2).log())

    def summary(self) -> dict[str, Any]:
        return {"sigma_km": self.components()[0][0].tolist()}


class PowerLaw(Offsets):
    """shape / (pi scale²) * (1 + r² / scale²)^-(1 + shape), with shape below 4.

    This is a scale mixture of Gaussians with Gamma(shape) precision. On 19 fixed precisions it is
    within 1% of the formula out to 100 scales, and has the Gaussian's linear-time sums.
    """

    def __init__(self, km: float) -> None:
        super().__init__([km])
        self.raw_shape = nn.Parameter(torch.tensor(-0.5, dtype=torch.float64))

    def components(self) -> tuple[Tensor, Tensor]:
        sigma = positive(self.log_scale) / (2 * self._log_precisions().exp()).sqrt()
        return sigma[:, None].expand(-1, 2), self._log_weights(self.raw_shape).exp()

    def maximise(self, children: Tensor, squares: Tensor) -> None:
        super().maximise(children, squares)

        def loss(raw: float) -> float:
            return -float(children @ self._log_weights(children.new_tensor(raw)))

        self.raw_shape.fill_(minimize_scalar(loss, bounds=_RAW_SHAPES).x)

    def summary(self) -> dict[str, Any]:
        return {"scale_km": positive(self.log_scale).item(), "shape": _shape(self.raw_shape).item()}

    def _log_precisions(self) -> Tensor:
        return torch.arange(*_LOG_PRECISIONS, dtype=torch.float64, device=self.log_scale.device)

    def _log_weights(self, raw_shape: Tensor) -> Tensor:
        log_precisions = self._log_precisions()
        return (_shape(raw_shape) * log_precisions - log_precisions.exp()).log_softmax(0)


def _shape(raw: Tensor) -> Tensor:
    return _STEEPEST * raw.clamp(*_RAW_SHAPES).sigmoid()


def make_offsets(kernel: str, km: float) -> Offsets:
    if kernel == "power_law":
        return PowerLaw(km * math.sqrt(2))
    return Offsets([km, km] if kernel == "two_width" else [km])
