"""Convergence diagnostics of MCMC chains: R-hat, effective sample size and divergences."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import import_extra

_WORST_R_HAT = 1.05
_LEAST_EFFECTIVE_DRAWS = 100


@dataclass(frozen=True)
class Convergence:
    """The worst rank-normalised R-hat and bulk effective sample size over all quantities."""

    r_hat: float
    effective_draws: float
    divergences: int

    @classmethod
    def of(cls, chains: dict[str, Floats], divergences: int) -> "Convergence":
        """Diagnose `chains`, which maps each name to an array (chains, draws, ...)."""
        arviz = import_arviz()
        columns = [values.reshape(*values.shape[:2], -1) for values in chains.values()]
        posterior = arviz.convert_to_dataset(np.concatenate(columns, -1))
        r_hat = arviz.rhat(posterior).x.values
        effective = arviz.ess(posterior).x.values
        return cls(float(r_hat.max()), float(effective.min()), divergences)

    def __str__(self) -> str:
        return (
            f"largest R-hat {self.r_hat:.3f}, smallest effective sample size "
            f"{self.effective_draws:.0f}, divergences {self.divergences}"
        )

    @property
    def warning(self) -> str:
        """What is wrong and what to do about it; empty if nothing is."""
        faults = []
        if not self.r_hat <= _WORST_R_HAT:  # a stuck chain gives NaN
            faults.append(f"The chains disagree (R-hat above {_WORST_R_HAT}).")
        if not self.effective_draws >= _LEAST_EFFECTIVE_DRAWS:
            faults.append(f"There are fewer than {_LEAST_EFFECTIVE_DRAWS} effective draws.")
        if faults:
            faults.append("Raise model.mcmc.draws and model.mcmc.warmup.")
        if self.divergences:
            faults.append("Some transitions diverged. Raise model.mcmc.target_accept.")
        return " ".join(["Do not rely on this posterior.", *faults]) if faults else ""


def import_arviz() -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # news of its 1.0
        return import_extra("arviz", "district")
