"""The forecast that every family returns."""

import pkgutil
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.inference import PageSettings
from convhawkes.forecasting.requests import ForecastRequest
from convhawkes.forecasting.result.breakdown import Breakdown, with_place_names
from convhawkes.forecasting.result.by_area import forecast_areas
from convhawkes.forecasting.result.futures import Futures
from convhawkes.forecasting.result.hot_spots import find_hot_spots
from convhawkes.forecasting.stats.quantiles import summarise


@dataclass(frozen=True)
class Forecast:
    """Counts to come, from simulated futures. Each table has `mean`, the quantiles `q05`, ...,
    and `probability`, that of at least one event.

    Attributes:
        total: Those values for the whole region and horizon.
        table: A row for each pixel or cell, highest mean first; or for each node; or for each
            period and district.
        periods: A row for each period, over the whole region, with its `start` and `end`.
        warnings: What to know before relying on it.
        areas: A row for each polygon of `areas`, if any were given.
        maps: On a grid, the table's columns as (H, W) arrays, with row 0 southmost.
        districts: For a table of counts, a row for each over the whole horizon.
        capped_paths: For a point process, the futures that exploded and were cut off.
        by_type: If events have types, the forecast of each, from the same futures.
    """

    total: dict[str, float]
    table: pd.DataFrame
    periods: pd.DataFrame
    warnings: list[str]
    areas: pd.DataFrame | None
    maps: dict[str, Floats]
    districts: pd.DataFrame | None
    capped_paths: int | None
    by_type: dict[str, "Forecast"] = field(repr=False)

    request: ForecastRequest = field(repr=False)
    futures: Futures = field(repr=False)
    by_unit: pd.DataFrame = field(repr=False)  # over the whole horizon, indexed by unit
    by_area: Breakdown | None = field(repr=False)

    @classmethod
    def of(cls, futures: Futures, request: ForecastRequest) -> Self:
        areas = None
        if request.areas is not None:
            futures, areas = forecast_areas(futures, request)
        units, draws, means = futures.units, futures.draws, np.nan_to_num(futures.means)

        def summary(group: Ints, mean: Floats) -> dict[str, np.ndarray]:
            return summarise(draws.by(group, mean.size), request.quantiles, mean.ravel())

        total = summary(np.zeros_like(draws.unit), np.array(means.sum()))
        times = futures.clock.times(futures.edges)
        periods = pd.DataFrame({"start": times[:-1], "end": times[1:]})
        columns = summary(draws.unit, futures.means.sum(0))
        rows = np.flatnonzero(np.isfinite(columns["mean"]))
        maps = {}
        if units.grid is not None:
            rows = rows[np.argsort(-columns["mean"][rows], kind="stable")]
            outside = columns["mean"] * 0  # NaN there
            maps = {name: (c + outside).reshape(units.grid.shape) for name, c in columns.items()}
        names = pd.DataFrame(units.describe(rows), rows)
        by_unit = names.assign(**{name: column[rows] for name, column in columns.items()})
        table, districts = by_unit.reset_index(drop=True), None
        if futures.long_table:
            by_both = summarise(
                draws.by_period_and_unit(*means.shape), request.quantiles, means.ravel()
            )
            table, districts = periods.merge(names, how="cross").assign(**by_both), table
        return cls(
            {name: float(column[0]) for name, column in total.items()},
            table,
            periods.assign(**summary(draws.period, means.sum(1))),
            futures.warnings,
            None if areas is None else areas.table.reset_index(drop=True),
            maps,
            districts,
            futures.capped_paths,
            {name: cls.of(own, request) for name, own in futures.by_type.items()},
            request,
            futures,
            by_unit,
            areas,
        )

    @cached_property
    def types(self) -> pd.DataFrame | None:
        """If events have types, a row for each over the whole region and horizon."""
        rows = [
            {"type": name, **own.total, **own.futures.recent_total()}
            for name, own in self.by_type.items()
        ]
        return pd.DataFrame(rows) if rows else None

    @cached_property
    def draws(self) -> pd.DataFrame:
        """The simulated counts above 0, with the columns `path`, `period`, `unit` and `count`.

        `period` is a row of `periods`. `unit` is a name, or on a grid an index into a flattened
        array of `maps`.
        """
        draws, names = self.futures.draws, self.futures.units.names
        index = ["path", "period", "unit"]
        table = pd.DataFrame({name: getattr(draws, name) for name in (*index, "count")})
        table = table.astype(np.int64).groupby(index, as_index=False).sum()
        return table.assign(unit=np.array(names, object)[table["unit"]]) if names else table

    def write(self, folder: str | Path, **page: Any) -> None:
        """Write the files of `convhawkes forecast`.

        Args:
            folder: Made if need be. Files of the same names are replaced.
            **page: The command's `title`, `noun`, `hub`, `show_events` and `tiles`.
        """
        settings = PageSettings.parse(page)
        folder = Path(folder).expanduser()
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another.") from error
        outputs = import_module("convhawkes.forecasting.outputs")
        for writer in pkgutil.iter_modules(outputs.__path__, f"{outputs.__name__}."):
            import_module(writer.name).write(self, folder, settings)

    @cached_property
    def breakdowns(self) -> list[Breakdown]:
        """What the files show: the model's own units beside their past counts, then any areas."""
        units, recent = self.futures.units, self.futures.recent
        past = pd.DataFrame(recent.by_group(recent.unit, len(units)))
        by_unit = Breakdown.of(units, self.by_unit.join(past))
        if units.grid is not None:
            by_unit = with_place_names(by_unit, self.by_area)
        return [by_unit] if self.by_area is None else [by_unit, self.by_area]

    @cached_property
    def hot_spots(self) -> tuple[Breakdown, pd.Series]:
        """On a grid: the clusters, and by pixel the rank of its cluster."""
        return find_hot_spots(self.futures, self.breakdowns[0], list(self.request.quantiles))

    @property
    def rankings(self) -> list[Breakdown]:
        """The `breakdowns` as they are listed: pixels give way to hot spots."""
        return [self.hot_spots[0] if each.units.grid else each for each in self.breakdowns]
