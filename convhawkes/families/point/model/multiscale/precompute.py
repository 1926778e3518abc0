"""Every fixed kernel's sum at the events, and its integral: computed once, before training.

No parameter enters them, so a training step is a matrix-vector product with the weights.
"""

import logging
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.multiscale.mixture import Mixture
from convhawkes.families.point.process.history import History
from convhawkes.families.point.surfaces.basis import PixelBasis, box_edges
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.backends.compiled import threaded
from convhawkes.kernels.tensors import on_host, scatter_sum, to_device

log = logging.getLogger(__name__)

_NEGLIGIBLE = 1e-20  # keeps float32 products clear of subnormals
_LEAST_ROWS = 2000  # events at which the intensity is tabulated, however small `table_size` is


class KernelTables:
    """A precomputed batch: M target events, S background terms, K kernels in each range."""

    def __init__(
        self, batch: EventBatch, terms: list[Surface], mixture: Mixture, effect: Surface, size: int
    ) -> None:
        """Of about `size` values at most. The effect's `values` are not used.

        `terms` are those of the background, without the encoder's factor.
        """
        seasonality = mixture.design.seasonality
        events = batch.events
        rows = max(size // mixture.weights.numel(), _LEAST_ROWS)
        targets = events
        if len(events) > rows:
            targets = events[((np.arange(rows) + 0.5) * len(events) / rows).astype(np.int64)]
            log.info(
                "To stay within model.table_size, the fit weighs the intensity at %s evenly spaced "
                "events of %s. All act as parents, and all are scored.",
                *(f"{count:,}" for count in (rows, len(events))),
            )
        history = seasonality.time_changed(batch.history)
        times = seasonality.to_operational(batch.window)
        productivity = mixture.productivity(history)
        groups = [np.flatnonzero(mixture.groups == g).tolist() for g in range(mixture.ranges)]
        box = box_edges(effect.basis.grid)
        self.window = batch.window  # its start and end, in days
        self.targets = targets = seasonality.time_changed(targets)
        self.target_weight = len(events) / max(len(targets), 1)  # events for each target
        self.log_seasonality = np.log(seasonality.at(events.t)).sum()
        self.steady = torch.cat([term.at(targets) for term in terms], dim=1)  # (M, S)
        self.steady_integrals = torch.stack([term.integral(times, box).sum() for term in terms])
        # By range: (M, K), and (K, images x cells of the effect).
        self.features = [_features(history, targets, productivity, mixture, b) for b in groups]
        self.integrals = [_integrals(history, mixture, b, effect, times) for b in groups]


def _flushed(table: Tensor) -> Tensor:
    return torch.threshold_(table, _NEGLIGIBLE, 0)


def _features(
    history: History, targets: Events, productivity: Tensor, mixture: Mixture, widths: list[int]
) -> Tensor:
    shape = (len(targets), len(widths), *mixture.weights.shape[1:])
    table = mixture.weights.new_empty(shape, dtype=torch.float32)

    def fill(k: int) -> None:
        table[:, k].copy_(mixture.features(history, targets, widths[k], weights=productivity))

    threaded(fill, range(len(widths)))
    table *= to_device(mixture.lags.gain(targets.t), table).float()[:, None, None]
    return _flushed(table).flatten(1)


def _integrals(
    history: History, mixture: Mixture, widths: list[int], effect: Surface, times: Floats
) -> Tensor:
    """Each kernel's integral in each image and cell of the effect, (widths C A, L h w)."""
    if all(len(factor.schedule.breaks) == 0 for factor in effect.factors[1:]):
        table = _Integrator(mixture, effect, effect.fixed_factor(0), times).table(history, widths)
    else:  # the fixed factors have dates, so each image has an integral of its own
        edges, images = effect.schedule.cut(times)
        still = Surface(effect.values[:1], effect.basis)
        pieces = []
        for period, image in zip(np.c_[edges[:-1], edges[1:]], images, strict=True):
            integrator = _Integrator(mixture, still, effect.fixed_factor(image), period)
            pieces.append(integrator.table(history.before(period[1]), widths))
        table = scatter_sum(torch.cat(pieces, 3), 3, images, len(effect.values))
    return _flushed(table).flatten(3).flatten(0, 2)


@dataclass(frozen=True)
class _Integrator:
    """Integrates kernels times a `factor` that is constant in time, between two `times`."""

    mixture: Mixture
    effect: Surface  # gives the images and cells
    factor: Surface
    times: Floats

    def table(self, history: History, widths: list[int]) -> Tensor:
        """(widths, C, A, L, h, w)"""
        mixture, offsets, factor = self.mixture, self.mixture.offsets, self.factor
        if self.effect.values[:, 0].numel() > 1:
            classes = on_host(mixture.productivity(history)).T
            tables = [self._on_cells(history[c > 0], c[c > 0], b) for b in widths for c in classes]
            return torch.stack(tables).unflatten(0, (len(widths), -1))
        total = factor.values.new_zeros(())
        for parents in mixture.blocks(history):
            shares = mixture.lags.shares(parents.t, self.times)[:, 0]
            weights = mixture.productivity(parents).T
            kept = (factor.mean_under(offsets[b], parents, 0, mixture.groups[b]) for b in widths)
            total = total + torch.stack([(weights * inside) @ shares for inside in kept])
        return total[..., None, None, None]

    def _on_cells(self, parents: History, productivity: Floats, b: int) -> Tensor:
        """(A, L, h, w) for one class and width. Children still to come carry to the next image."""
        lags, kernel, group = self.mixture.lags, self.mixture.offsets[b], self.mixture.groups[b]
        basis = self.effect.basis
        assert isinstance(basis, PixelBasis)
        where = np.zeros(len(lags.rates), np.int64), group, basis.cell_edges

        def left(born: Floats, at: float) -> Tensor:
            return lags.survival(to_device(at - born, lags.rates))

        def spread(span: slice, shares: Tensor) -> Tensor:
            masses = shares * to_device(productivity[span], shares)[:, None]
            return self.factor.integral_under(kernel, parents[span], masses, *where)

        edges, images = self.effect.schedule.cut(self.times)
        first = np.searchsorted(parents.t, edges)
        shape = (len(lags.rates), len(self.effect.values), *basis.shape)
        integrals = lags.rates.new_zeros(shape, dtype=torch.float32)
        to_come = spread(slice(first[0]), left(parents.t[: first[0]], edges[0]))
        for k, image in enumerate(images):
            new = slice(first[k], first[k + 1])
            start, period = edges[k : k + 1], edges[k : k + 2]
            integrals[:, image] += to_come * lags.shares(start, period).view(-1, 1, 1)
            integrals[:, image] += spread(new, lags.shares(parents.t[new], period)[:, 0])
            if k + 1 < len(images):
                to_come *= left(start, period[1]).view(-1, 1, 1)
                to_come += spread(new, left(parents.t[new], period[1]))
        return integrals
