"""Writing output files so that none is ever half written or silently lost."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from convhawkes.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# Text that a spreadsheet would run as a formula. Plain signed numbers are harmless.
_FORMULA = r"^(?![+-][\d.]+$)(?=[=+\-@\t\r])"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a sibling file to write; it takes the place of `path` only once it is whole."""
    draft = path.with_name(f".partial-{path.name}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Free some disk space, or choose another folder with out=DIR."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write strict JSON: arrays become lists, and non-finite numbers null."""
    write_text(path, json.dumps(_plain(content), indent=2, ensure_ascii=False) + "\n")


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table whose labels stay text in a spreadsheet, by a leading apostrophe if need be."""
    safe = table.copy(deep=False)
    for name, column in table.items():
        if column.dtype.kind == "O":
            codes, labels = column.factorize()
            text = labels.astype("string[python]").str.replace(_FORMULA, "'", regex=True)
            safe[name] = text.array.take(codes, allow_fill=True)
    safe.columns = safe.columns.astype("string[python]").str.replace(_FORMULA, "'", regex=True)
    with replacing(path) as draft:
        safe.to_csv(draft, index=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
