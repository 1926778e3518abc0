"""A column of longitudes or latitudes: its spellings, and where its sign is written."""

import logging
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from convhawkes.core.arrays import Floats
from convhawkes.data.formats.tables import Table
from convhawkes.data.text.values import (
    as_text,
    is_number,
    matches,
    name_words,
    parse_numbers,
    refuse,
    text_or_null,
    try_cast,
)

log = logging.getLogger(__name__)

_AXES = {
    "x": re.compile(
        r"longitud|\b(lon|long|lng)([ew]|dd|deg|min|sec|hem|dir)?\b|\bla?e?nge(ngrad)?\b"
    ),
    "y": re.compile(r"latitud|\blat([ns]|dd|deg|min|sec|hem|dir)?\b|\bbreite(ngrad)?\b"),
}
# The words for the positive and the negative side. O is west in Spanish, and east in German.
_SIDES = {
    "x": ("e|east|est|este|ost|l|leste", "w|west|oeste|ouest|ovest"),
    "y": ("n|north|nord|norte", "s|south|sur|sud|sul"),
}
_LETTERS = {"x": "EW", "y": "NS"}
_FRACTIONS = (r"(min(utes?)?|\bm)$", r"(sec(onds?)?|\bs)$")
_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_MARKS = (
    r"""(?:\s*(?:[°º\u02da*:'"\u2032\u2033\u2019\u201d\u00b4`_-]+|(?-i:deg|min|sec|[dm]))\s*|\s+)"""
)
_ANGLE = re.compile(
    rf"(?i)([a-z]*)\s*([-+]?){_NUMBER}(?:(?:{_MARKS}|([NSEW])\s*){_NUMBER}(?:{_MARKS}{_NUMBER})?)?"
    rf"(?:{_MARKS}|(?<=\d)(?-i:s)(?=\s*[NSEW]))?([a-z]*)\.?"
)


def axis_named(column: str) -> str | None:
    """The axis that a column's name refers to: x for longitude, y for latitude, or None."""
    return next((axis for axis, name in _AXES.items() if name.search(name_words(column))), None)


def is_hemisphere_name(column: str) -> bool:
    return bool(
        re.search(r"^(n ?s|e ?w)$|hemi?(sph\w*)?$|(dir|ref|\bns|\bew)$", name_words(column))
    )


def is_whole_angle(column: str) -> bool:
    """Whether a name is not that of an angle's minutes, seconds, hemisphere or error."""
    lesser = re.search(r"(min(utes?)?|sec(onds?)?|\bm)$|err|uncert|\bterm", name_words(column))
    return not (lesser or is_hemisphere_name(column))


def in_hemisphere(values: Floats, axis: str, hemisphere: str) -> Floats:
    """The values with the sign that `data.hemisphere` gives this axis, if it gives one."""
    positive, negative = (letter in hemisphere for letter in _LETTERS[axis])
    return np.abs(values) if positive else -np.abs(values) if negative else values


def read_angles(table: Table, column: str, axis: str, hemisphere: str) -> tuple[Floats, list[str]]:
    """Signed degrees, and the columns of minutes, seconds or hemisphere that were also used."""
    settled = any(letter in hemisphere for letter in _LETTERS[axis])
    with table.reading(column) as cells:
        values = _degrees(cells, column, axis, settled)
    words = name_words(column)
    kin = [name for name in table.kept if name != column and axis_named(name) == axis]
    helpers = []
    if not np.nan_to_num(values % 1).any():
        for power, unit in enumerate(_FRACTIONS, 1):
            part = next((name for name in kin if re.search(unit, name_words(name))), None)
            if part is None:
                break
            helpers.append(part)
            values = values + np.copysign(np.nan_to_num(table.numbers(part)), values) / 60**power
    letters = _LETTERS[axis]
    for name in filter(is_hemisphere_name, table.kept):
        near = name in kin or (not axis_named(name) and not re.search("dir|ref", name_words(name)))
        if near and table.holds(name, f"(?i){'|'.join(_SIDES[axis])}"):
            negative = matches(as_text(table.cells(name)), f"(?i){_SIDES[axis][1]}")
            return np.where(negative, -np.abs(values), values), [*helpers, name]
    side = rf"(\b|lon|long|lat)({_SIDES[axis][1]}{'|o' * _o_is_west(column, axis)})\b"
    if re.search(side, words) and not re.search(rf"\b({_SIDES[axis][0]})\b", words) and not settled:
        if (values > 0).any() and (values < 0).any():
            log.warning(
                "%s names a hemisphere, but has both signs; they are taken as they stand. If all "
                "lie on one side, set data.hemisphere=%s.",
                *(column, letters[1]),
            )
        elif (values > 0).any():
            log.info("%s is read as degrees %s. If not, set data.hemisphere.", column, letters[1])
            values = -values
    return values, helpers


def _o_is_west(column: str, axis: str) -> bool:
    return axis == "x" and not re.search(r"\bla?e?nge|lengte", name_words(column))


def _degrees(cells: pa.Array, column: str, axis: str, settled: bool) -> Floats:
    plain = cells if is_number(cells) else try_cast(cells.cast(pa.large_string()), pa.float64())
    if plain is not None:
        return parse_numbers(plain)
    # No angle reaches a thousand, so its one mark is a decimal mark.
    text = pc.replace_substring(text_or_null(cells), ",", ".")
    refuse(
        matches(text, r"[-+]?\d+(\.\d{3}){2,}"),
        "has thousands separators, as when a spreadsheet loses the decimal mark. Export the "
        "coordinates again or, if they are projected, set data.crs",
    )
    spelled = matches(text, r".*\d.*") & ~matches(
        text, r"['=\"]*[-+\x{2212}\x{2013}]?[\d.]+([eE][-+]\d+)?\"?"
    )
    values = parse_numbers(pc.if_else(spelled, None, text), ".").copy()
    found = [_angle(cell) for cell in text.filter(spelled).to_pylist()]
    sides = {side for _, side in found}
    signs = {"": 1.0}
    for positive, negative in _SIDES.values():  # of either axis, as the two may be swapped
        signs |= dict.fromkeys(positive.split("|"), 1.0) | dict.fromkeys(negative.split("|"), -1.0)
    west = "e" in sides or ("w" not in sides and _o_is_west(column, axis))
    signs["o"] = -1.0 if west else 1.0
    if "o" in sides and not (
        settled or sides & {"e", "w"} or re.search(r"longitud(ine)?\b|nge", name_words(column))
    ):
        log.warning("O in %s is read as west. If it means east, set data.hemisphere=E.", column)
    values[spelled] = [
        -abs(size) if signs.get(side) == -1 else size if side in signs else np.inf
        for size, side in found
    ]
    refuse(np.isinf(values), "is not an angle. Correct or empty the cell")
    return values


def _angle(cell: str) -> tuple[float, str]:
    """Degrees and hemisphere of 34.05°N, W 118 14 37, -118:14:37 or 118W14; inf if unreadable."""
    angle = _ANGLE.fullmatch(re.sub("[\u2212\u2013]", "-", cell).removeprefix("'"))
    if angle is None:
        return np.inf, ""
    before, sign, degrees, between, minutes, seconds, after = (
        part or "" for part in angle.groups()
    )
    if (
        not minutes
        and (before or after)
        and (packed := re.fullmatch(r"(\d{2,3})(\d\d)(\d\d\.?\d*)", degrees))
    ):
        degrees, minutes, seconds = packed.groups()
    numbers = [float(part or 0) for part in (degrees, minutes, seconds)]
    if max(numbers[1:]) > 60 or (minutes and numbers[0] % 1) or (seconds and numbers[1] % 1):
        return np.inf, ""
    size = numbers[0] + numbers[1] / 60 + numbers[2] / 3600
    return -size if sign == "-" else size, (before + between + after).lower()
