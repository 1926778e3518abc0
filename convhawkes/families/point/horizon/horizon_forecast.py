"""The forecast from one origin: its mean, and futures that have that mean."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from convhawkes.core.arrays import Floats
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.horizon.clusters import Clusters
from convhawkes.families.point.horizon.lagged_rates import LaggedRates
from convhawkes.families.point.horizon.lead_regression import LeadRegression
from convhawkes.families.point.horizon.spatial_regression import forecast_places
from convhawkes.families.point.horizon.totals import Totals
from convhawkes.families.point.process.history import Paths, SampleRequest
from convhawkes.families.point.process.triggering import short_lived_days
from convhawkes.families.point.surfaces.basis import PixelBasis
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.backends.footprints import Edges

_LEAD_RATIO = 1.4  # between the ends of a period of constant rate
_FIRST_LEAD = 1e-3  # of the horizon, if that is less than the shortest memory


@dataclass(frozen=True)
class HorizonForecast:
    totals: Totals
    clusters: Clusters
    leads: Floats  # (L + 1,) days from the origin, through any gap to the end
    skipped: int  # periods in the gap
    immigrants: Floats  # (L,)
    counts: Floats  # (L,) with their clusters
    shares: Floats  # of the count, on cells that split the pixels

    @classmethod
    def of(cls, past: LaggedRates, places: LeadRegression, start: float, end: float) -> Self:
        now, process = past.known.now, past.process
        least = past.known.resolution.days or _FIRST_LEAD * min(end - now, past.shortest * 100)
        ladder = least * _LEAD_RATIO ** np.arange(np.log((end - now) / least) / np.log(_LEAD_RATIO))
        apart = (abs(ladder - (start - now)) > 1e-3 * least) & (end - now - ladder > 1e-3 * least)
        leads = np.unique(np.r_[0, ladder[apart], start - now, end - now])
        skipped = int(np.searchsorted(leads, start - now))

        some = past.seasonality.time_changed(past.known.history[-1000:])
        effects = (
            process.effect.around(some, past.mixture.offsets, past.mixture.groups)
            .mean(0)
            .cpu()
            .numpy()
        )
        short = past.mixture.short_lived(short_lived_days(past.span))
        clusters = Clusters.of(short, process.immigrants.marks, effects)
        totals = Totals.fit(past)
        edges = past.seasonality.to_operational(now + leads)
        immigrants, counts = clusters.immigrants(edges, totals.expected(leads))
        shares = forecast_places(past, places, leads[skipped:], counts[skipped:])
        return cls(totals, clusters, leads, skipped, immigrants, counts, shares)

    @property
    def least_count(self) -> float:
        return float(self.counts.sum())

    @property
    def most_count(self) -> float:
        return np.inf

    @property
    def warnings(self) -> list[str]:
        if self.leads[-1] <= (furthest := self.totals.past.furthest):
            return []
        return [
            f"This record can check forecasts only {furthest:.3g} days ahead. Beyond that the rate "
            "is held where it has settled, and the count and its interval may be far off."
        ]

    def sample(self, draw: SampleRequest) -> Paths:
        past, leads = self.totals.past, self.leads[self.skipped :]
        edges = past.seasonality.to_operational(past.known.now + self.leads)
        noise = self.clusters.noise(edges, self.immigrants, self.counts, edges[self.skipped])
        levels = self.totals.levels(leads, noise, draw.paths, draw.rng)
        events = self.clusters.sample(
            edges, self.immigrants, self._cells, self.shares, levels, draw
        )
        t = past.seasonality.to_calendar(events.t).clip(draw.start, np.nextafter(draw.end, -np.inf))
        return replace(events, t=t)

    def mean_counts(self, draw: SampleRequest, futures: Paths, edges: Edges) -> Floats:
        past = self.totals.past
        clock = past.seasonality.to_operational
        so_far = clock(past.known.now + self.leads), np.r_[0, self.counts.cumsum()]
        count = np.ptp(np.interp(clock(np.array([draw.start, draw.end])), *so_far))
        density = self.shares * count / self._cells.pixel_area
        surface = Surface(torch.from_numpy(density)[None, None], PixelBasis.blocks(self._cells))
        return surface.integral(np.array([0.0, 1.0]), edges)[0].numpy()

    @property
    def _cells(self) -> Grid:
        return replace(self.totals.past.grid, mask=self.shares > 0)
