"""The pair sums and integrals of every kernel in the mixture. No parameter enters them."""

import logging
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.multiscale.mixture import Mixture
from convhawkes.families.point.model.point_model import EventBatch
from convhawkes.families.point.process.history import History
from convhawkes.families.point.surfaces.basis import PixelBasis, box_edges
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.backends.compiled import threaded
from convhawkes.kernels.tensors import on_host, scatter_sum, to_device

log = logging.getLogger(__name__)

_NEGLIGIBLE = 1e-20  # keeps float32 products clear of subnormals
_LEAST_ROWS = 2000


@dataclass(frozen=True)
class Tables:
    """A batch. K counts the kernels of one group of widths."""

    start: float
    end: float
    targets: Events  # in operational time
    target_weight: float  # events for each target
    log_seasonality: float  # summed over all events
    steady: Tensor  # (M, S): the parts of the background that no raster shapes
    steady_exposures: Tensor  # (S,)
    features: list[Tensor]  # by group, (M, K)
    exposures: list[Tensor]  # by group, (K, images x cells of the effect)


def tabulate(
    batch: EventBatch, steady: list[Surface], mixture: Mixture, effect: Surface, size: float
) -> Tables:
    """Tables of about `size` values at most. The effect's `values` are not used."""
    seasonality = mixture.design.seasonality
    events = batch.history.between(batch.start, batch.end)
    rows = max(int(size / mixture.weights.numel()), _LEAST_ROWS)
    targets = events
    if len(events) > rows:
        targets = events[((np.arange(rows) + 0.5) * len(events) / rows).astype(np.int64)]
        log.info(
            "To stay within model.table_size, the fit weighs the intensity at %s evenly spaced "
            "events of %s. All act as parents, and all are scored.",
            *(f"{count:,}" for count in (rows, len(events))),
        )
    history = seasonality.time_changed(batch.history)
    targets = seasonality.time_changed(targets)
    times = seasonality.to_operational(np.array([batch.start, batch.end]))
    productivity = mixture.productivity(history)

    features = []
    exposures = []
    for group in range(mixture.ranges):
        widths = np.flatnonzero(mixture.groups == group).tolist()
        features.append(_features(history, targets, productivity, mixture, widths))
        exposure = _exposures(history, mixture, widths, effect, times)
        exposures.append(_flushed(exposure).flatten(3).flatten(0, 2))
    target_weight = len(events) / max(len(targets), 1)
    log_seasonality = np.log(seasonality.at(events.t)).sum()
    box = box_edges(effect.basis.grid)
    backgrounds = (
        torch.cat([surface.at(targets) for surface in steady], dim=1),
        torch.stack([surface.integral(times, box).sum() for surface in steady]),
    )
    return Tables(
        batch.start,
        batch.end,
        targets,
        target_weight,
        log_seasonality,
        *backgrounds,
        features,
        exposures,
    )


def _flushed(table: Tensor) -> Tensor:
    return torch.threshold_(table, _NEGLIGIBLE, 0)


def _features(
    history: History, targets: Events, productivity: Tensor, mixture: Mixture, widths: list[int]
) -> Tensor:
    shape = (len(targets), len(widths), *mixture.weights.shape[1:])
    table = mixture.weights.new_empty(shape, dtype=torch.float32)
    threaded(
        lambda k: table[:, k].copy_(mixture.features(history, targets, widths[k], productivity)),
        range(len(widths)),
    )
    table *= to_device(mixture.lags.gain(targets.t), table).float()[:, None, None]
    return _flushed(table).flatten(1)


def _exposures(
    history: History, mixture: Mixture, widths: list[int], effect: Surface, times: Floats
) -> Tensor:
    """Each kernel's integral in each image and cell, (widths, C, A, L, h, w)."""
    if all(len(factor.schedule.breaks) == 0 for factor in effect.factors[1:]):
        return _under(effect.fixed_part(0), history, mixture, widths, effect, times)
    # Where the fixed factors have dates, each image has an integral of its own.
    edges, images = effect.schedule.cut(times)
    still = Surface(effect.values[:1], effect.basis)
    pieces = []
    for period, image in zip(np.c_[edges[:-1], edges[1:]], images, strict=True):
        parents = history.before(period[1])
        pieces.append(_under(effect.fixed_part(image), parents, mixture, widths, still, period))
    return scatter_sum(torch.cat(pieces, 3), 3, images, len(effect.values))


def _under(
    region: Surface,
    history: History,
    mixture: Mixture,
    widths: list[int],
    effect: Surface,
    times: Floats,
) -> Tensor:
    """As `_exposures`, with each kernel multiplied by the one image of `region`."""
    if effect.values[:, 0].numel() > 1:
        productivity = on_host(mixture.productivity(history))
        by_channel = [
            [
                _on_cells(history[own > 0], own[own > 0], mixture, b, effect, region, times)
                for own in productivity.T
            ]
            for b in widths
        ]
        return torch.stack([torch.stack(tables) for tables in by_channel])
    total = region.values.new_zeros(())
    for parents in mixture.blocks(history):
        shares = mixture.lags.shares(parents.t, times)[:, 0]
        weights = mixture.productivity(parents).T
        kept = (
            region.mean_under(mixture.offsets[b], parents, 0, mixture.groups[b]) for b in widths
        )
        total = total + torch.stack([(weights * inside) @ shares for inside in kept])
    return total[..., None, None, None]


def _on_cells(
    parents: History,
    productivity: Floats,
    mixture: Mixture,
    b: int,
    effect: Surface,
    region: Surface,
    times: Floats,
) -> Tensor:
    """One channel and width, (A, L, h, w): carry what is still to come from image to image."""
    lags = mixture.lags
    basis = effect.basis
    assert isinstance(basis, PixelBasis)
    same_image = np.zeros(len(lags.rates), np.int64)

    def left(born: Floats, at: float) -> Tensor:
        return lags.survival(to_device(at - born, lags.rates))

    def spread(span: slice, shares: Tensor) -> Tensor:
        masses = shares * to_device(productivity[span], shares)[:, None]
        return region.integral_under(
            mixture.offsets[b],
            parents[span],
            masses,
            same_image,
            mixture.groups[b],
            basis.cell_edges,
        )

    edges, images = effect.schedule.cut(times)
    first = np.searchsorted(parents.t, edges)
    shape = (len(lags.rates), len(effect.values), *basis.shape)
    exposure = lags.rates.new_zeros(shape, dtype=torch.float32)
    to_come = spread(slice(first[0]), left(parents.t[: first[0]], edges[0]))
    for k, image in enumerate(images):
        new = slice(first[k], first[k + 1])
        start = edges[k : k + 1]
        period = edges[k : k + 2]
        exposure[:, image] += to_come * lags.shares(start, period).view(-1, 1, 1)
        exposure[:, image] += spread(new, lags.shares(parents.t[new], period)[:, 0])
        if k + 1 < len(images):
            to_come *= left(start, period[1]).view(-1, 1, 1)
            to_come += spread(new, left(parents.t[new], period[1]))
    return exposure
