"""Covariates by time, or by time and district. A value holds until the next one."""

import logging
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import DataSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.columns.times import read_times
from convhawkes.data.formats.tables import Source, Table, read_table
from convhawkes.data.records.catalogue import UNKNOWN_NODE
from convhawkes.data.regions.node_tables import match_names
from convhawkes.families.district.data.read_districts import DISTRICT_COLUMNS, Districts
from convhawkes.families.district.settings import DistrictSettings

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


def read_covariates(source: Source, settings: TrainSettings, found: Districts) -> CovariateSeries:
    """Read `model.covariates.path`, or else `source`. Rows in one bin are averaged."""
    assert isinstance(settings.model, DistrictSettings)
    wanted = settings.model.covariates
    names = found.names
    bins = found.counts.bins
    if not wanted.columns:
        return CovariateSeries(np.array([-np.inf]), np.zeros((1, len(names), 0)))
    data = settings.data
    table = read_table(wanted.path or source, "model.covariates.path", data, limits=settings.limits)
    if wanted.path is not None:
        data = _for_separate_file(table, data)
    t, clock = read_times(table, data)
    if clock.dated != bins.clock.dated:
        raise InputError(f"{table.name} and the counts must both have dates, or both numbers.")
    columns = [table.column(name, "model.covariates.columns") for name in wanted.columns]
    node = table.find(*filter(None, [data.columns.node]), *DISTRICT_COLUMNS)
    district = np.zeros(len(table), np.int64)  # without a column of them, one for all
    if node is not None:
        codes, labels = table.labels(node)
        district = np.r_[match_names(labels, names), UNKNOWN_NODE][codes]
    rows = pd.DataFrame(np.stack([table.numbers(column) for column in columns], 1))
    rows["district"], rows["bin"] = district, bins.index(np.nan_to_num(t))
    chosen = table.matching(data.where)
    usable = chosen & ~np.isnan(t) & (district != UNKNOWN_NODE)
    if unusable := int((chosen & ~usable).sum()):
        log.warning(
            "%s: %d rows of covariates lack a time or a known district.", table.name, unusable
        )

    pairs = pd.MultiIndex.from_product([range(len(columns)), range(len(names) if node else 1)])
    means = rows[usable].groupby(["bin", "district"]).mean()
    wide = means.unstack().reindex(columns=pairs).ffill()  # bins by (covariate, district)
    first = found.counts.splits[0]
    opening = wide.loc[:first].notna().any()
    if not opening.all():
        column, lacking = opening.idxmin()
        whose = f" for {names[lacking]}" if node else ""
        raise InputError(
            f"{table.name}, column {columns[column]} has no value{whose} "
            f"by {bins.label(first)}, the first bin of training. Add one, or move data.start."
        )
    values = wide.bfill().to_numpy().reshape(len(wide), len(columns), -1).transpose(0, 2, 1)
    values = np.broadcast_to(values, (len(wide), len(names), len(columns))).copy()
    log.info("Covariates keep their last values after %s.", bins.label(wide.index[-1]))
    return CovariateSeries(bins.start(wide.index.to_numpy()), values)


def _for_separate_file(table: Table, data: DataSettings) -> DataSettings:
    """Settings for a covariates file: no `where`, and the counts' time columns only if present."""
    columns = data.columns
    if not all(map(table.find, columns.time or [])):
        columns = columns.model_copy(update={"time": None})
    return data.model_copy(update={"where": None, "columns": columns})
