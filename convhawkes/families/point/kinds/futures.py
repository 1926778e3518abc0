"""Share out a forecast among the types: its simulated events, and its mean in each pixel."""

from dataclasses import replace

import numpy as np
import torch

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.families.point.horizon.drift import type_concentration
from convhawkes.families.point.horizon.horizon_forecast import HorizonForecast
from convhawkes.families.point.horizon.window_maps import pick
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.cluster import ClusterProcess
from convhawkes.families.point.process.history import InformationSet, Paths, SampleRequest
from convhawkes.families.point.process.seasonality import unwrap_clock
from convhawkes.families.point.sampling.catalogues import SimulatedCatalogues
from convhawkes.kernels.tensors import on_host, to_device

_GENERATIONS = 6  # of offspring within the horizon that are followed
_RAKINGS = 20


def by_type(
    simulated: SimulatedCatalogues, model: PointModel, known: InformationSet, catalogue: Catalogue
) -> SimulatedCatalogues:
    """Give types and features to events that were drawn without, and map each type's share."""
    events, draw, count = simulated.whole, simulated.draw, max(len(catalogue.types), 1)
    kinds, grid = model.domain.kinds, model.domain.grid
    shares, pixel = _expected_shares(model, known, draw.end, count), grid.pixel(events.x, events.y)
    if kinds is not None and isinstance(simulated.simulator, HorizonForecast):
        types = _tilted_types(events, pixel, shares, known, draw) if len(pixel) else pixel
        events = replace(events, type=types, features=kinds.drawn_features(types, draw.rng))
    # Iterative proportional fitting makes the maps' mix of types that of the simulated events.
    counted = (events.t >= draw.start) & (events.type >= 0)
    drawn = np.bincount(events.type[counted], minlength=count)
    counts = np.bincount(pixel[counted], minlength=len(shares))
    for _ in range(_RAKINGS):
        shares = shares * (drawn + 0.1) / (counts @ shares + 0.1)
        shares /= shares.sum(1, keepdims=True)
    return replace(simulated, whole=events, type_shares=shares if catalogue.types else None)


def _expected_shares(model: PointModel, known: InformationSet, end: float, types: int) -> Floats:
    """(pixels, K): from the events that each type's intensity expects, and their descendants."""
    kinds, grid = model.domain.kinds, model.domain.grid
    if kinds is None or kinds.offspring is None:
        return np.full((grid.mask.size, types), 1 / types)
    process, window = model.process(known.now, end), np.array([known.now, end])
    edges = grid.x_edges, grid.y_edges
    first = [each.compensator(known.history, window, edges).flatten() for each in process.by_type()]
    inner = unwrap_clock(process)[0]
    assert isinstance(inner, ClusterProcess)
    halfway = to_device(np.diff(window) / 2, first[0])
    offspring = kinds.offspring @ on_host(1 - inner.triggering.lags.survival(halfway)[0])
    generations = sum(np.linalg.matrix_power(offspring, n) for n in range(_GENERATIONS))
    counts = on_host(torch.stack(first, 1)).clip(1e-300) @ generations
    return counts / counts.sum(1, keepdims=True)


def _tilted_types(
    events: Paths, pixel: Ints, shares: Floats, known: InformationSet, draw: SampleRequest
) -> Ints:
    """Drawn by the pixels' shares, which each path tilts as far as past shares drifted."""
    rng, concentration = draw.rng, type_concentration(known, draw.end - known.now)
    shapes = concentration * shares[pixel[:: 1 + len(pixel) // 10_000]].mean(0) + 1e-3
    tilts = rng.gamma(shapes, 1 / shapes, (draw.paths, len(shapes))) + 1e-6
    types = np.empty_like(pixel)
    for some in np.array_split(np.arange(len(pixel)), 1 + len(pixel) // 100_000):
        chances = shares[pixel[some]] * tilts[events.path[some]]
        types[some] = pick(chances, np.arange(len(some)), rng.random(len(some)))
    return types
