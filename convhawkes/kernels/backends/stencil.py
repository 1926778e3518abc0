"""The lattice that both back ends sum Gaussians on.

A Gaussian of width w is the convolution of two of width w / sqrt(2), and the trapezoid rule on a
lattice does that convolution. A source adds its stencil to the lattice; a target reads the lattice
through its own. Space is cut into tiles, each with a small lattice of its own that takes the
sources in the tile and in a halo around it, in time order.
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
COARSE = Stencil(12, 0.6, 10, torch.float32)  # 1e-5, and 1e-8
ROUGH = Stencil(8, 0.74, 7, torch.float32)  # 3e-4, which averages out over a power law's widths
