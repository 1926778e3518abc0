"""Times in the terms of the user's file, to and from days."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from convhawkes.arrays import Floats

_MICROSECONDS_A_DAY = 86_400e6


@dataclass(frozen=True)
class Clock:
    """Dated files count days from 1970-01-01; files of plain numbers keep their own."""

    dated: bool

    def days(self, times: Any, setting: str = "time") -> Floats:
        """Days for a time or an array of times: text, datetimes or numbers."""
        values = np.atleast_1d(times)
        if not self.dated:
            return values.astype(np.float64)
        stamps = pd.to_datetime(values.ravel(), format="ISO8601", utc=True).as_unit("us")
        return (stamps.asi8 / _MICROSECONDS_A_DAY).reshape(values.shape)

    def times(self, days: Floats) -> Any:
        """An array for a table column: datetimes, or numbers."""
        if not self.dated:
            return np.asarray(days)
        return np.rint(np.asarray(days) * _MICROSECONDS_A_DAY).astype("datetime64[us]")

    def label(self, day: float) -> str:
        """One time, short enough for a title or a message."""
        if not self.dated:
            return f"{day:g}"
        return f"{pd.Timestamp(self.times(np.array([day]))[0]):%Y-%m-%d %H:%M}".removesuffix(
            " 00:00"
        )
