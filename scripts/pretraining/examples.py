"""Examples for each network, from simulated catalogues, made in several processes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch
from torch.utils.data import DataLoader
from tqdm import tqdm

from convhawkes.families.point.horizon.hot_spot_maps import Pixels
from convhawkes.families.point.horizon.places import past_places
from convhawkes.families.point.horizon.record import Record
from convhawkes.families.point.horizon.totals import PastTotals, past_totals
from convhawkes.forecasting.stats.delays import Delays
from scripts.pretraining.catalogues import Draws, busy_city, simulate
from scripts.pretraining.records import fitted, stand_in

Examples = TypeVar("Examples", Pixels, PastTotals)

_FEWEST_EVENTS = 15  # before an origin
# A count is cut to this multiple of the recent pace. Otherwise one outbreak in fifty, which
# nothing foretells, would set the mean.
_MOST_GROWTH = 8
_ORIGINS = 48  # in a catalogue, for the totals
_HORIZONS, _ANCHORS = 4, 6  # for the places: in a catalogue, and for each of those horizons


def totals_examples(seed: int) -> list[PastTotals]:
    draws = Draws([seed, 1])
    catalogue, days = busy_city(seed) if seed % 7 == 0 else (simulate(seed, 100_000, 12), 0)
    record, rng = stand_in(catalogue, draws), draws.rng
    step = record.resolution.days
    horizons = np.exp(rng.uniform(np.log(max(step / 2, 2e-4)), np.log(0.4), _ORIGINS))
    if step:  # mostly whole intervals, as users ask for
        horizons = np.where(rng.random(_ORIGINS) < 0.9, np.ceil(horizons / step) * step, horizons)
    origins = rng.random(_ORIGINS) * (1 - horizons)
    origins[::3] = rng.choice(record.ends, _ORIGINS // 3)  # users ask when events are many
    origins = record.origin_before(origins + (step or horizons * rng.random(_ORIGINS)) / 2)
    if days:  # mostly whole weeks and days, from midnight
        lengths = np.where(rng.random(_ORIGINS) < 0.4, 7, np.ceil(horizons * days))
        origins, horizons = np.ceil(origins * days) / days, lengths / days
    usable = (np.searchsorted(record.t, origins) >= _FEWEST_EVENTS) & (origins > horizons / 1.5)
    usable &= origins + horizons <= 1
    origins, horizons = (side[usable & (origins > 2.5 * step)] for side in (origins, horizons))
    if not len(origins):
        return []
    complete = past_totals(record, origins, horizons)
    recent = np.diff(np.searchsorted(record.t, [origins - horizons / 4, origins]), axis=0)[0]
    pace = torch.tensor(4 * recent).maximum(complete.usual.sum(1)) + 3
    kept = (_MOST_GROWTH * pace / complete.counts.sum(1).clamp(min=1)).clamp(max=1)
    complete = complete._replace(counts=(complete.counts * kept[:, None]).round())
    if seed % 2:
        return [complete]
    late = past_totals(
        _reported_late(record, origins[0], horizons[0], rng), origins[:1], horizons[:1]
    )
    return [complete, late._replace(counts=complete.counts[:1])]


def _reported_late(record: Record, now: float, horizon: float, rng: np.random.Generator) -> Record:
    """The record as it stood at `now`, with exponential delays of about the horizon."""
    reported = record.t + rng.exponential(horizon * rng.lognormal(-1, 1), len(record.t))
    known = reported < now
    delays = Delays.of(record.t, reported, now)
    return replace(
        record, t=record.t[known], offspring=record.offspring[known], now=now, delays=delays
    )


def places_examples(seed: int) -> list[Pixels]:
    draws = Draws([seed, 1])
    record, rng = fitted(simulate(seed, 15_000, 100), draws), draws.rng
    examples = []
    least = np.log(max(record.resolution.days, 2e-4 * record.now))
    for horizon in np.exp(rng.uniform(least, np.log(0.25 * record.now), _HORIZONS)):
        later = np.flatnonzero(record.t > horizon + 3 * record.resolution.days)
        later = later[later >= _FEWEST_EVENTS]
        if len(later):
            pixels = past_places(record, rng.choice(later, _ANCHORS), horizon, rng)
            examples.append(Pixels(*(field.half() for field in pixels)))
    return examples


def gather(make: Callable[[int], list[Examples]], seeds: Sequence[int], workers: int) -> Examples:
    """The examples of one catalogue for each seed, joined."""
    loader = DataLoader(seeds, None, num_workers=workers, collate_fn=make)  # type: ignore[arg-type,var-annotated]
    made = [
        type(part)(*(field.clone() for field in part))  # or each keeps a file open
        for parts in tqdm(loader, make.__name__, unit="catalogue", mininterval=5)
        for part in parts
    ]
    return type(made[0])(*map(torch.cat, zip(*made, strict=True)))
