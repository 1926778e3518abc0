"""Kernel densities of past events at several memories and widths, and the model's own maps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor
from torch.nn.functional import hardshrink

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.point.horizon.record import FAST, WIDTHS, Record

_MEMORIES = np.geomspace(0.1, 1000, 7)  # of the exponentially weighted counts, in horizons
_QUICK = np.sqrt(_MEMORIES) / 4  # horizons within which a repeat hardly counts, once declustered
COUNTS = 2 * len(_MEMORIES)  # of all events, and of declustered ones
MAPS = len(WIDTHS) * (COUNTS + 2) + 4
_EVEN_SHARE = 0.03  # of the reference map
_LEAST_EXPONENT = -25.0  # keeps products clear of subnormal numbers, which are slow
_BLOCK = 2**14  # events that are added to the images at once


class Pixels(NamedTuple):
    """P pixels at each of O origins. An example has its cases first, then its controls."""

    ratios: Tensor  # (O, P, MAPS): log of each map over the reference
    local: Tensor  # (O, P, COUNTS + 1): logs of the pixel's own counts, and of the reference
    context: Tensor  # (O, F): the whole region's counts, the parts of the fitted map, the scales
    leads: Tensor  # (O, cases) in horizons


@dataclass(frozen=True)
class HotSpotMaps:
    """The maps at one origin. Blurring them at a few pixels alone costs far less than at all."""

    counts: Tensor  # (COUNTS, rows, columns) weighted events
    offspring: Tensor  # (widths, 2, rows, columns) due in the horizon: of fast kernels, and of all
    background: Tensor  # (rows, columns) due in the horizon
    aptness: Tensor  # likewise; a kernel shares an event among pixels in proportion to this
    inside: Tensor  # (widths, 1, rows, columns): 1 / the aptness under a kernel about each pixel
    scales: Tensor

    @cached_property
    def reference(self) -> Tensor:
        """(pixels,) half the fitted model's own map, and half the mean of the others."""
        counts = (self._shares * self.counts).mean(0) / len(WIDTHS)
        spread = _blurred((counts + self.offspring[:, 1] / self._fitted)[:, None] * self.inside)
        spread = spread.sum((0, 1)) + _EVEN_SHARE / self.aptness.sum()
        return (spread * self.aptness + self.background / self._fitted).flatten() / 2

    def at(self, pixels: Ints, leads: Floats) -> Pixels:
        places = np.divmod(pixels, self.aptness.shape[1])
        (rows, row), (columns, column) = (np.unique(x, return_inverse=True) for x in places)
        counts, offspring = (
            _blurred(images * self.inside, rows, columns)[..., row, column]
            for images in (self.counts * self._shares, self.offspring / self._fitted)
        )
        aptness, background = (x.flatten()[pixels] for x in (self.aptness, self.background))
        even = torch.ones(1, len(pixels)) / self.aptness.sum()
        spread = torch.cat([counts.flatten(0, 1), offspring.flatten(0, 1), offspring.sum(0), even])
        maps = torch.cat([spread * aptness, background[None] / self._fitted])
        reference, size = self.reference[pixels] + 1e-30, self.aptness.count_nonzero()
        local = [self.counts.flatten(1)[:, pixels].log1p(), (reference * size + 1e-4).log()[None]]
        parts = torch.hstack([self.offspring.sum((2, 3)).flatten(), self.background.sum()])
        totals = torch.hstack([self.counts.sum((1, 2)), self._fitted, size])
        context = [(totals + 0.01).log() / 4, 2 * (parts / self._fitted).sqrt(), self.scales]
        ratios = (maps / reference + 1e-4).log()
        fields = ratios.T, torch.cat(local).T / 2, torch.hstack(context), torch.tensor(leads)
        return Pixels(*(field[None].float() for field in fields))

    @cached_property
    def _shares(self) -> Tensor:
        """An event's share of them all and of one more, so that a map fades if none is recent."""
        return 1 / (self.counts.sum((1, 2), keepdim=True) + 1)

    @cached_property
    def _fitted(self) -> Tensor:
        return self.offspring[:, 1].sum() + self.background.sum() + 1e-20


def hot_spot_maps(record: Record, origins: Floats, horizon: float) -> Iterator[HotSpotMaps]:
    """The maps at increasing origins, in one pass over the events as they became known."""
    known = record.ends if record.reported is None else np.fmax(record.ends, record.reported)
    order = np.argsort(known, kind="stable")
    stops = np.searchsorted(known[order], origins + 1e-6 * record.resolution.days, "right")
    memories, rates = (torch.tensor(x).float() for x in (1 / _MEMORIES / horizon, record.rates))
    due = -(-rates * horizon).expm1()
    due = torch.stack([due * (rates * horizon * FAST > 1), due])
    gaps, quick = (torch.tensor(x).float() for x in (_gaps(record), _QUICK * horizon))
    # Sums are kept only for the pixels that events reach, each in a slot.
    nearest, shares = _nearest_pixels(record)
    reached = np.bincount(nearest.ravel(), minlength=np.prod(record.shape)) > 0
    slots, pixels = torch.tensor(reached.cumsum()[nearest] - 1), torch.tensor(reached.nonzero()[0])
    counts = torch.zeros(len(pixels), COUNTS)
    offspring = torch.zeros(len(pixels), *record.offspring.shape[1:])

    def image(values: Tensor) -> Tensor:
        blank = values.new_zeros(*values.shape[:-1], len(reached))
        return blank.index_copy_(-1, pixels, values).unflatten(-1, record.shape)

    aptness = inside = torch.zeros(record.shape)
    for k, origin in enumerate(origins):
        passed = origin - origins[[max(k - 1, 0)]]
        counts = hardshrink(counts * _decay(passed, memories).repeat(1, 2), 1e-10)
        offspring = hardshrink(offspring * _decay(passed, rates)[..., None], 1e-10)
        new = order[stops[k - 1] if k else 0 : stops[k]]
        for some in np.array_split(new, len(new) // _BLOCK + 1):
            weights, left = (_decay(origin - record.ends[some], x) for x in (memories, rates))
            declustered = weights * -(-gaps[some, None] / quick).expm1()
            counts.index_add_(0, slots[0, some], torch.cat([weights, declustered], 1))
            children = record.offspring[some] * left[..., None]
            for slot, share in zip(slots[:, some], shares[:, some], strict=True):
                offspring.index_add_(0, slot, children * share[:, None, None])
        covered = -(-rates * (origin - record.first)).expm1()  # the edge correction
        images = image(counts.T), image(torch.einsum("paw,ca->wcp", offspring, due / covered))
        before, (background, aptness) = aptness, record.maps(origin, origin + horizon)
        if not k or not torch.equal(before, aptness):
            inside = 1 / (_blurred(aptness[None, None]) + 1e-9)
        scales = torch.tensor(record.scales(origins[[k]], horizon)[0])
        yield HotSpotMaps(*images, background, aptness, inside, scales)


def _decay(days: Floats, rates: Tensor) -> Tensor:
    exponent = -torch.tensor(days).float()[:, None] * rates
    return exponent.clamp(min=_LEAST_EXPONENT).exp() * (exponent > _LEAST_EXPONENT)


def _gaps(record: Record) -> Floats:
    """Days since the last event in each event's pixel."""
    order = np.argsort(record.pixel, kind="stable")
    gaps = np.full(len(order), np.inf)
    gaps[order[1:]] = np.where(np.diff(record.pixel[order]), np.inf, np.diff(record.ends[order]))
    return gaps


def _nearest_pixels(record: Record) -> tuple[Ints, Tensor]:
    """(4, N) each event's own pixel and the three at its nearest corner; and their shares of it."""
    own, offset = np.divmod(record.places, 1)
    other = (own + np.sign(offset - 0.5)).clip(0, np.array(record.shape)[:, None] - 1)
    beyond = ndtr((abs(offset - 0.5) - 0.5) / WIDTHS[0]).astype(np.float32)
    (rows, columns), (north, east) = np.stack([own, other], 1), np.stack([1 - beyond, beyond], 1)
    pixels = (rows[:, None] * record.shape[1] + columns).reshape(4, -1).astype(np.int64)
    return pixels, torch.tensor(north[:, None] * east).flatten(0, 1)


def _blurred(
    images: Tensor, rows: Ints | slice = slice(None), columns: Ints | slice = slice(None)
) -> Tensor:
    """Images (widths or 1, C, rows, columns) under each Gaussian, at some rows and columns."""
    north, east = _gaussians(images.shape[2])[:, rows], _gaussians(images.shape[3])[:, columns]
    return north[:, None] @ images @ east[:, None].mT


@cache
def _gaussians(size: int) -> Tensor:
    apart = np.subtract.outer(np.arange(size), np.arange(size)) / WIDTHS[:, None, None]
    return torch.from_numpy(np.exp(-(apart**2) / 2) * (abs(apart) < 4.5)).float()
