"""The type and the features of each event: read from their columns, with rare labels pooled."""

import logging
from dataclasses import replace

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.data import Columns
from convhawkes.data.formats.tables import Table
from convhawkes.data.records.catalogue import Description, Events
from convhawkes.data.text.values import MISSING, holds_numbers, label_key

log = logging.getLogger(__name__)

OTHER = "other"
_FEWEST_EVENTS = 10  # of a label that is not pooled
_MOST_LABELS = 40
_NAMED = 10  # labels in a message


def read_descriptions(
    table: Table, columns: Columns, events: Events, like: tuple[Description, ...] = ()
) -> tuple[Events, tuple[Description, ...]]:
    """The events with their types and features. Those `like` give the labels of a fitted model."""
    settings = [("type", columns.type)] if columns.type else []
    settings += [("features", name) for name in dict.fromkeys(columns.features or ())]
    described, values = [], []
    for k, (role, name) in enumerate(settings):
        column = table.column(name, f"data.columns.{role}")
        known = like[k] if like else None
        if known:
            labelled = bool(known.labels)
        else:
            labelled = role == "type" or not holds_numbers(table.cells(column))
        if labelled:
            numbers, description = _coded(table, column, events, known)
        else:
            numbers, description = table.numbers(column)[events.row], Description(column)
        if missing := np.count_nonzero(np.isnan(numbers)):
            log.warning("%s events have no known %s. They are kept.", f"{missing:,}", column)
        described.append(known or replace(description, is_type=role == "type"))
        values.append(numbers)
    if columns.type:
        events = replace(events, type=np.nan_to_num(values.pop(0), nan=-1).astype(np.int64))
    return replace(events, features=np.stack(values, 1)) if values else events, tuple(described)


def _coded(
    table: Table, column: str, events: Events, known: Description | None
) -> tuple[Floats, Description]:
    """Each event's index among the labels; NaN if it has none, or one that is not `known`."""
    codes, names = table.labels(column)
    codes = codes[events.row]
    counts = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
    found = {name: n for name, n in zip(names, counts, strict=True) if n}
    found = {name: n for name, n in found.items() if name.lower() not in MISSING}
    description = known or _pooled(column, found)
    index = {label_key(name): k for k, name in enumerate(description.labels)}
    index |= {label_key(name): len(description.labels) - 1 for name in description.pooled}
    if new := [name for name in found if label_key(name) not in index]:
        log.warning("The model has not seen these in %s: %s.", column, ", ".join(new[:_NAMED]))
    positions = [index.get(label_key(name), np.nan) for name in names]
    return np.array([*positions, np.nan])[codes], description


def _pooled(column: str, counts: dict[str, int]) -> Description:
    """The commonest label first, and the rare ones last, as one."""
    names = sorted(counts, key=lambda name: -counts[name])
    kept = [name for name in names[:_MOST_LABELS] if counts[name] >= _FEWEST_EVENTS]
    if len(names) - len(kept) < 2:
        return Description(column, tuple(names) or (OTHER,))
    kept = [name for name in kept if label_key(name) != label_key(OTHER)]
    rare = [name for name in names if name not in kept]
    log.warning(
        "Rare labels of %s are pooled as '%s': %s.", column, OTHER, ", ".join(rare[:_NAMED])
    )
    return Description(column, (*kept, OTHER), tuple(rare))
