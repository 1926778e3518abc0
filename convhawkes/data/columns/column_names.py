"""Recognises columns that may give the time, place, size or number of events, by their names."""

import re

from convhawkes.data.columns.coordinates import may_hold_place
from convhawkes.data.columns.count_columns import may_hold_count
from convhawkes.data.columns.time_columns import PRECISION, may_hold_time
from convhawkes.data.formats.tables import Table
from convhawkes.data.text.values import holds_numbers, name_key, name_words

_MAGNITUDES = ("magnitude", "mag", "magnitud", "magnitudo", "mw", "ml", "m", "mb", "ms", "md")
_EVENTS = r"event|incident|case|outbreak|report|crime|complaint|cmplnt|accident|crash|fire|dr"
_ID = re.compile(rf"(\b|{_EVENTS})(id|number|num|no|nr|ref|reference|key|code)\b|^({_EVENTS})$")
_PLACE = (
    r"where|geo|loc|coord|spatial|place|position|horizontal|gps|^(specificity|accuracy|precision)$"
)


def may_matter(column: str) -> bool:
    tests = (may_hold_time, may_hold_place, may_hold_count, is_id, _is_magnitude, precision_of)
    return len(name_key(column)) <= 3 or any(test(column) for test in tests)


def is_id(column: str) -> bool:
    """Whether a name may be an event's identifier: Incident Number or id, but not District Code."""
    words = name_words(column)
    return bool(
        _ID.search(words) and (names_event(column) or re.search(r"\bid$|^(number|no|ref)$", words))
    )


def names_event(column: str) -> bool:
    return bool(re.search(rf"\b({_EVENTS})", name_words(column)))


def _is_magnitude(column: str) -> bool:
    words = name_words(column)
    lesser = re.search("type|source|nst|author|station", words) or PRECISION.search(words)
    return name_key(column) in _MAGNITUDES or bool(
        re.search(r"magnitud|\bmag\b", words) and not lesser
    )


def magnitude_column(table: Table) -> str | None:
    """The likeliest column of magnitudes."""
    found = [n for n in table.kept if _is_magnitude(n) and holds_numbers(table.sample(n))]
    rank = {key: place for place, key in enumerate(_MAGNITUDES)}
    return min(found, key=lambda name: rank.get(name_key(name), 3.5), default=None)


def precision_of(column: str) -> str | None:
    """What a column gives the precision of, judging by its name: "time", "place" or None."""
    words = name_words(column)
    if not PRECISION.search(words):
        return None
    return (
        "time" if re.search("date|time", words) else "place" if re.search(_PLACE, words) else None
    )
