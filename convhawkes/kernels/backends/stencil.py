"""Gaussian gridding (a fast Gauss transform): the lattice that both back ends sum on.

    Normal(x - y; w²) ≈ step * sum over nodes z of Normal(x - z; w² / 2) Normal(z - y; w² / 2)

A Gaussian of width w is the convolution of two of width w / sqrt(2), and the trapezoid rule on a
lattice does that convolution. A source (a past event) adds its narrow Gaussian to nearby nodes, its
stencil; a target (a query point) sums the nodes under its stencil. Space is cut into tiles. Each
has a small lattice that takes, in time order, the sources in the tile and in a halo around it.
"""

from dataclasses import dataclass

import torch


@dataclass(frozen=True)
class Stencil:
    nodes: int  # on a side
    spacing: float  # between nodes, in widths
    halo: int  # nodes beyond which a source is left out
    dtype: torch.dtype  # of the sums


# A lone kernel needs its far tail and its slopes; in a mixture, wider kernels cover the tail.
FINE = Stencil(16, 0.52, 13, torch.float64)  # good to 1e-7 of the peak, and cut at 1e-10
COARSE = Stencil(12, 0.6, 10, torch.float32)  # good to 1e-5, and cut at 1e-8
ROUGH = Stencil(8, 0.74, 7, torch.float32)  # 3e-4, which averages out over a power law's widths
