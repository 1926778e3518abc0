"""The time-rescaling test of a point process."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats


@dataclass(frozen=True)
class TimeRescalingTest:
    """Under the true model each compensator gap g is Exp(1), so 1 - exp(-g) is uniform."""

    uniforms: Floats  # sorted
    statistic: float  # Kolmogorov-Smirnov
    p_value: float

    @classmethod
    def of(cls, gaps: Floats) -> Self:
        from scipy import stats  # slow to import, and forecasts do without it

        uniforms = np.sort(-np.expm1(-gaps))
        test = stats.kstest(uniforms, "uniform")
        return cls(uniforms, float(test.statistic), float(test.pvalue))

    def metrics(self) -> dict[str, float]:
        return {"statistic": self.statistic, "p_value": self.p_value}
