"""Block cyclic reduction: Cholesky elimination of a block-tridiagonal matrix in log(T) steps."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad


class _Round(NamedTuple):
    """The even blocks of one round, each premultiplied by its inverse Cholesky factor."""

    inverse: Tensor
    earlier: Tensor  # coupling to the odd block before
    later: Tensor  # coupling to the odd block after
    right: Tensor


class CyclicReduction:
    """H = L L', by eliminating every other block until none is left.

    `diagonal` and `below` are (draws, T, m, m), where below[t] = H[t, t - 1] and below[0] = 0.
    `right` is (draws, T, m, q). A loop over T would spend its time in Python.
    """

    def __init__(self, diagonal: Tensor, below: Tensor, right: Tensor) -> None:
        self.rounds: list[_Round] = []
        identity = torch.eye(diagonal.shape[-1], dtype=diagonal.dtype, device=diagonal.device)
        while length := diagonal.shape[1]:
            even, odd = _even_and_odd(diagonal)
            into_even, into_odd = _even_and_odd(below)
            even_right, odd_right = _even_and_odd(right)
            factor = torch.linalg.cholesky(even)
            inverse = torch.linalg.solve_triangular(factor, identity, upper=False)
            earlier, later = inverse @ into_even, inverse @ into_odd.mT
            solved = inverse @ even_right
            self.rounds.append(_Round(inverse, earlier, later, solved))
            kept = length // 2  # odd blocks, without the padding
            diagonal = (odd - later.mT @ later - _shift(earlier.mT @ earlier, -1))[:, :kept]
            below = (-later.mT @ earlier)[:, :kept]
            right = (odd_right - later.mT @ solved - _shift(earlier.mT @ solved, -1))[:, :kept]

    def log_determinant(self) -> Tensor:
        pivots = torch.cat([step.inverse.diagonal(dim1=-2, dim2=-1) for step in self.rounds], 1)
        return -2 * pivots.log().sum((1, 2))

    def gram(self) -> Tensor:
        """right' H^-1 right, (draws, q, q)."""
        solved = [step.right.flatten(1, 2) for step in self.rounds]
        return torch.stack([rows.mT @ rows for rows in solved]).sum(0)

    def sample(self, weights: Tensor, noise: Tensor) -> Tensor:
        """H^-1 right @ weights + L'^-1 noise, for weights (draws, q) and noise (draws, T, m)."""
        pieces = noise[..., None].split([step.inverse.shape[1] for step in self.rounds], 1)
        solution = pieces[0][:, :0]
        for step, piece in zip(reversed(self.rounds), reversed(pieces), strict=True):
            length = piece.shape[1] + solution.shape[1]
            odd = pad(solution, (0, 0, 0, 0, 0, length % 2))
            known = step.earlier @ _shift(odd, 1) + step.later @ odd
            even = step.inverse.mT @ (step.right @ weights[:, None, :, None] + piece - known)
            solution = torch.stack([even, odd], 2).flatten(1, 2)[:, :length]
        return solution[..., 0]


def _even_and_odd(blocks: Tensor) -> tuple[Tensor, ...]:
    """The even blocks and the odd ones, the latter padded with zeros to the same number."""
    if blocks.shape[1] % 2:
        blocks = pad(blocks, (0, 0, 0, 0, 0, 1))
    return blocks.unflatten(1, (-1, 2)).unbind(2)


def _shift(blocks: Tensor, by: int) -> Tensor:
    """Move blocks later by one place, or earlier, filling with zeros."""
    return pad(blocks, (0, 0, 0, 0, by, -by))
