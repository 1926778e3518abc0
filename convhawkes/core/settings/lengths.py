"""Lengths of time in settings: a number of days, or text such as 6h, 1W and 3M."""

import math
import re
from typing import Annotated, Any

from pydantic import PlainValidator

YEAR_DAYS = 365.2425
_UNIT_DAYS = {"min": 1 / 1440, "h": 1 / 24, "H": 1 / 24, "d": 1, "D": 1, "w": 7, "W": 7}
_UNIT_MONTHS = {"M": 1, "Y": 12}


class Days(float):
    """A number of days. If it stands for calendar `months`, it is their mean length."""

    months = 0


def parse_length(text: str) -> Days | None:
    """None unless the text is a number above 0 with a unit. Months and years must be whole."""
    found = re.fullmatch(r"(\d*\.?\d+)?\s*(min|[hHdDwWMY])", text.strip())
    number = float(found[1] or 1) if found else 0
    if not found or number == 0 or (found[2] in _UNIT_MONTHS and number % 1):
        return None
    months = int(number) * _UNIT_MONTHS.get(found[2], 0)
    days = Days(months * YEAR_DAYS / 12 if months else number * _UNIT_DAYS[found[2]])
    days.months = months
    return days


def _as_days(value: Any) -> Days:
    days = parse_length(value) if isinstance(value, str) else value
    if not isinstance(days, Days):
        try:
            days = Days(value)
        except (TypeError, ValueError):
            raise ValueError("give a number of days, or a length like 6h, 1W or 1M") from None
    if not 0 < days < math.inf:
        raise ValueError("input should be greater than 0, and finite")
    return days


Length = Annotated[float, PlainValidator(_as_days)]
