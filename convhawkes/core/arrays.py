"""Names for NumPy array types, and the one draw that NumPy does not vectorise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def draw_columns(cumulative: Floats, rng: np.random.Generator) -> Ints:
    """A categorical draw for each row of cumulative weights, which need not end at 1."""
    return (cumulative[:, :-1] < cumulative[:, -1:] * rng.random((len(cumulative), 1))).sum(1)
