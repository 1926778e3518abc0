"""The forecast's map: a `LeadRegression` by pixel, fitted by case-control likelihood.

Its integral over origins, leads and pixels is estimated by importance sampling, from controls drawn
near past events, so the cost does not grow with the grid.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.point.horizon.lagged_rates import MEMORIES, WIDTHS, LaggedRates
from convhawkes.families.point.horizon.lead_regression import LeadRegression

_MOST_CASES = 20_000
_CASES_AN_EVENT = 10
_UNIFORM_CONTROLS = 1 / 6  # drawn uniformly, for each one drawn near an event
_FINE_SIDE = 512
_LEADS_A_MAP = 6


def fit_places(past: LaggedRates) -> LeadRegression:
    """Every case and control has a random lead, even on the log scale."""
    rng = np.random.default_rng(0)
    grid, sources, now = past.grid, past.sources, past.known.now
    step = past.known.resolution.days
    events = sources[sources.mark > past.first_origin]
    size = min(_MOST_CASES, _CASES_AN_EVENT * len(events))
    cases = events[np.arange(size) * len(events) // size]
    controls, pixels = _controls(past, size, rng)

    origins = np.r_[past.origin_before(cases.mark - past.lead_days(rng.random(size))), controls]
    leads = past.lead_days(rng.random(len(controls))) + step * rng.random(len(controls))
    t = np.r_[cases.mark, controls + leads]
    pixels = np.r_[cases.y.astype(int) * grid.shape[1] + cases.x.astype(int), pixels]
    rows = np.flatnonzero(
        (origins >= past.origin_before(np.array([past.first_origin]))) & (t < now)
    )
    rows = rows[np.argsort(origins[rows], kind="stable")]
    origins, pixels, t = origins[rows], pixels[rows], t[rows]
    sums = past.local(origins, pixels)

    within_step = -np.expm1(-past.memories * step) / (past.memories * step) if step else 1.0
    near = (sums[0] * within_step / past.weights.sum(0)).mean((1, 2))
    anywhere = _UNIFORM_CONTROLS / grid.mask.sum() / (now - past.first_origin)
    exposures = past.seasonality.at(t) * past.known.delays.known(now - t) / (near + anywhere)
    counts = past.relevance(t) * (rows < size)
    exposures *= past.relevance(t) * (rows >= size) / len(events)
    rates = past.local_rates(sums, origins, pixels, t - origins)
    shares = past.lead_share(t - origins)
    return LeadRegression.fit(rates, shares, counts, exposures, min(len(events), size), powers=True)


def _controls(past: LaggedRates, size: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Origins and pixels whose density is the mean of the hot-spot maps, and some even ones."""
    grid, sources = past.grid, past.sources
    memory = np.arange(size) % MEMORIES
    chosen = np.empty(size, np.int64)
    for index, weights in enumerate(past.weights.T):
        own = memory == index
        chosen[own] = rng.choice(len(sources), own.sum(), p=weights / weights.sum())
    origins = sources.t[chosen] + rng.exponential(1 / past.memories[memory]) + 2e-6
    # Rounding to a pixel adds a variance of 1/12.
    scatter = np.sqrt(np.maximum(rng.choice(WIDTHS, size) ** 2 - 1 / 12, 0))
    x = grid.west + rng.normal(sources.x[chosen], scatter) * grid.pixel_km[0]
    y = grid.south + rng.normal(sources.y[chosen], scatter) * grid.pixel_km[1]
    inside = grid.contains(x, y)
    even = round(_UNIFORM_CONTROLS * size)
    origins = np.r_[origins[inside], rng.uniform(past.first_origin, past.known.now, even)]
    pixels = np.r_[grid.pixel(x, y)[inside], rng.choice(np.flatnonzero(grid.mask), even)]
    return past.origin_before(origins), pixels


def forecast_places(
    past: LaggedRates, regression: LeadRegression, leads: Floats, counts: Floats
) -> Floats:
    """Each fine cell's share of the `counts` that are expected between `leads`."""
    grid = past.grid
    pixels = np.flatnonzero(grid.mask)
    origins = np.full(len(pixels), past.known.now)
    sums = past.local(origins, pixels)
    shares = np.zeros(grid.mask.size)
    middles = (leads[:-1] + leads[1:]) / 2
    for some in np.array_split(np.arange(len(counts)), min(_LEADS_A_MAP, len(counts))):
        lead = np.full(len(pixels), np.average(middles[some], weights=counts[some] + 1e-300))
        rates = past.local_rates(sums, origins, pixels, lead)
        rate = regression.predict(rates, past.lead_share(lead))
        shares[pixels] += counts[some].sum() * rate / rate.sum()
    return _within_pixels(past, shares.reshape(grid.shape) / shares.sum(), leads[[0, -1]])


def _within_pixels(past: LaggedRates, shares: Floats, leads: Floats) -> Floats:
    """Split each pixel's share as its past events fell, with one more spread as the background."""
    background = past.process.immigrants.backgrounds[0]
    finest = max(max(factor.values.shape[2] for factor in background.factors) // len(shares), 1)
    split = finest * max(_FINE_SIDE // max(shares.shape) // finest, 1)
    rows, columns = shares.shape
    sources = past.sources
    cell = (sources.y * split).astype(int) * columns * split + (sources.x * split).astype(int)
    seen = np.bincount(cell, past.relevance(sources.mark), shares.size * split**2)
    seen = seen.reshape(rows * split, columns * split)
    seen = ((seen + gaussian_filter(seen, 1.0)) / 2).reshape(rows, split, columns, split)
    if len(background.factors) == 1:
        return _split(shares, seen + 1 / split**2)
    cells = past.grid.refined(split)
    period = past.seasonality.to_operational(past.known.now + leads)
    expected = background.integral(period, (cells.x_edges, cells.y_edges)).cpu().numpy()
    expected = _split(np.ones_like(shares), expected.reshape(seen.shape)).reshape(seen.shape)
    fine = _split(shares, seen * (expected > 0) + expected)
    return fine / max(fine.sum(), 1e-300)


def _split(shares: Floats, weights: Floats) -> Floats:
    """Each of (H, W) shares over its own (H, split, W, split) weights."""
    totals = weights.sum((1, 3))
    scale = np.divide(shares, totals, out=np.zeros_like(totals), where=totals > 0)
    return (weights * scale[:, None, :, None]).reshape(-1, weights.shape[2] * weights.shape[3])
