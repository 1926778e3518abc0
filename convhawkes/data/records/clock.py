"""Converts between times as the user's file writes them and the days that models use."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.data.text.dates import MICROSECONDS_A_DAY, Stamps
from convhawkes.data.text.stamps import DURATIONS, parse_times, stamp_days, standard_offset
from convhawkes.data.text.values import CellError, parse_numbers, refuse


@dataclass(frozen=True)
class Clock:
    """Dated files count days from 1970-01-01; files of plain numbers keep their own origin."""

    dated: bool
    form: str | None = None  # how the file writes times; a value of data.time_format
    zone: str | None = None  # days then run on this zone's standard time

    def days(self, times: Any, setting: str = "time") -> Floats:
        """Convert a time, or an array of times, to days. It may be text, datetimes or numbers."""
        zoned = isinstance(getattr(times, "dtype", None), pd.DatetimeTZDtype)
        values = times if zoned else np.atleast_1d(times)
        flat = pd.Series(values if zoned else values.ravel())
        cells = pa.array(flat.astype(str) if flat.dtype.kind in "Ob" else flat)
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        try:
            days = self._read(cells) if len(cells) else np.empty(0)
            refuse(np.isnan(days), "is not a time. Give one")
        except CellError as error:
            problem = error.problem.partition(". ")[0]
            remedy = (
                "Give a date such as 2024-03-31 or '2024-03-31 18:30'"
                if self.dated
                else "Give a number like the events' times or, if those stand for dates, set "
                "data.time_format"
            )
            raise InputError(
                f"{setting}={flat.iloc[error.position]} {problem}. {remedy}."
            ) from None
        return days.reshape(values.shape)

    def times(self, days: Floats) -> Any:
        """Convert days back to datetimes on the local clock, or to numbers in the file's unit."""
        if not self.dated:
            return np.asarray(days) * self._units_a_day
        if self.zone is None:
            return np.rint(np.asarray(days) * MICROSECONDS_A_DAY).astype("datetime64[us]")
        return self.zoned(np.ravel(days)).tz_localize(None).to_numpy().reshape(np.shape(days))

    def zoned(self, days: Floats) -> pd.DatetimeIndex:
        """Datetimes that carry their zone, so that none is ambiguous."""
        micros = np.rint(days * MICROSECONDS_A_DAY) - standard_offset(self.zone or "UTC")
        return pd.DatetimeIndex(micros.astype("datetime64[us]"), tz="UTC").tz_convert(self.zone)

    def edges(self, start: float, horizon: float, step: float | None = None) -> Floats:
        """From `start` to the horizon by steps, the last perhaps shorter. Months are calendar's."""

        def after(length: float, times: Any) -> Floats:
            if not (self.dated and (months := getattr(length, "months", 0))):
                return start + length * times
            # From the nearest midnight, so that 23:56 on a month's last day counts as the 1st.
            day = pd.Timestamp(round(start), unit="D")
            moved = (day + pd.DateOffset(months=months * int(k)) - day for k in times)
            return start + np.array([each.days for each in moved], np.float64)

        end, step = after(horizon, np.ones(1)), step or horizon
        starts = after(step, np.arange(math.ceil(horizon / step) + 1))
        return np.r_[starts[starts < end - 1e-9 * min(step, horizon)], end]

    def label(self, day: float) -> str:
        """One time, short enough for a title or a message."""
        time = self.times(np.array([day]))[0]
        if not self.dated:
            return f"{time:.9g}"
        return str(time.astype("datetime64[m]")).replace("T", " ").removesuffix(" 00:00")

    @property
    def _units_a_day(self) -> float:
        return DURATIONS.get(self.form or "days", 1.0)

    def _read(self, cells: pa.Array) -> Floats:
        if not self.dated:
            if pa.types.is_temporal(cells.type):
                raise CellError(0, "is a date")
            return parse_numbers(cells, ".") / self._units_a_day
        stamps, _ = parse_times(cells, self.form, ".")
        if not isinstance(stamps, Stamps):
            raise CellError(0, "is a plain number, but the events have dates")
        return stamp_days(stamps, self.zone)
