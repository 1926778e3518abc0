"""Whether the cascades of a branching matrix die out."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

DENSE_NODES = 500  # up to here, whole matrices are cheap
_POWER_STEPS = 500


def spectral_radius(branching: Any) -> float:
    """The growth of a cascade from one generation to the next; below 1, cascades die out."""
    if branching.shape[0] <= DENSE_NODES:
        return float(np.abs(np.linalg.eigvals(csr_array(branching).toarray())).max())
    # Links that lie on no cycle change no eigenvalue, but would slow the power method.
    links = csr_array(branching).tocoo(copy=True)
    component = connected_components(links, connection="strong")[1]
    links.data *= component[links.row] == component[links.col]
    cyclic = links.tocsr()
    vector = np.ones(branching.shape[0])
    growth = 1.0
    for _ in range(_POWER_STEPS):
        vector += cyclic @ vector  # the shift by I stops cycles from oscillating
        growth = vector.max()
        vector /= growth
    return float(growth - 1)
