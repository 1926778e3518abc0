"""A forecast's table by unit or by area, as its files, picture and page show it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats
from convhawkes.data.records.projection import is_geographic
from convhawkes.data.regions.overlaps import points_within
from convhawkes.forecasting.result.units import Units
from convhawkes.plots.context import Context
from convhawkes.plots.shades import COOL, HEAT, Shades
from convhawkes.plots.words import number, percent, significant

LAYERS = {"mean": "Expected {}", "probability": "Chance of any", "change": "Change from usual"}
_MEAN_DIGITS = 6  # so that the means add up to the total
_DIGITS = 4


@dataclass(frozen=True)
class Breakdown:
    """A table indexed by unit, with the highest mean first."""

    units: Units
    table: pd.DataFrame  # mean, quantiles, probability, recent, usual and change

    @classmethod
    def of(cls, units: Units, table: pd.DataFrame) -> "Breakdown":
        table = table.assign(change=table["mean"] - table["usual"])
        return cls(units, table.sort_values("mean", ascending=False, kind="stable"))

    @property
    def listed(self) -> str:
        """What a row of a ranking is called."""
        return "hot spot" if self.units.grid else self.units.noun

    def labels(self, rows: int | None = None) -> list[str]:
        """The names of the first rows: a unit's own, or the town and area of a pixel."""
        table = self.table.iloc[:rows]
        if self.units.grid is None:
            return [(self.units.titles or self.units.names)[unit] for unit in table.index]
        if "area" not in table:
            return table["place"].tolist()
        pairs = zip(table["place"].tolist(), table["area"].tolist(), strict=True)
        return [place if area in ("", place) else f"{place} ({area})" for place, area in pairs]

    def shown(self, rows: int) -> pd.DataFrame:
        """The first rows as text, by heading, without a column that never differs."""
        table = self.table.head(rows)
        ends = zip(table["q05"], table["q95"], strict=True)
        columns = {
            "Expected": [number(mean, 2) for mean in table["mean"]],
            "90% interval": [f"{low:,.0f} to {high:,.0f}" for low, high in ends],
            "Chance of any": list(map(percent, table["probability"])),
            **{name.title(): [number(n, 2) for n in table[name]] for name in ("recent", "usual")},
        }
        text = pd.DataFrame(columns, self.labels(rows)).where(
            table[["mean"] * 5].notna().to_numpy()
        )
        telling = (text.nunique() > 1) | (len(text) == 1) | (np.arange(5) < 2)
        return text.loc[:, telling].fillna("")

    def shades(self, column: str) -> Shades:
        values = self.table[column].to_numpy(np.float64)
        if column == "change":
            return Shades.of_changes(values, self.table["mean"].to_numpy(np.float64))
        shades = Shades.of_peaks if self.units.grid else Shades.of_amounts
        return shades(values, COOL if column == "probability" else HEAT)

    def values(self, column: str) -> Floats:
        """A column for every unit, in the units' order; NaN for those without a row."""
        return self.table[column].reindex(range(len(self.units))).to_numpy(np.float64)


def tidied(table: pd.DataFrame) -> pd.DataFrame:
    """Round a table for its file: to significant digits, and counts to whole numbers."""
    table = table.copy()
    for name, column in table.select_dtypes("float").items():
        if str(name).startswith("q") or (name == "recent" and not (column % 1).any()):
            table[name] = column.astype("Int64")
        elif name not in ("x", "y", "start", "end"):
            digits = _MEAN_DIGITS if name == "mean" else _DIGITS
            table[name] = significant(column.to_numpy(), digits)
    return table


def with_place_names(pixels: Breakdown, areas: Breakdown | None) -> Breakdown:
    """Add each pixel's `place` and the `area` that holds its centre; round x and y to a metre."""
    units = pixels.units
    assert units.grid is not None and units.projection is not None and units.box is not None
    if units.projection.plane_crs is None:
        decimals = max(3, 2 - int(np.floor(np.log10(min(units.grid.pixel_km)))))
    else:
        decimals = 5 if is_geographic(units.projection.crs) else 1
    table = pixels.table.round(dict.fromkeys("xy", decimals))
    centres = units.centres()[table.index]
    towns = Context.around(units.box, units.projection).towns
    if len(towns):
        table["place"] = towns.describe(centres, np.hypot(*units.grid.pixel_km) / 2, units.side_km)
    else:
        rough = table[["x", "y"]].round(decimals - 2).to_numpy().tolist()
        table["place"] = [f"x {x:.9g}, y {y:.9g}" for x, y in rough]
    if areas is not None:
        assert areas.units.shapes is not None
        reached = areas.table.dropna(subset="mean").index
        held = points_within(centres.T, areas.units.shapes[reached])
        names = np.full(len(table), "", object)
        names[held.row] = np.array(areas.units.names, object)[reached[held.col]]
        table["area"] = names
        if not len(towns):
            table["place"] = np.where(names == "", table["place"], names)
    return replace(pixels, table=table)
