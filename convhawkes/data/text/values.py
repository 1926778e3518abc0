"""Columns of cells as text and as numbers, however they are spelled."""

import re
import unicodedata
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from convhawkes.core.arrays import Bools, Floats

# What people and programs write for "no value", in lower case.
MISSING = (
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "(null)", "none"),
    *("unknown", "\\n", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "."),
)
# Cells that are a date or a time of day, whatever their column is called.
DATE = (
    r"(?:[A-Za-z]+,? )?(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}"
    r"|\d\d?[- ][A-Za-zÀ-ÿ]{3,}[- ]\d{2,4}|[A-Za-z]{3,} \d\d?, \d{4})(?:[ T,].*)?"
)
CLOCK = r"(?:[01]?\d|2[0-4])[:h] ?\d\d?(?:: ?\d\d?(?:[.,]\d+)?)? ?(?:[AaPp]\.?[Mm]\.?|Z)?"
# A cell with a full-width digit, and no letter but those of dates, compass points and exponents.
_NO_WORD = (
    r"[\PL年月日時时分秒民國国令和平成昭午前後上下TZNSEWe\x{FF25}\x{FF2E}\x{FF33}\x{FF34}\x{FF37}]*"
)
_FULL_WIDTH = rf"^{_NO_WORD}[\x{{FF10}}-\x{{FF19}}]{_NO_WORD}$"


class CellError(Exception):
    """A cell that cannot be read. `Table.reading` adds its file, row and column."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position
        self.problem = problem


def refuse(bad: Bools, problem: str) -> None:
    if bad.any():
        raise CellError(int(bad.argmax()), problem)


@lru_cache(1 << 16)
def name_key(name: str) -> str:
    """A name without its case, accents, spaces, punctuation and a closing (dd/mm/yyyy)."""
    key = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())
    return re.sub(r"(?<=.)(ddmm(yy)+|mmdd(yy)+|(yy)+mmdd|utc)$", "", key)


@lru_cache(1 << 16)
def name_words(name: str) -> str:
    """A name as plain words: Lon_W gives "lon w", and reportDate "report date"."""
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold()))


def label_key(label: str) -> str:
    """A key that is equal for spellings of one label: Centro, CENTRO and centro., or 7 and 7.0."""
    key = " ".join(unicodedata.normalize("NFKC", label).split())
    # In short codes and in ones with digits, case may be all the difference.
    if len(key) > 3 and not any(map(str.isdigit, key)):
        return key.casefold().removesuffix(".")
    return re.sub(r"^(\d+)\.0+$", r"\1", key)


def is_number(cells: pa.Array) -> bool:
    kind = cells.type
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def as_text(cells: pa.Array) -> pa.Array:
    """Trimmed text, with "" for null. Full-width numbers and dates become ordinary ones."""
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    text = pc.utf8_trim_whitespace(cells.cast(pa.large_string())).fill_null("")
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        return text
    return pc.if_else(
        pc.match_substring_regex(text, _FULL_WIDTH), pc.utf8_normalize(text, "NFKC"), text
    )


def text_or_null(cells: pa.Array) -> pa.Array:
    """Like `as_text`, but with null for every spelling of "no value"."""
    text = as_text(cells)
    return pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING, text.type)), None, text)


def sample(cells: pa.Array) -> pa.Array:
    """A few hundred filled cells from all over a column, as text."""
    some = text_or_null(cells[:: max(1, len(cells) // 500)]).drop_null()
    return some if len(some) else text_or_null(cells).drop_null()[:500]


def try_cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Convert with Arrow's fast cast; None unless every cell is empty or in standard spelling."""
    empty = pc.equal(text, "")
    text = pc.if_else(empty, None, text) if pc.any(empty).as_py() else text
    try:
        text[:100].cast(kind)  # failing on a whole column is slow
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None


def matches(text: pa.Array, pattern: str) -> Bools:
    found = pc.match_substring_regex(text, f"^(?:{pattern})$")
    return found.fill_null(False).to_numpy(zero_copy_only=False)


def mostly(text: pa.Array, pattern: str) -> bool:
    return len(text) > 0 and bool(matches(text, pattern).mean() > 0.9)


def holds_numbers(cells: pa.Array) -> bool:
    """Whether most cells are numbers in some spelling. Dates such as 1.2.2020 do not count."""
    if is_number(cells):
        return True
    some = sample(cells)
    numbers = matches(some, r"[-+]?[\d.,\pZ']*\d\.?(?:[eE][-+]?\d+)?")
    dotted_dates = matches(some, r"(?:\d\d?|\d{4})\. ?\d\d?\. ?\d+.*")
    return bool(2 * np.count_nonzero(numbers & ~dotted_dates) > len(some))


def parse_numbers(cells: pa.Array, decimal: str | None = None) -> Floats:
    """Numbers, NaN where missing. `decimal` is the mark to assume where 1,234 could be either."""
    if not is_number(cells):
        cells = cells.cast(pa.large_string())
        plain = try_cast(cells, pa.float64())
        grouped = decimal == "," and matches(cells, _spelling(",") + "|").all()
        cells = _spelled_numbers(cells, decimal) if plain is None or grouped else plain
    values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    refuse(np.isinf(values), "is not a finite number. Correct or empty the cell")
    return values


def decimal_mark(text: pa.Array) -> str | None:
    """The decimal mark, if some cells can be read only with it and none only with the other."""
    point = matches(text, _spelling("."))
    comma = matches(text, _spelling(","))
    shown = [mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()]
    return shown[0] if len(shown) == 1 else None


def _spelling(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    # Groups of two are the Indian style: 12,34,567.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"


def _spelled_numbers(cells: pa.Array, decimal: str | None) -> pa.Array:
    text = text_or_null(cells)
    for pattern, plain in (
        ("^[\N{MINUS SIGN}\N{EN DASH}]", "-"),
        (r"^'|^=\"|\"$|^[$€£]\s*|[\s\pZ]*[$€£]$", ""),  # a spreadsheet's guards, and currencies
        (r"[\pZ'\x{2019}](\d{3})", r"\1"),  # thousands set apart by spaces or apostrophes
    ):
        if pc.any(pc.match_substring_regex(text, pattern)).as_py():
            text = pc.replace_substring_regex(text, pattern, plain)
    empty = text.is_null().to_numpy(zero_copy_only=False)
    fits = {mark: matches(text, _spelling(mark)) | empty for mark in ".,"}
    refuse(~(fits["."] | fits[","]), "is not a number. Correct or empty the cell")
    possible = [mark for mark in fits if fits[mark].all()]
    if not possible:
        # 17,8 beside 4.5 leaves no doubt; 1.234 beside either does.
        if (matches(text, r"[+-]?\d*(?:[.,](?:\d\d?|\d{4,}))?|[+-]?0[.,]\d+") | empty).all():
            return pc.replace_substring(text, ",", ".").cast(pa.float64())
        refuse(
            ~max(fits.values(), key=np.count_nonzero),
            "uses points and commas unlike the rest of its column, as when a spreadsheet takes "
            "decimal marks for thousands separators. Export the column again as plain numbers",
        )
    if len(possible) == 2 and decimal is None:
        refuse(
            matches(text, ".*,.*"),
            "may have a decimal comma or a thousands separator. "
            "Set data.decimal=comma or data.decimal=point",
        )
    mark = decimal if decimal in possible else possible[0]
    text = pc.replace_substring(text, "," if mark == "." else ".", "")
    return pc.replace_substring(text, ",", ".").cast(pa.float64())
