"""Excel workbooks."""

import logging
import warnings
from pathlib import Path

from convhawkes.core.errors import InputError
from convhawkes.data.formats.headers import SAMPLE_ROWS, find_header, rows_sheet
from convhawkes.data.formats.sheets import Sheet, Wanted, cell_text
from convhawkes.data.formats.zmap import is_zmap, read_zmap

log = logging.getLogger(__name__)


def read_workbook(path: Path, name: str | None, setting: str, wanted: Wanted) -> dict[str, Sheet]:
    """Read the named sheet, or else the longest one and all that have similar columns."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        titles = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if name is not None and name not in book.sheetnames:
            raise InputError(f"{path.name} has no sheet {name}. It has: {', '.join(titles)}.")
        sheets = {}
        for title in [name] if name else titles:
            book[title].reset_dimensions()  # some programs write wrong ones
            sheets[title] = [[cell_text(cell) for cell in row] for row in book[title].values]
    # Cover sheets and notes are small beside the data.
    longest = max(sheets, key=lambda title: sum(any(row[1:]) for row in sheets[title]))
    if is_zmap(map("\t".join, sheets[longest][:SAMPLE_ROWS])):
        read = {longest: read_zmap(map("\t".join, sheets[longest]), path.name)}
    else:
        read = {
            title: rows_sheet(rows, f"{path.name}:{title}", wanted)
            for title, rows in sheets.items()
            if title == longest or find_header(rows[:SAMPLE_ROWS]) is not None
        }
    like = [
        title for title, sheet in read.items() if title == longest or sheet.is_like(read[longest])
    ]
    if others := [title for title in sheets if title not in like and any(map(any, sheets[title]))]:
        log.warning(
            "Reading the sheet %s, and not %s. For another, use %s=FILE:SHEET.",
            *(", ".join(like), ", ".join(others), setting),
        )
    return {f"{path.name}:{title}": read[title] for title in like}
