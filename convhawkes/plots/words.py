"""Formatting of numbers, times and names for readers."""

import math
import unicodedata
from datetime import datetime, timedelta

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.data.records.clock import Clock


def number(value: float, digits: int = 3) -> str:
    """Format to `digits` significant digits, or all before the point; no exponent unless tiny."""
    if not math.isfinite(value):
        return "n/a"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    if 0 < abs(value) < 1e-6:
        return f"{value:.2g}"
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def significant(values: Floats, digits: int) -> Floats:
    """Round to `digits` significant digits, but keep all those before the point."""
    leading = np.floor(np.log10(np.abs(values).clip(1e-300)))
    scale = 10.0 ** np.clip(digits - 1 - leading, 0, 22)  # higher powers are not exact
    return np.rint(values * scale) / scale + 0.0


def percent(share: float) -> str:
    """A probability in percent; never 0% or 100%, since no simulation can show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def duration(days: float) -> str:
    amount, unit = (days * 24, "hour") if days < 1 else (days, "day")
    return f"{number(amount)} {unit}{'s' * (number(amount) != '1')}"


def moment(clock: Clock, day: float) -> str:
    label = clock.label(day)
    return label if clock.dated else f"time {number(float(label), 6)}"


def nearest_date(label: str) -> str:
    """A clock's label without its time of day: 23:56 is the next day's date."""
    return (
        str((datetime.fromisoformat(label) + timedelta(hours=12)).date()) if ":" in label else label
    )


def shortened(name: str, longest: int = 32) -> str:
    """Cut a long name in the middle, since such names often differ only at their ends."""
    name = " ".join(name.split())  # a line break would spill into the next row
    wide = sum(unicodedata.east_asian_width(letter) == "W" for letter in name)  # as two letters
    if len(name) + wide <= longest:
        return name
    half = longest * len(name) // (len(name) + wide) // 2
    return f"{name[: half - 1]}…{name[-half:]}"
