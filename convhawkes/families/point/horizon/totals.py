"""The forecast's total: a `LeadRegression` of the region's count, and a gamma level around it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import gammaincinv

from convhawkes.core.arrays import Floats
from convhawkes.families.point.horizon.lagged_rates import LaggedRates
from convhawkes.families.point.horizon.lead_regression import LeadRegression

_MOST_ORIGINS = 1000
_INDEPENDENT = 0.1  # the effective sample size over the number of events, which come in clusters
_DEVIATIONS = np.geomspace(0.02, 1.5, 20)  # of the level, whose mean is 1
_USUAL_DEVIATION = 0.4  # the scale of their half-normal prior
_QUANTILES = np.array([0.05, 0.25, 0.75, 0.95])
_OVERLAP = 4  # past windows that may hold the same day
# Errors on the windows that were fitted are too small: as Akaike's, for about two free weights.
_OPTIMISM = 4.0
_MOST_GROWTH = 2.0  # over the highest recent rate: one past surge must not promise another
_LONGEST_CHECKED = 0.25  # of the span


@dataclass(frozen=True)
class Totals:
    past: LaggedRates
    origins: Floats
    regression: LeadRegression

    @classmethod
    def fit(cls, past: LaggedRates) -> Self:
        """Fit to windows of doubling length after each of many earlier origins."""
        times = np.linspace(past.first_origin, past.known.now, _MOST_ORIGINS, endpoint=False)
        origins = np.unique(past.origin_before(times))
        doublings = np.arange(np.log2(past.furthest / past.shortest) + 1)
        leads = np.r_[0, past.shortest * 2**doublings]
        counts, exposures = _observed(past, origins, leads)
        # Each event then counts once at each lead, however many windows hold it.
        weights = past.relevance(origins[:, None] + leads[1:]) / np.diff(leads)
        rates = past.overall_rates(origins, leads)
        regression = LeadRegression.fit(
            rates.reshape(counts.size, -1),
            np.tile(_lead_shares(past, leads), len(origins)),
            (counts * weights).ravel() + 1e-12,
            (exposures * weights).ravel(),
            _INDEPENDENT * len(past.sources),
            powers=False,
        )
        return cls(past, origins, regression)

    def expected(self, leads: Floats) -> Floats:
        """Events between consecutive leads from the present."""
        now = np.array([self.past.known.now])
        days = self.past.exposure(now + leads)
        return self._rates(now, leads)[0] * days

    def levels(self, leads: Floats, noise: Floats, paths: int, rng: np.random.Generator) -> Floats:
        """Draw each path's level: a gamma factor of mean 1, as variable as past errors were.

        `noise` is what clusters alone give: draws of (total - mean) / sqrt(mean). Each candidate
        standard deviation is weighted by the pinball loss that its quantiles would have had.
        """
        past = self.past
        leads = leads * min(_LONGEST_CHECKED * past.span / leads[-1], 1)
        origins = self.origins[self.origins + leads[-1] <= past.known.now]
        spacing = (past.known.now - past.first_origin) / len(self.origins)
        stride = int(max(leads[-1] / spacing / _OVERLAP, 1))
        origins = origins[::-stride][::-1]
        counts, exposures = _observed(past, origins, leads)
        mean = np.maximum((self._rates(origins, leads) * exposures).sum(1), 1e-9)

        variance = _DEVIATIONS[:, None] ** 2
        ladder = np.geomspace(mean.min(), mean.max() * 1.01, 6)
        factors = gammaincinv(1 / variance, (np.arange(len(noise)) + 0.5) / len(noise)) * variance
        centres = ladder[:, None, None] * factors
        table = np.quantile((centres + noise * centres**0.5).clip(0), _QUANTILES, axis=2)
        quantiles = make_interp_spline(ladder, table, k=1, axis=1)(mean)  # (Q, windows, deviations)
        misses = counts.sum(1)[:, None] - quantiles
        levels = _QUANTILES[:, None, None]
        pinball = np.maximum(levels * misses, (levels - 1) * misses) / np.sqrt(
            levels * (1 - levels)
        )
        size = np.sqrt(1 + mean + (_USUAL_DEVIATION * mean) ** 2)
        # A spread takes more windows to learn than a mean does, so it is forgotten more slowly.
        weights = past.relevance(origins + leads[-1]) ** 0.5 * min(stride * spacing / leads[-1], 1)
        scores = weights / size @ pinball.sum(0)

        logs = -weights.sum() * np.log(scores + 1e-12)
        logs += np.log(_DEVIATIONS) - (_DEVIATIONS / _USUAL_DEVIATION) ** 2 / 2
        chances = np.exp(logs - logs.max())
        drawn = rng.choice(_DEVIATIONS, paths, p=chances / chances.sum()) ** 2
        drawn *= 1 + _OPTIMISM / max(weights.sum(), 1)
        return rng.gamma(1 / drawn, drawn)

    def _rates(self, origins: Floats, leads: Floats) -> Floats:
        rates = self.past.overall_rates(origins, leads)
        shares = np.tile(_lead_shares(self.past, leads), len(origins))
        flat = self.regression.predict(rates.reshape(-1, rates.shape[2]), shares)
        return np.minimum(flat.reshape(rates.shape[:2]), _MOST_GROWTH * rates.max(2))


def _lead_shares(past: LaggedRates, leads: Floats) -> Floats:
    """Within the first window the data cannot tell leads apart."""
    return past.lead_share(np.maximum((leads[:-1] + leads[1:]) / 2, past.shortest / 2))


def _observed(past: LaggedRates, origins: Floats, leads: Floats) -> tuple[Floats, Floats]:
    """(O, L) known events, and the days of exposure that they had to become known in."""
    known = past.known
    edges = np.minimum(origins[:, None] + leads, known.now)
    reported = known.delays.known(known.now - (edges[:, :-1] + edges[:, 1:]) / 2)
    days = past.exposure(edges)
    return np.diff(np.searchsorted(known.history.t, edges)), days * reported
