"""The regressions' inputs: exponentially weighted past rates, at several memories and widths."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter
from torch import Tensor

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.records import rounding
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.horizon.mean_raster_factor import MeanRasterFactor
from convhawkes.families.point.model.multiscale.mixture import Mixture
from convhawkes.families.point.model.multiscale.simulation import MultiscaleProcess
from convhawkes.families.point.process.history import InformationSet
from convhawkes.families.point.process.seasonality import Seasonality
from convhawkes.kernels.backends.compiled import threaded
from convhawkes.kernels.backends.pairs import decayed_sums, pair_sums
from convhawkes.kernels.backends.stencil import COARSE
from convhawkes.kernels.tensors import to_device

WIDTHS = np.array([0.2, 0.8, 2.5, 8.0])  # pixels; the first reaches the event's own alone
MEMORIES = 6  # time constants of the exponentially weighted averages
_FORGETTING = 0.25  # of the span: the age at which a past forecast counts 1/e as much
_FURTHEST_LEAD = 1 / 8  # of the span; later ones keep its weights
_WARM_UP = 0.05  # of the span, before the first origin
_REACH = 3.0  # an average's weight halves at a lead of this many time constants
_DECLUSTERING = 0.7  # an event's weight is (1 + its recent neighbours) to minus this power
_JUST_BEFORE = 1e-6  # days


@dataclass(frozen=True)
class LaggedRates:
    """Places are in pixels, and events in the order in which they became known."""

    known: InformationSet
    process: MultiscaleProcess
    seasonality: Seasonality
    span: float  # days, which set the scales; about the age of the record

    @property
    def grid(self) -> Grid:
        return self.process.grid

    @property
    def shortest(self) -> float:
        return max(self.known.resolution.days, min(0.25, self.span / 2000))

    @property
    def furthest(self) -> float:
        return max(_FURTHEST_LEAD * self.span, self.shortest)

    @property
    def first_origin(self) -> float:
        return self.known.first + _WARM_UP * self.span

    @cached_property
    def memories(self) -> Floats:
        """The averages' decay rates per day, fastest first."""
        return 1 / np.geomspace(self.shortest, 2 * self.span, MEMORIES)

    def lead_share(self, days: Floats) -> Floats:
        """A lead on a log scale, from 0 to 1."""
        logs = np.log1p(4 * days / self.shortest) / np.log1p(4 * self.furthest / self.shortest)
        return np.minimum(logs, 1)

    def lead_days(self, share: Floats) -> Floats:
        return self.shortest / 4 * np.expm1(share * np.log1p(4 * self.furthest / self.shortest))

    def relevance(self, t: Floats) -> Floats:
        return np.exp(np.minimum(t - self.known.now, 0) / (_FORGETTING * self.span))

    def exposure(self, edges: Floats) -> Floats:
        """The days between `edges`, weighed by the cycles and by dated rasters."""
        return self._factor.days(self.seasonality.to_operational(edges))

    def origin_before(self, t: Floats) -> Floats:
        """Forecasts start where a recorded interval does, so none splits a day's records."""
        return rounding.recorded_interval(t, self.known.resolution)[0]

    @cached_property
    def sources(self) -> Events:
        """`t` is when each became known, `mark` when it happened, and `row` its index."""
        known, grid = self.known, self.grid
        t = known.history.t
        at = t if known.reported is None else np.fmax(t, known.reported - _JUST_BEFORE)
        if known.resolution.days:
            at = rounding.recorded_interval(at, known.resolution)[1] - _JUST_BEFORE
        x = np.clip((known.places[0] - grid.west) / grid.pixel_km[0], 0, grid.shape[1] - 1e-6)
        y = np.clip((known.places[1] - grid.south) / grid.pixel_km[1], 0, grid.shape[0] - 1e-6)
        return Events.of(at, x, y, mark=t)

    @cached_property
    def weights(self) -> Floats:
        """(N, memories) declustering weights, decayed to when each event became known."""
        sources = self.sources
        happened = Events.of(sources.mark, sources.x, sources.y)
        rate, width = self.memories[2:3], WIDTHS[1]
        near = self._sums(happened, happened, rate, width, np.ones((len(sources), 1))).ravel()
        weights = np.empty(len(sources))
        weights[happened.row] = (1 + near * 2 * np.pi * width**2 / rate) ** -_DECLUSTERING
        weights /= weights.mean() * self.seasonality.at(sources.mark)
        return weights[:, None] * self._kept(self.memories)

    def local(self, origins: Floats, pixels: Ints) -> tuple[Floats, Floats]:
        """Events a day in pixels at increasing origins, by width.

        The declustered events' are (M, W, memories), and the fitted triggering's (M, W, A).
        """
        row, column = np.divmod(pixels, self.grid.shape[1])
        targets = Events.of(origins, column + 0.5, row + 0.5)
        rates = np.r_[self.memories, self.mixture.design.rates]
        weights = self.weights

        def sums(index: int) -> Floats:
            sources, width = self.sources, WIDTHS[index]
            loads = np.c_[weights, self.offspring(self._width_class == index)]
            if not index:
                sources = replace(sources, x=sources.x // 1 + 0.5, y=sources.y // 1 + 0.5)
                loads *= 2 * np.pi * width**2
            return self._sums(sources, targets, rates, width, loads)

        both = np.stack(threaded(sums, range(len(WIDTHS))), axis=1).clip(0)
        return both[..., :MEMORIES], both[..., MEMORIES:]

    def local_rates(
        self, sums: tuple[Floats, Floats], origins: Floats, pixels: Ints, leads: Floats
    ) -> Floats:
        """(M, K) from `local`: hot-spot maps, then the model's own triggering and background."""
        recent, triggering = sums
        inside = self._inside[:, pixels].T[:, :, None]
        factors = self._gain(origins, self.memories) * self._reach(leads)
        maps = recent / inside * factors.astype(np.float32)[:, None]
        rates = self.mixture.design.rates
        held = np.minimum(leads, self.furthest)
        left = np.exp(-np.minimum(np.outer(held, rates), 30)) * self._gain(origins, rates)
        x, y = (centres.ravel()[pixels] for centres in self.grid.centres())
        points = Events(self.seasonality.to_operational(origins + leads), x, y, x, pixels, pixels)
        effect = self.process.effect.coarse.at(points).cpu().numpy()[:, self._ranges]
        triggered = np.einsum("mwa,ma->mw", triggering, left.astype(np.float32)) * effect
        flat = self.process.immigrants.backgrounds[0].coarse
        shaped = (flat.at(points)[:, 0] / flat.values.mean()).cpu().numpy()
        usual = (np.searchsorted(self.sources.t, origins) + 1) / self._age(origins)
        return np.c_[maps.reshape(len(maps), -1), triggered, shaped * usual / self.grid.mask.sum()]

    def overall_rates(self, origins: Floats, leads: Floats) -> Floats:
        """(O, L, K) events a day in the whole region, between consecutive `leads`."""
        rates = self.mixture.design.rates
        happened = self.sources.mark
        pace = self.seasonality.at(happened) * self._factor.at(
            self.seasonality.to_operational(happened)
        )
        counted = self._kept(self.memories) / pace[:, None]
        offspring = self.offspring(np.ones(len(self._width_class), bool))
        every = np.r_[self.memories, rates]
        loads = self._tensor(np.c_[counted, offspring])
        sums = decayed_sums(self.sources.t, origins, self._tensor(every), loads).cpu().numpy()
        sums *= self._gain(origins, every)
        days = np.minimum(np.diff(leads), self.furthest)
        waited = np.outer(rates, np.minimum(leads[:-1], self.furthest))
        left = np.exp(-np.minimum(waited, 40)) * -np.expm1(-np.outer(rates, days)) / days
        # Shrink by one pseudo-event toward the next longer memory, so a lone event is no surge.
        reach = self._reach(np.minimum(leads[:-1], self.furthest) + days / 2)
        steady = np.empty((len(origins), len(days), MEMORIES))
        longer = (np.searchsorted(self.sources.t, origins) + 1) / self._age(origins)
        carried = longer[:, None]
        for k in reversed(range(MEMORIES)):
            longer = (sums[:, k] + 1) / (1 / self.memories[k] + 1 / longer)
            carried = steady[..., k] = carried + reach[:, k] * (longer[:, None] - carried)
        return np.dstack([steady, sums[:, MEMORIES:] @ left])

    def offspring(self, widths: Bools) -> Floats:
        """(N, A) children still to come from some of the mixture's widths."""
        chosen = self._tensor(widths * 1.0).expand(len(self._productivity), -1)
        children = self.mixture.by_lag(self._productivity, chosen).cpu().numpy()
        return children * self._kept(self.mixture.design.rates)

    @property
    def mixture(self) -> Mixture:
        return self.process.triggering

    @cached_property
    def _productivity(self) -> Tensor:
        return self.mixture.productivity(self.known.history[self.sources.row])

    @cached_property
    def _width_class(self) -> Ints:
        """The nearest of WIDTHS to each of the mixture's."""
        pixels = self.mixture.design.widths / self.grid.pixel_area**0.5
        return abs(np.log(pixels[:, None] / WIDTHS)).argmin(1)

    @cached_property
    def _ranges(self) -> Ints:
        """Which of the effect's functions goes with each of WIDTHS."""
        pixels = self.mixture.design.widths / self.grid.pixel_area**0.5
        return self.mixture.groups[abs(np.log(pixels[:, None] / WIDTHS)).argmin(0)]

    @cached_property
    def _inside(self) -> Floats:
        """(W, pixels): the share of a kernel about each pixel that lies in the region.

        Pixels are weighed by the rasters' fixed factors, relative to the one in the middle.
        """
        effect = self.process.effect
        weights = self.grid.mask.astype(np.float32)
        if len(effect.factors) > 1:
            weights *= effect.coarse.values[:, -1].mean(0).cpu().numpy() + 1e-12
        around = np.stack([gaussian_filter(weights, w, mode="constant") for w in WIDTHS])
        return (around / np.where(self.grid.mask, weights, 1)).reshape(len(WIDTHS), -1) + 1e-6

    @cached_property
    def _factor(self) -> MeanRasterFactor:
        return MeanRasterFactor.of(
            self.process.effect, self.seasonality.time_changed(self.known.history)
        )

    def _sums(
        self, sources: Events, targets: Events, rates: Floats, width: float, loads: Floats
    ) -> Floats:
        """(M, A) in float32, of loads (N, A), on the model's back end."""
        kernel = self._tensor(rates), self._tensor(np.full(2, width))
        by_rate = self._tensor(loads)
        compiled = self.mixture.offsets[0].compiled
        sums = pair_sums(
            sources, targets, *kernel, by_rate=by_rate, compiled=compiled, stencil=COARSE
        )
        return sums[:, 0].cpu().numpy()

    def _tensor(self, values: Floats) -> Tensor:
        return to_device(values, self.mixture.weights)

    def _kept(self, rates: Floats) -> Floats:
        """The factor by which each kernel has decayed between an event and its report."""
        return np.exp(-np.minimum(np.outer(self.sources.t - self.sources.mark, rates).clip(0), 30))

    def _reach(self, leads: Floats) -> Floats:
        """(M, memories) weights, which fall once the lead is long beside the memory."""
        return 1 / (1 + np.outer(np.minimum(leads, self.furthest), self.memories) / _REACH)

    def _age(self, origins: Floats) -> Floats:
        return np.maximum(origins - self.known.first, self.shortest)

    def _gain(self, origins: Floats, rates: Floats) -> Floats:
        """The edge correction 1 / (1 - exp(-rate * age of the record))."""
        return (-1 / np.expm1(-np.outer(self._age(origins), rates))).astype(np.float32)
