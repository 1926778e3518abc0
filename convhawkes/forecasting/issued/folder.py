"""The files of a forecast. Nothing needs the model, and older folders lack only `reading`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.formats.tables import read_table
from convhawkes.data.regions.polygons import Polygons, read_polygons

COLUMNS = ["mean", "q05", "q95", "usual"]


@dataclass(frozen=True)
class Issued:
    folder: Path
    summary: dict[str, Any]  # forecast.json

    @classmethod
    def read(cls, folder: Path) -> Self:
        try:
            summary = json.loads((folder / "forecast.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            summary = None
        if not isinstance(summary, dict) or not {"total", "start", "end"} <= summary.keys():
            raise InputError(
                f"forecast={folder} has no readable forecast.json. Give a folder that "
                "`convhawkes forecast` wrote."
            )
        return cls(folder, summary)

    @property
    def reading(self) -> dict[str, Any]:
        return self.summary.get("reading", {})

    @property
    def noun(self) -> str | None:
        """What its named units are called; None for a grid."""
        return next((noun for noun in ("district", "node") if f"{noun}s" in self.summary), None)

    def data(self, given: DataSettings) -> DataSettings:
        """The settings that read its events: those of training, under any that the user gives."""
        stored, new = self.reading.get("data", {}), given.model_dump(exclude_defaults=True)
        columns = stored.get("columns", {}) | new.get("columns", {})
        return DataSettings.parse(stored | new | {"columns": columns}, "data")

    def named(self, key: str) -> pd.DataFrame:
        """The forecast of each district, node or type, by name. `key` is the plural."""
        table = pd.DataFrame.from_dict(self.summary[key], "index")
        return table.reindex(columns=COLUMNS).astype(float).assign(title=table.get("name"))

    def table(self, file: str) -> pd.DataFrame:
        """A file's numbers, indexed by its names if it has any."""
        table = read_table(self.folder / file, "forecast")
        wanted = [name for name in (*COLUMNS, "x", "y", "hot_spot") if name in table.columns]
        numbers = pd.DataFrame({name: table.numbers(name) for name in wanted})
        if "name" in table.columns:
            codes, labels = table.labels("name")
            numbers.index = pd.Index(labels)[codes]
        return numbers

    def polygons(self, file: str, name: str) -> Polygons | None:
        """None if the file is absent, or holds only the points of nodes."""
        path = self.folder / file
        if not path.exists() or 'Polygon"' not in path.read_text(encoding="utf-8"):
            return None
        return read_polygons(path, name, "forecast")
