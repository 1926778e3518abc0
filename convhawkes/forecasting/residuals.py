"""The time-rescaling test of a point process."""

from dataclasses import dataclass

from convhawkes.core.arrays import Floats


@dataclass(frozen=True)
class TimeRescalingTest:
    """Under the true model, the integrated rate between events is a unit exponential."""

    uniforms: Floats  # sorted
    statistic: float  # Kolmogorov-Smirnov
    p_value: float
