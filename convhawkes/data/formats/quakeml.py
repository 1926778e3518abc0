"""QuakeML: each event's preferred origin and magnitude."""

import re
from typing import IO
from xml.etree.ElementTree import Element, ParseError, iterparse

import pyarrow as pa

from convhawkes.core.settings.base import Limits
from convhawkes.data.formats.sheets import Sheet, typed_sheet

_ORIGIN = ("time", "latitude", "longitude", "depth")


def read_quakeml(text: IO[str], name: str, limits: Limits) -> Sheet:
    rows = []
    depth = 0
    try:
        for step, element in iterparse(text, ("start", "end")):
            depth += 1 if step == "start" else -1
            limits.check("nested_levels", depth, f"Flatten {name}")
            if step == "end" and element.tag.rpartition("}")[2] == "event":
                rows.append(_row(element))
                element.clear()
    except ParseError as error:
        raise ValueError(f"its XML is broken ({error})") from None
    if not rows:
        raise ValueError("it is XML without QuakeML events")
    return typed_sheet(pa.Table.from_pylist(rows))


def _row(event: Element) -> dict[str, str]:
    origin, magnitude = (_preferred(event, kind) for kind in ("origin", "magnitude"))
    row = {name: origin.findtext(f"{{*}}{name}/{{*}}value", "").strip() for name in _ORIGIN}
    if re.search(r"T[\d:.]+$", row["time"]):
        row["time"] += "Z"  # QuakeML's times are UTC
    return row | {
        "magnitude": magnitude.findtext("{*}mag/{*}value", ""),
        "magnitude_type": magnitude.findtext("{*}type", ""),
        "type": event.findtext("{*}type", ""),
        "event_id": event.get("publicID", ""),
    }


def _preferred(event: Element, kind: str) -> Element:
    chosen = event.findtext(f"{{*}}preferred{kind.title()}ID", "").strip()
    found = event.findall(f"{{*}}{kind}") or [Element(kind)]
    return next((element for element in found if element.get("publicID") == chosen), found[0])
