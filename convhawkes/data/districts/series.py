"""Values by time, by district or by both. A value holds until the next one."""

import logging
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import Columns, DataSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.columns.count_columns import read_counts
from convhawkes.data.columns.time_columns import usual_time_columns
from convhawkes.data.columns.times import read_times
from convhawkes.data.districts.read_districts import DISTRICT_COLUMNS
from convhawkes.data.formats.tables import Table, read_table
from convhawkes.data.records.catalogue import UNKNOWN_NODE
from convhawkes.data.records.counts import Bins, Counts
from convhawkes.data.regions.node_tables import naming_column, nodes_in
from convhawkes.data.text.values import name_key

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CovariateSeries:
    starts: Floats  # (K,) of the bins that have a row
    values: Floats  # (K, districts, covariates)

    def at(self, edges: Floats) -> Floats:
        """(bins, districts, covariates). The first values also hold before their bin."""
        middles = (edges[:-1] + edges[1:]) / 2
        return self.values[(np.searchsorted(self.starts, middles) - 1).clip(0)]

    def before(self, time: float) -> Self:
        known = self.starts < time
        return replace(self, starts=self.starts[known], values=self.values[known])


def read_series(
    table: Table,
    columns: dict[str, Floats],
    names: tuple[str, ...],
    counts: Counts,
    data: DataSettings,
    separate: bool = True,
) -> CovariateSeries:
    """Arrange some of its columns by the districts `names` and the bins of `counts`.

    Rows in a bin are averaged. Unless the table is `separate`, `data.where` filters it.
    """
    bins = counts.bins
    chosen = table.matching(None if separate else data.where)
    index = bins_of_rows(table, data, bins)
    node = table.find(*filter(None, [data.columns.node]), *DISTRICT_COLUMNS)
    if index is None:
        node = naming_column(table, names, [name for name in table.kept if name not in columns])
    if index is None and node is None:
        raise InputError(
            f"{table.name} has no column of times, and none that names the districts "
            f"({', '.join(names[:8])}). Add one."
        )
    district = np.zeros(len(table), np.int64) if node is None else nodes_in(table, node, names)
    rows = pd.DataFrame(np.stack(list(columns.values()), 1))
    rows["district"], rows["bin"] = district, counts.splits[0] if index is None else index
    usable = chosen & rows["bin"].notna().to_numpy() & (district != UNKNOWN_NODE)
    if unusable := int((chosen & ~usable).sum()):
        log.warning("%s: %d rows lack a time or a known district.", table.name, unusable)

    pairs = pd.MultiIndex.from_product([range(len(columns)), range(len(names) if node else 1)])
    means = rows[usable].groupby(["bin", "district"]).mean()
    wide = means.unstack().reindex(columns=pairs).ffill()  # bins by (covariate, district)
    first = counts.splits[0]
    opening = wide.loc[:first].notna().any()
    if not opening.all():
        column, lacking = opening.idxmin()
        whose = f" for {names[lacking]}" if node else ""
        raise InputError(
            f"{table.name}, column {list(columns)[column]} has no value{whose} "
            f"by {bins.label(first)}, the first bin of training. Add one, or move data.start."
        )
    values = wide.bfill().to_numpy().reshape(len(wide), len(columns), -1).transpose(0, 2, 1)
    values = np.broadcast_to(values, (len(wide), len(names), len(columns))).copy()
    starts = bins.start(wide.index.to_numpy(np.int64))
    if index is not None:
        log.info("%s: the last values hold after %s.", table.name, bins.clock.label(starts[-1]))
    return CovariateSeries(starts, values)


def read_known(
    path: str, quantity: str, names: tuple[str, ...], counts: Counts, settings: TrainSettings
) -> CovariateSeries:
    """The column of a file whose name holds `quantity`: a population, or chances of detection."""
    setting = f"model.{quantity}"
    table = read_table(path, setting, settings.data, limits=settings.limits)
    alike = (name for name in table.kept if quantity[:3] in name_key(name))
    if (column := table.find(quantity) or next(alike, None)) is None:
        raise InputError(
            f"{setting}={path} has the columns {', '.join(table.columns[:20])}. "
            f"Name one of them {quantity}."
        )
    values = read_counts(table, column) if quantity == "population" else table.numbers(column)
    table.refuse(column, values <= 0, "is not above 0")
    table.refuse(column, (values > 1) & (quantity == "detection"), "is no probability")
    separate = path != settings.data.path
    return read_series(table, {column: values}, names, counts, settings.data, separate)


def bins_of_rows(table: Table, data: DataSettings, bins: Bins) -> Floats | None:
    """Each row's bin, NaN if its time is empty; None for a table without times."""
    if not (named := data.columns.time) or not all(map(table.find, named)):
        try:
            named = usual_time_columns(table)
        except InputError:
            return None
    t, clock = read_times(table, data.model_copy(update={"columns": Columns(time=named)}))
    if clock.dated != bins.clock.dated:
        raise InputError(f"{table.name} and the counts must both have dates, or both numbers.")
    return np.where(np.isnan(t), np.nan, bins.index(np.nan_to_num(t)))
