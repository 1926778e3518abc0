"""R's .rds and .rda files."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from convhawkes.core.errors import InputError
from convhawkes.data.formats.sheets import Sheet, Wanted, frame_sheet


def is_r_data(magic: bytes) -> bool:
    return bool(re.match(rb"RD[AXB][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}", magic))


def read_r_data(path: Path, name: str | None, setting: str, wanted: Wanted) -> Sheet:
    """The data frame of that name, or the only one."""
    import rdata  # slow to import

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, attributes: pd.to_datetime(_numbers(days), unit="D"),
        "POSIXct": _instants,
        "hms": lambda seconds, attributes: pd.to_datetime(_numbers(seconds), unit="s").strftime(
            "%X"
        ),
    }
    with path.open("rb") as file:
        extension = ".rda" if file.read(2) == b"RD" else ".rds"
    try:
        with warnings.catch_warnings(action="ignore"):  # about classes, such as a tibble's
            content = rdata.conversion.convert(
                rdata.parser.parse_file(path, extension=extension), classes
            )
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can raise nearly any kind
        raise ValueError(f"its R data is damaged or of an unknown kind ({error!r:.80})") from error
    objects = content if isinstance(content, dict) else {path.stem: content}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise InputError(f"{path.name} holds no data frame. Save one, made with as.data.frame().")
    if name not in frames and (name or len(frames) > 1):
        raise InputError(
            f"{path.name} holds the data frames {', '.join(frames)}. "
            f"Choose one, as in {setting}={path.name}:{next(iter(frames))}."
        )
    sheet = frame_sheet(frames[name or next(iter(frames))], wanted)
    return replace(sheet, lines=sheet.lines + 1)


def _numbers(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _instants(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(attributes.get("tzone", [""])[0])
    return pd.to_datetime(np.rint(_numbers(seconds) * 1e6), unit="us", utc=True).tz_convert(
        zone or "UTC"
    )
