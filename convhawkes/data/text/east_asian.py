"""Dates as Chinese, Japanese and Korean records write them, respelled for the usual parser."""

import logging
import re

import pyarrow as pa

from convhawkes.data.text.values import as_text, matches, sample

log = logging.getLogger(__name__)

_MINGUO = 1911  # Taiwan's calendar counts 1912 as its year 1
_ERAS = {"民國": _MINGUO, "民国": _MINGUO, "令和": 2018, "平成": 1988, "昭和": 1925}
_ERA_YEAR = re.compile(
    rf"^(?:中華)?({'|'.join(_ERAS)})?\s*(\d{{1,3}}|元)(?=\s*年|[-/.]\d\d?[-/.]\d)"
)
_SHORT_YEAR = r"0?(1[0-4]\d|[5-9]\d)(年|[-/.]\d\d?[-/.]\d).*"  # 1961 to 2060, if in Minguo
_RESPELLINGS = (
    (r"[(\uff08]\w[)\uff09]|星期\w", " "),  # the weekday
    (r"(\d)\s*[年月년월]\s*(?=\d)", r"\1-"),
    (r"(\d)\s*[年月년월日일]\s*", r"\1 "),
    (r"(\d)\s*[時时點点시]\s*(?=\d)|(\d)\s*[分분]\s*(?=\d)", r"\1\2:"),
    (r"(\d)\s*[時时點点시]", r"\1:00"),
    (r"\s*[分분秒초]", ""),
    (r"(?:午前|上午|오전)\s*(\S+)", r"\1 AM"),
    (r"(?:午後|下午|오후)\s*(\S+)", r"\1 PM"),
)


def respelled(cells: pa.Array) -> pa.Array:
    """110年01月02日 08時43分 becomes 2021-01-02 08:43. Other columns are returned as they are."""
    some = sample(cells)
    minguo = matches(some, _SHORT_YEAR).all() and matches(some, r"\d{3}\D.*").any()
    if not (minguo or matches(some, r".*[\p{Han}\p{Hangul}].*").any()):
        return cells
    if minguo:
        log.info("Years are read in the Minguo calendar, in which 110 is 2021.")

    def year(found: re.Match[str]) -> str:
        before = _ERAS.get(found[1], _MINGUO * minguo)
        return str(before + int(found[2].replace("元", "1"))) if before else found[0]

    def respell(cell: str) -> str:
        cell = _ERA_YEAR.sub(year, cell)
        for pattern, plain in _RESPELLINGS:
            cell = re.sub(pattern, plain, cell)
        return " ".join(cell.split())

    encoded = as_text(cells).dictionary_encode()
    texts = pa.array(map(respell, encoded.dictionary.to_pylist()), pa.large_string())
    return texts.take(encoded.indices)
