"""Stability of a branching matrix: cascades die out if its spectral radius is below 1."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from convhawkes.core.errors import InputError

DENSE_NODES = 500  # up to here, whole matrices are cheap
_POWER_STEPS = 500  # of the power method, above DENSE_NODES
_QUICK_STEPS = 20  # of the search for a proof of stability
_EXPLOSION = 100  # times the events that the model was fitted to


def spectral_radius(branching: Any) -> float:
    """The largest modulus of an eigenvalue: a cascade's long-run growth per generation."""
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


def is_stable(branching: Any) -> bool:
    """Whether the spectral radius is below 1. Any v > 0 with branching @ v < v proves it sooner."""
    vector = np.ones(branching.shape[0])
    for _ in range(_QUICK_STEPS):
        children = branching @ vector
        if (children < vector).all():
            return True
        vector = 1 + children
    return spectral_radius(branching) < 1


def instability(growth: float, measure: str = "spectral radius", remedy: str = "") -> list[str]:
    """A warning, if cascades that grow by this factor a generation do not die out."""
    if growth < 1:
        return []
    return [
        f"The model is unstable: its {measure} is {growth:.3g}, so chains of events do not die "
        "out and forecasts grow without bound. A trend, a short record or repeated rows can "
        f"cause this. Trust only short horizons; refit with more data{remedy}."
    ]


def refuse_explosion(branching: Any, expected: float, fitted: float) -> None:
    """Stop an unstable model before it is simulated far beyond the `fitted` events."""
    if not expected <= _EXPLOSION * fitted and not is_stable(branching):
        raise InputError(
            f"The model is unstable, with a spectral radius of {spectral_radius(branching):.3g}, "
            f"and explodes within this horizon: it expects over {_EXPLOSION} times the "
            f"{fitted:,.0f} events that it was fitted to. Shorten the horizon, or refit."
        )
