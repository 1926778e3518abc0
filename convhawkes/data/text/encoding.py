"""The encoding of a text file."""

import codecs
import logging
import re
from contextlib import suppress
from pathlib import Path
from typing import IO

log = logging.getLogger(__name__)

_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_AS_WINDOWS = "convhawkes.cp1252"


def find_encoding(path: Path, given: str | None) -> str:
    with path.open("rb") as stream:
        head = stream.read(1024)
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return encoding
    if given and not head.startswith(codecs.BOM_UTF8):
        return given
    if declared := re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", head):
        with suppress(LookupError):
            if not (name := codecs.lookup(declared[1].decode()).name).startswith("utf"):
                return name
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    if b"\0" in head.partition(b"\n")[0]:
        raise ValueError("it is not text")
    return "utf-8-sig"


def open_text(path: Path, encoding: str, errors: str = _AS_WINDOWS) -> IO[str]:
    lenient = encoding == "utf-8-sig"
    return path.open(encoding=encoding, errors=errors if lenient else "strict", newline="")


def open_whole(path: Path, encoding: str) -> IO[str]:
    """Like `open_text`, but first scan the file, and warn if it is not in the assumed encoding."""
    try:
        with open_text(path, encoding, "strict") as text:
            while text.read(1 << 20):
                pass
    except UnicodeDecodeError:
        log.warning(
            "%s is not UTF-8; reading it as Windows-1252. If names look wrong, set data.encoding.",
            path.name,
        )
    return open_text(path, encoding)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Take bytes that are not UTF-8 as Windows-1252, so that a file may even mix the two."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)
