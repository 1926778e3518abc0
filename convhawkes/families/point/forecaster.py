"""What a fitted point process answers, in the terms of the user's file."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from pydantic import NonNegativeInt, PositiveInt

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.registry import register
from convhawkes.core.settings.base import Settings
from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.data.events.read_catalogue import event_table
from convhawkes.data.records.catalogue import SPLITS, Catalogue, Events
from convhawkes.data.regions.polygons import area_in_plane
from convhawkes.families.point.fit import PointFit
from convhawkes.families.point.process.history import InformationSet, Paths, SampleRequest
from convhawkes.families.point.sampling.area import Area
from convhawkes.families.point.sampling.catalogues import (
    CatalogueForecast,
    GriddedForecast,
    Simulator,
    gridded,
    next_events,
)
from convhawkes.families.point.sampling.rolled_forward import RolledForward
from convhawkes.families.point.surfaces.basis import box_edges
from convhawkes.forecasting import requests
from convhawkes.forecasting.result.by_area import forecast_with_areas
from convhawkes.forecasting.result.event_counts import Past, Tally
from convhawkes.forecasting.result.outlook import Outlook, Units
from convhawkes.forecasting.stats.quantiles import Forecast, named_levels, summarise_total
from convhawkes.kernels.backends.footprints import Edges

log = logging.getLogger(__name__)

_LEAST_HORIZON = 1000  # in steps of floating-point time


@dataclass(frozen=True)
class GridForecast(Forecast):
    maps: dict[str, Floats]  # the table's columns as (H, W) arrays, row 0 southmost
    capped_paths: int


class _NextEvents(Settings):
    draws: PositiveInt
    seed: NonNegativeInt


@register("family", "point")
class PointForecaster(PointFit):
    @torch.no_grad()
    def intensity(self, t: ArrayLike, x: ArrayLike, y: ArrayLike) -> Floats:
        """The conditional intensity, given the events before `t`.

        Args:
            t: Times, as the training file gives them.
            x: Places east, in its coordinates.
            y: Places north.

        Returns:
            Events per day per km², in the shape that the arguments broadcast to; 0 outside
            the region.
        """
        days, east, north = requests.days_and_places(self.catalogue.clock, t, x, y)
        points = Events.of(days.ravel(), *self.projection.to_km(east.ravel(), north.ravel()))
        points = points[np.isfinite(points.x + points.y)]
        points = points[self.grid.contains(points.x, points.y)]
        values = np.zeros(days.size)
        if len(points):
            parts = self.process(points.t[0], points.t[-1]).intensity(self.history, points)
            values[points.row] = parts.sum(1).cpu().numpy()
        elif days.size:
            log.warning("No point lies in the region. x is east and y north, as in the events.")
        return values.reshape(days.shape)

    @torch.no_grad()
    def expected_count(self, start: Any, end: Any, bounds: Any = None, region: Any = None) -> float:
        """The integral of `intensity`: no offspring of events that have yet to happen.

        Args:
            start: The period's beginning, as the training file gives times.
            end: Its end.
            bounds: (west, south, east, north) in the training file's coordinates.
            region: A polygon file or a shapely geometry, in place of `bounds`.

        Returns:
            The expected number of events.
        """
        times = requests.period(self.catalogue.clock, start, end)
        if times[1] == times[0]:
            return 0.0
        process = self.process(*times)
        area = self.area_of(bounds, region)
        if area.shape is None:
            return float(process.compensator(self.history, times, box_edges(self.grid)).sum())
        counts = process.compensator(self.history, times, area.edges)[0].cpu().numpy()
        return float(counts[area.covered].sum())

    def forecast(
        self,
        horizon: float,
        *,
        start: Any = None,
        bounds: Any = None,
        region: Any = None,
        paths: int = requests.PATHS,
        quantiles: Sequence[float] = requests.QUANTILES,
        seed: int = 0,
        areas: requests.Areas | None = None,
        area_name: str | None = None,
    ) -> GridForecast:
        """Forecast counts, with all offspring to come.

        Args:
            horizon: The period's length, in days.
            start: Its beginning, as the training file gives times. By default, the history's end.
            bounds: (west, south, east, north) in the training file's coordinates.
            region: A polygon file or a shapely geometry, in place of `bounds`.
            paths: How many futures are simulated.
            quantiles: Levels to report, beside 0.05 and 0.95.
            seed: Fixes the simulation.
            areas: A polygon file, or shapely polygons by name, to forecast as well.
            area_name: The file's column of names.

        Returns:
            `total`, a `table` of pixels, its columns as `maps`, and any `areas`, all in events.
        """
        settings = requests.forecast_settings(horizon, paths, quantiles, seed)
        polygons = requests.named_areas(areas, area_name)
        first = self.origin(start)
        area = self.area_of(bounds, region)
        forecast, seen = self.gridded_forecast(settings, first, area)
        if polygons is None:
            return forecast
        return forecast_with_areas(self.outlook(forecast, seen, area), polygons, settings)

    def simulate(self, horizon: float, seed: int = 0, *, start: Any = None) -> pd.DataFrame:
        asked = requests.simulate_settings(horizon, seed)
        first = self.origin(start)
        rng = np.random.default_rng(asked.seed)
        events = self.sample_paths(first, _end(first, asked.horizon), 1, rng)[0]
        return event_table(self._anonymous, events.in_time_order())

    @torch.no_grad()
    def next_event(self, draws: int = 1000, seed: int = 0, *, start: Any = None) -> pd.DataFrame:
        """Draw the time and place of the next event.

        Args:
            draws: How many independent draws.
            seed: Fixes them.
            start: A time until which none has come, as the training file gives times. By default,
                the history's end.

        Returns:
            A row for each draw, in the terms of the training file.
        """
        asked = _NextEvents.parse({"draws": draws, "seed": seed})
        self.settings.limits.check("simulated_events", asked.draws, "Lower draws")
        first = self.origin(start)
        rng = np.random.default_rng(asked.seed)
        events = next_events(self.process(first, np.inf), self.history, first, asked.draws, rng)
        return event_table(self._anonymous, events)

    @torch.no_grad()
    def explain(self) -> pd.DataFrame:
        """Say where each event of the history probably came from.

        Returns:
            A row for each event, with its intensity in events per day per km², its chances of being
            background, part of a lasting hot spot or of a short-lived cluster, and its likeliest
            parent. `row` and `parent_row` number the data rows of the input from 0.
        """
        history = self.history
        timeline = self.catalogue.timeline
        process = self.process(timeline.start, timeline.end)
        background, triggered = process.intensity(history, history).cpu().numpy().T
        brief = self.short_lived(process).intensity(history, history)[:, 1].cpu().numpy()
        parent, strength = process.likeliest_parents(history, history)
        starts = [timeline.window(split)[0] for split in SPLITS]
        table = event_table(self.catalogue, history).assign(
            split=np.array(["history", *SPLITS])[np.searchsorted(starts, history.t, side="right")],
            intensity=background + triggered,
            background_probability=background / (background + triggered),
            parent_row=pd.Series(history.row[parent], dtype="Int64").mask(parent < 0).array,
            parent_probability=np.minimum(strength, triggered) / (background + triggered),
            short_lived_probability=np.minimum(brief, triggered) / (background + triggered),
            lasting_probability=np.maximum(triggered - brief, 0) / (background + triggered),
        )
        table.insert(0, "row", history.row)
        return table

    def sample_paths(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> tuple[Paths, Ints]:
        events = self.futures(start, end, paths, rng).events
        return events, events.path

    @torch.no_grad()
    def mean_counts(
        self, start: float, end: float, edges: Edges, paths: int, rng: np.random.Generator
    ) -> Floats:
        """Expected events on cells, (rows, columns), offspring included."""
        return self.futures(start, end, paths, rng).mean_counts(edges)

    @torch.no_grad()
    def futures(
        self, start: float, end: float, paths: int, rng: np.random.Generator
    ) -> CatalogueForecast:
        """If the history stops before `start`, the time between is simulated too."""
        known = self.known(min(start, self.catalogue.timeline.end))
        limits = self.settings.limits
        remedy = f"Simulate fewer than {end - known.now:,.6g} days or {paths:,} paths"
        limits.check("simulated_events", paths, remedy)
        simulator: Simulator | None = self.horizon_estimator.forecast(self.model, known, start, end)
        if simulator is None:
            ratio = self.summary().get("branching_ratio", 0.0)
            simulator = RolledForward(self.model, known, end, self.uncertainty.laplace, ratio)
        limits.check("simulated_events", simulator.least_count * paths, remedy)
        draw = SampleRequest(start, end, paths, limits.simulated_events // paths, rng)
        futures = CatalogueForecast.simulate(simulator, known, draw)
        futures.warnings.extend(self._history_warnings(known, start, end))
        for warning in futures.warnings:
            log.warning("%s", warning)
        return futures

    def _history_warnings(self, known: InformationSet, start: float, end: float) -> Iterator[str]:
        label = self.catalogue.clock.label
        if start < known.first:
            yield (
                f"start={label(start)} is before the record, which begins at {label(known.first)}. "
                "No history is known there, so the counts can be far off."
            )
        elif not len(known.history):
            yield "No event before the forecast is known, so it can be far too low."
        if start - known.now > end - start:
            yield (
                f"The history ends at {label(known.now)}, so the {start - known.now:.6g} days "
                "until start= are simulated too. If their events are known, give them with events=."
            )

    @torch.no_grad()
    def gridded_forecast(
        self, settings: ForecastSettings, start: float, area: Area
    ) -> tuple[GridForecast, GriddedForecast]:
        end = _end(start, settings.horizon)
        levels = named_levels(settings.quantiles)
        futures = self.futures(start, end, settings.paths, np.random.default_rng(settings.seed))
        seen = gridded(futures, area, list(levels.values()))
        total = summarise_total(seen.totals, settings.quantiles, np.nan_to_num(seen.mean))
        quantiles = dict(zip(levels, seen.quantiles, strict=True))
        maps = {"mean": seen.mean, **quantiles, "probability": seen.probability}

        ranked = seen.ranked
        x, y = self.projection.from_km(
            *(centres.ravel()[ranked] for centres in self.grid.centres())
        )
        columns = {name: values.ravel()[ranked] for name, values in maps.items()}
        table = pd.DataFrame({"rank": np.arange(len(ranked)) + 1, "x": x, "y": y, **columns})
        return GridForecast(total, table, maps, futures.capped, warnings=futures.warnings), seen

    def outlook(
        self, forecast: GridForecast, seen: GriddedForecast, area: Area
    ) -> Outlook[GridForecast]:
        catalogue = self.catalogue
        grid = self.grid
        draw = seen.futures.draw
        drawn = seen.events
        past = catalogue.events[area.holds(catalogue.events.x, catalogue.events.y)]
        days = draw.end - draw.start
        return Outlook(
            forecast,
            catalogue.source,
            catalogue.clock,
            (draw.start, draw.end),
            Units("pixel", self.projection, grid),
            forecast.table.set_axis(seen.ranked),
            draw.paths,
            Tally.of_events(drawn, drawn.path, grid.pixel(drawn.x, drawn.y)),
            Past.of_events(catalogue, past, grid.pixel(past.x, past.y), draw.start, days),
            area.outline,
            torch.no_grad()(partial(area.integrals, seen.futures.mean_counts)),
        )

    @property
    def _anonymous(self) -> Catalogue:
        """Simulated events belong to no node."""
        return replace(self.catalogue, nodes=())

    def origin(self, start: Any) -> float:
        if start is None:
            return self.catalogue.timeline.end
        return requests.period(self.catalogue.clock, start, start)[0]

    def area_of(self, bounds: Any, region: Any) -> Area:
        given = requests.chosen_area(bounds, region)
        setting = "region" if bounds is None else "bounds"
        shape = None if given is None else area_in_plane(self.projection, given, setting)
        return Area.of(self.grid, shape)


def _end(start: float, horizon: float) -> float:
    if horizon < _LEAST_HORIZON * np.spacing(abs(start)):
        raise InputError(f"horizon={horizon:g} is too short to tell from 0. Give it in days.")
    return start + horizon
