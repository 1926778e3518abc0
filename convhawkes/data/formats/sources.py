"""From paths to one sheet: which files they name, and what format each is in."""

import csv
import logging
import lzma
import re
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import shapely

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.data.formats.archives import ZIP, Expander
from convhawkes.data.formats.delimited import Delimited
from convhawkes.data.formats.json_records import read_json
from convhawkes.data.formats.parquet import read_parquet
from convhawkes.data.formats.quakeml import read_quakeml
from convhawkes.data.formats.r_data import read_r_data
from convhawkes.data.formats.sheets import Sheet, Wanted, join, typed_sheet
from convhawkes.data.formats.spaced import read_spaced
from convhawkes.data.formats.vectors import (
    VECTOR_SUFFIXES,
    existing_file,
    matching_files,
    read_features,
    split_part,
)
from convhawkes.data.formats.workbook import read_workbook
from convhawkes.data.formats.zmap import is_zmap, read_zmap
from convhawkes.data.text.encoding import find_encoding, open_text, open_whole

log = logging.getLogger(__name__)

_DAMAGE = (OSError, EOFError, ValueError, csv.Error, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_ALWAYS_VECTORS = tuple(suffix for suffix in VECTOR_SUFFIXES if suffix != ".json")
_OPENING = 4096  # bytes in which a format is recognised
_R_DATA = re.compile(rb"RD[AXB][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}")
_JSON = re.compile(r'\s*(\[\s*[\[\]{]|\{\s*["}])')
_GEOJSON = re.compile(r'"type"\s*:\s*"(Feature|Topology)|"geometryType"\s*:')
_XML = re.compile(r"\s*<(\?xml|!|(\w+:)?quakeml)")
_NOT_READ = {
    "in the Global CMT project's NDK format": rb"\A.*\n.*\nCENTROID: ",
    "an ISF or IMS1.0 bulletin": rb"(?m)^(DATA_TYPE (BULLETIN|EVENT)| +Date +Time +Err +RMS +Lat)",
    "in SEISAN's Nordic format": rb"\A \d{4} [ \d]{4} [ \d]{4} [ \d]\d\.\d.{59}1\r?\n",
    "a web page": rb"(?i)\A\s*<(!doctype html|html)",
    "a PDF": rb"\A%PDF-",
    "a NetCDF, HDF5 or MATLAB file": rb"\A(CDF[\x01\x02\x05]|\x89HDF|MATLAB \d)",
    "a Stata, SPSS or SAS file": rb"\A(<stata_dta>|\$FL[23]|HEADER RECORD\*|\0{12}\xc2\xea\x81)",
    "an Arrow or Feather file": rb"\A(ARROW1|FEA1)",
    "an SQLite or Access database": rb"\A(SQLite format 3|\x00\x01\x00\x00Standard (Jet|ACE))",
}
# An archive's data are the members that match the first of these patterns that matches any.
_MEMBERS = (r"\.[ct]sv(\.gz)?$", r"(?<!readme)\.(?!md$|pdf$|docx?$|html?$)\w+$", "")


def read_sheet(
    paths: Sequence[str], setting: str, encoding: str | None, wanted: Wanted, limits: Limits
) -> Sheet:
    sheets: dict[str, Sheet] = {}
    sources = dict.fromkeys(file for path in paths for file in matching_files(path, setting))
    with ExitStack() as cleanup:
        reader = _Reader(setting, encoding, wanted, limits, Expander(limits, cleanup))
        for source in sources:
            path, part = split_part(source)
            try:
                found = reader.sheets(existing_file(path, setting), part, 0)
            except (InputError, MemoryError):
                raise
            except UnicodeError as error:
                raise InputError(
                    f"{setting}={source} is in an unknown encoding. Name it with data.encoding, "
                    "such as cp1251 or shift_jis, or save the file as UTF-8."
                ) from error
            except _DAMAGE as error:
                raise InputError(
                    f"{setting}={source} cannot be read: {str(error).rstrip('.')}. Give a whole "
                    "text table, xlsx, Parquet, JSON, QuakeML, R or vector file."
                ) from error
            sheets |= {f"{source} ({n})" if n in sheets else n: sheet for n, sheet in found.items()}
    return join(sheets)


@dataclass(frozen=True)
class _Reader:
    setting: str
    encoding: str | None
    wanted: Wanted
    limits: Limits
    expander: Expander

    def sheets(self, path: Path, part: str | None, depth: int) -> dict[str, Sheet]:
        self.limits.check("nested_levels", depth, f"Unpack {path.name} first")
        with path.open("rb") as file:
            opening = file.read(_OPENING)
        magic = opening[:16]
        if expanded := self.expander.expanded(path, magic):
            return self.sheets(expanded, part, depth + 1)
        members = self.expander.members(path) if magic.startswith(ZIP) else []
        if magic.startswith(b"\xd0\xcf\x11\xe0") or "content.xml" in members:
            raise ValueError("it is an .xls or .ods workbook")
        if "xl/workbook.xml" in members:
            return read_workbook(path, part, self.setting, self.wanted)
        shapefile = any(name.lower().endswith(".shp") for name in members)
        if shapefile or path.name.lower().endswith(_ALWAYS_VECTORS):
            return {path.name: self._features(path, part)}
        if members:
            return self._archive(path, members, part, depth)
        if magic.startswith(b"PAR1"):
            return {path.name: read_parquet(path, self.wanted, self.limits)}
        if _R_DATA.match(magic):
            return {path.name: read_r_data(path, part, self.setting, self.wanted)}
        for name in (name for name, mark in _NOT_READ.items() if re.search(mark, opening)):
            raise ValueError(f"it is {name}, which is not read")
        return {path.name: self._text(path, part)}

    def _archive(
        self, path: Path, members: list[str], part: str | None, depth: int
    ) -> dict[str, Sheet]:
        kinds = ([name for name in members if re.search(kind, name.lower())] for kind in _MEMBERS)
        chosen = [part] if part in members else next(filter(None, kinds))
        sheets: dict[str, Sheet] = {}
        for member in chosen:
            file = self.expander.member(path, member)
            found = self.sheets(file, None if part in members else part, depth + 1)
            sheets |= {member.removesuffix(file.name) + n: sheet for n, sheet in found.items()}
        first, *others = sheets.values()
        if not all(map(first.is_like, others)) or (part and part not in members and others):
            raise InputError(
                f"{path.name} holds {len(sheets)} tables ({', '.join(chosen[:5])}). Only like ones "
                f"are joined: name one, as in {self.setting}={path.name}:{chosen[0]}."
            )
        if not part and (rest := [name for name in members if name not in chosen]):
            log.info("Passed over in %s: %s.", path.name, ", ".join(rest[:8]))
        return sheets

    def _features(self, path: Path, layer: str | None) -> Sheet:
        features = read_features(f"{path}:{layer}" if layer else path, self.setting)
        shapes = pa.array(shapely.to_wkb(features.shapes), pa.large_binary())
        fields = features.fields.append_column("geometry", shapes)
        return typed_sheet(fields, self.wanted, features.crs)

    def _text(self, path: Path, part: str | None) -> Sheet:
        encoding = find_encoding(path, self.encoding)
        with open_text(path, encoding) as text:
            head = text.read(1 << 16)
        if _JSON.match(head) and _GEOJSON.search(head):
            return self._features(path, part)
        if _JSON.match(head):
            with open_whole(path, encoding) as text:
                return read_json(text.read(), path.name, self.limits, self.wanted)
        if _XML.match(head):
            with open_text(path, encoding) as text:
                text.read(len(head) - len(head.lstrip()))
                return read_quakeml(text, path.name, self.limits)
        if is_zmap(head.splitlines()[:50]):
            with open_text(path, encoding) as text:
                return read_zmap(text, path.name)
        likeliest, *others = Delimited.sniff(path, encoding)
        try:
            if not likeliest.is_delimited and " " in head:
                with open_whole(path, encoding) as text:
                    if spaced := read_spaced(list(text), path.name, self.wanted):
                        return spaced
            return likeliest.read(self.wanted)
        except (InputError, csv.Error):
            for dialect in others:
                with suppress(InputError, csv.Error):
                    sheet = dialect.read(self.wanted)
                    log.info("%s is read with %r between its cells.", path.name, dialect.separator)
                    return sheet
            raise
