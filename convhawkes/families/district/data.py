"""Everything that the district model is given: counts, perhaps smoothed, and covariates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.districts.count_tables import moving_average
from convhawkes.data.districts.read_districts import Districts, for_new_history, read_districts
from convhawkes.data.districts.series import CovariateSeries, read_series
from convhawkes.data.formats.tables import Source, read_table
from convhawkes.data.records.counts import Counts
from convhawkes.families.district.example import simulate_city
from convhawkes.families.district.settings import DistrictSettings

_LEAST_BINS = 3  # the fewest bins that training accepts


@dataclass(frozen=True)
class DistrictHistory(Districts):
    covariates: CovariateSeries

    @classmethod
    def read(cls, settings: TrainSettings, table: pd.DataFrame | None) -> Self:
        """Read `table`, or else `data.path`, or else simulate the example city."""
        assert isinstance(settings.model, DistrictSettings)
        source: Source | None = settings.data.path if table is None else table
        if source is None:
            # Busy enough for the correlation that turns to show through the counts' noise.
            source = city = simulate_city(np.random.default_rng(0), mean_count=4000).table
            city.attrs["name"] = "simulated city"
        found = read_districts(source, settings, covariates=settings.model.covariates.columns)
        found = replace(found, counts=moving_average(found.counts, settings.model.moving_average))
        covariates = _read_covariates(source, settings, found)
        return cls(found.counts, found.names, found.areas, found.source, covariates)

    @property
    def observed(self) -> Ints:
        if not len(self.counts):
            raise InputError("This checkpoint was saved without its history. Add events=FILE.")
        return self.counts.values

    def with_gaps(self, counts: Counts | None = None) -> Floats:
        """The counts, or others of the same bins, with NaN for those that were not reported."""
        values = self.observed if counts is None else counts.values
        return np.where(self.counts.observed[: len(values)], values, np.nan)

    def replaced(self, source: Source, settings: TrainSettings) -> Self:
        """Replace the counts by `source`, laid out as the original file or a simulated table."""
        assert isinstance(settings.model, DistrictSettings)
        model = settings.model
        settings, simulated = for_new_history(source, settings)
        found = read_districts(source, settings, self, model.covariates.columns)
        found = replace(found, counts=moving_average(found.counts, model.moving_average))
        covariates = self.covariates
        if model.covariates.path is None and not simulated:
            covariates = _read_covariates(source, settings, found)
        return replace(self, counts=found.counts, source=found.source, covariates=covariates)

    def knowing_only(self, counts: Counts) -> Self:
        """The history as known when `counts` end: later covariates are dropped."""
        end = float(counts.bins.start(len(counts)))
        return replace(self, counts=counts, covariates=self.covariates.before(end))

    def without_counts(self) -> Self:
        return replace(self, counts=self.counts.emptied())

    def check_training(self, settings: DistrictSettings) -> None:
        first, last = self.counts.window("train")
        if last - first < _LEAST_BINS:
            raise InputError(
                f"Training needs {_LEAST_BINS} bins, and {self.source} gives {last - first}. "
                "Choose a shorter data.bin, or a later data.val_start."
            )
        spread = np.ptp(self.covariates.at(self.counts.bins.edges(first, last)), axis=(0, 1))
        if not spread.all():
            raise InputError(
                f"model.covariates.columns: {settings.covariates.columns[spread.argmin()]} never "
                f"changes before {self.counts.bins.label(last)}, where training ends. Leave it out."
            )


def _read_covariates(source: Source, settings: TrainSettings, found: Districts) -> CovariateSeries:
    """Read `model.covariates.path`, or else `source`."""
    assert isinstance(settings.model, DistrictSettings)
    wanted, data = settings.model.covariates, settings.data
    if not wanted.columns:
        return CovariateSeries(np.array([-np.inf]), np.zeros((1, len(found.names), 0)))
    table = read_table(wanted.path or source, "model.covariates.path", data, limits=settings.limits)
    names = (table.column(name, "model.covariates.columns") for name in wanted.columns)
    columns = {name: table.numbers(name) for name in names}
    return read_series(table, columns, found.names, found.counts, data, wanted.path is not None)
