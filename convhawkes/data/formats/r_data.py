"""R's .rds and .rda files."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from convhawkes.core.errors import InputError
from convhawkes.data.formats.sheets import Sheet, Wanted, frame_sheet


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
        with warnings.catch_warnings(action="ignore"), _raw_vectors_as_null():  # tibbles warn
            content = rdata.conversion.convert(
                rdata.parser.parse_file(path, extension=extension), classes
            )
    except MemoryError:
        raise
    except NotImplementedError as error:
        raise ValueError(
            f"it holds an R object that is not read ({error}); save the data frame alone"
        ) from error
    except Exception as error:  # a damaged file can raise nearly any kind
        raise ValueError(f"its R data is damaged or of an unknown kind ({error!r:.80})") from error
    frames = dict(_frames(content, "" if isinstance(content, dict) else path.stem))
    if not frames:
        raise InputError(f"{path.name} holds no data frame. Save one, made with as.data.frame().")
    if name not in frames and (name or len(frames) > 1):
        raise InputError(
            f"{path.name} holds the data frames {', '.join(frames)}. "
            f"Choose one, as in {setting}={path.name}:{next(iter(frames))}."
        )
    sheet = frame_sheet(frames[name or next(iter(frames))], wanted)
    return replace(sheet, lines=sheet.lines + 1)


def _frames(content: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """The data frames in an object, with those in named lists named as in R: `list$frame`."""
    if isinstance(content, pd.DataFrame):
        yield name, content
    for key, item in content.items() if isinstance(content, dict) else ():
        yield from _frames(item, f"{name}${key}" if name else str(key))


def _raw_vectors_as_null() -> AbstractContextManager[Any]:
    """rdata has no reader for raw vectors, such as a stored hash. This one passes over them."""
    from rdata.parser._parser import RObject, RObjectType, parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    usual = ParserXDR.parse_R_object

    def parse(parser: Any, *lists: Any, **options: Any) -> Any:
        flags = parser.file.read(4)
        if flags[3:] != bytes([RObjectType.RAW.value]) or options or len(lists) > 2:
            parser.file.seek(-len(flags), os.SEEK_CUR)
            return usual(parser, *lists, **options)
        parser.file.seek(parser.parse_int(), os.SEEK_CUR)
        if parse_r_object_info(int.from_bytes(flags)).attributes:
            parser.parse_R_object(*lists)
        return RObject(parse_r_object_info(RObjectType.NILVALUE.value), None, None)

    return patch.object(ParserXDR, "parse_R_object", parse)


def _numbers(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _instants(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(attributes.get("tzone", [""])[0])
    return pd.to_datetime(np.rint(_numbers(seconds) * 1e6), unit="us", utc=True).tz_convert(
        zone or "UTC"
    )
