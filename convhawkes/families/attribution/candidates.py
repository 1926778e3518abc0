"""The nodes that each event may belong to, from a column of names."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from convhawkes.core.arrays import Bools, Ints
from convhawkes.core.settings.base import suggestion
from convhawkes.data.formats.tables import read_table
from convhawkes.data.text.values import name_key
from convhawkes.families.attribution.settings import AttributeSettings, CandidateSettings


def read_candidates(run: AttributeSettings, rows: Ints, nodes: Sequence[str]) -> Bools:
    """(rows, nodes): true where a row's cell names the node or one of its sides, or is empty."""
    settings = run.candidates
    data = run.data
    assert data.path is not None and settings.column is not None
    key = name_key(settings.column)
    table = read_table(data.path, "data.path", data, lambda name: name_key(name) == key, run.limits)
    column = table.column(settings.column, "candidates.column")
    codes, cells = table.labels(column)
    meanings = _meanings(nodes, settings.sides)
    used, first, inverse = np.unique(codes[rows], return_index=True, return_inverse=True)
    allowed = np.zeros((len(used), len(nodes)), bool)
    for line, code, row in zip(allowed, used, rows[first], strict=True):
        cell = cells[code] if code >= 0 else ""
        # A name may itself hold the separator.
        pieces = [cell] if cell in meanings else cell.split(settings.separator)
        names = [piece.strip() for piece in pieces if piece.strip()]
        line[:] = not names
        for name in names:
            if name not in meanings:
                raise table.error(column, row, _unmatched(name, meanings, settings))
            line[meanings[name]] = True
    return allowed[inverse]


def _meanings(nodes: Sequence[str], sides: str | None) -> dict[str, list[int]]:
    meanings = defaultdict(list)
    for index, node in enumerate(nodes):
        for name in (node, *(node.split(sides) if sides else ())):
            meanings[name.strip()].append(index)
    return dict(meanings)


def _unmatched(name: str, meanings: dict[str, list[int]], settings: CandidateSettings) -> str:
    remedy = f"Correct or empty the cell; names are set apart by '{settings.separator}'"
    if settings.sides is None:
        remedy += ". To name one side of a node, set candidates.sides"
    hint = suggestion(name, list(meanings))
    return f"names '{name[:60]}', which no known event belongs to.{hint} {remedy}"
