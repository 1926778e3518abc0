"""Everything that the district model is given: counts, perhaps smoothed, and covariates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import DataSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.formats.tables import Source, read_table
from convhawkes.data.records.counts import Counts
from convhawkes.families.district.data.count_tables import moving_average
from convhawkes.families.district.data.covariate_tables import CovariateSeries, read_covariates
from convhawkes.families.district.data.read_districts import Districts, read_districts
from convhawkes.families.district.example import simulate_city
from convhawkes.families.district.settings import DistrictSettings

_LEAST_BINS = 3  # the fewest bins that training accepts
_TIMES = ("start", "end", "train_start", "val_start", "test_start")


@dataclass(frozen=True)
class DistrictHistory(Districts):
    covariates: CovariateSeries

    @classmethod
    def read(cls, settings: TrainSettings, table: pd.DataFrame | None) -> Self:
        """Read `table`, or else `data.path`, or else simulate the example city."""
        assert isinstance(settings.model, DistrictSettings)
        source: Source | None = settings.data.path if table is None else table
        name = None
        if source is None:
            # Busy enough for the correlation that turns to show through the counts' noise.
            source = simulate_city(np.random.default_rng(0), mean_count=4000).table
            name = "simulated city"
        found = read_districts(source, settings, name=name)
        found = replace(found, counts=moving_average(found.counts, settings.model.moving_average))
        covariates = read_covariates(source, settings, found)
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
        data = settings.data.model_copy(update=dict.fromkeys(_TIMES))
        columns = read_table(source, "events", data, lambda name: False, settings.limits).columns
        if simulated := columns[1:] == ["district", "count"] and columns[0].startswith("time"):
            data = DataSettings(timezone=data.timezone)
        model = settings.model
        settings = settings.model_copy(update={"data": data})
        found = read_districts(source, settings, known=self)
        new, old = moving_average(found.counts, model.moving_average), self.counts
        splits = new.bins.index(old.bins.start(old.splits)).clip(0, len(new))
        found = replace(found, counts=replace(new, splits=tuple(splits.tolist())))
        covariates = self.covariates
        if model.covariates.path is None and not simulated:
            covariates = read_covariates(source, settings, found)
        return replace(self, counts=found.counts, source=found.source, covariates=covariates)

    def knowing_only(self, counts: Counts) -> Self:
        """The history as known when `counts` end: later covariates are dropped."""
        end = float(counts.bins.start(len(counts)))
        return replace(self, counts=counts, covariates=self.covariates.before(end))

    def without_counts(self) -> Self:
        none = replace(self.counts, values=self.counts.values[:0], late=None, unobserved=None)
        return replace(self, counts=none)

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
