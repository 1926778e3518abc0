"""Fit each type's background and each pair's triggering, and say how sure each link is."""

from dataclasses import replace

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from convhawkes.families.point.kinds.class_tables import ClassTables, maximise
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.kinds import Kinds
from convhawkes.families.point.surfaces.basis import box_edges
from convhawkes.families.point.surfaces.past_density import Density
from convhawkes.forecasting.stats.quantiles import HIGH
from convhawkes.kernels.tensors import on_host, to_device

_DENSITY_SIDE = 64  # most pixels along a side of a type's background map
_SAME_TYPE_SD, _RATE_SD = 3.0, 3.0  # of the priors on those logs; the other terms have 1
_EM_STEPS = 300


def fit_types(model: PointModel, batch: EventBatch, count: int) -> Kinds:
    """log pair[j, k] = log k's share + [j = k] (same + same_j) + all + parent_j + child_k + pair_jk

    Each term is a sum of cosines with normal priors, so pairs shrink toward what they share.
    """
    history, training = batch.history, batch.events
    tables = ClassTables(model, batch, history.type % (count + 1), count + 1)
    cosines, child = tables.cosines(), tables.targets.type
    seen = training.type_counts(count)
    shares, same = to_device((seen + 1) / (seen + 1).sum(), cosines), torch.eye(count).to(cosines)

    grid = model.domain.grid
    densities = [
        Density.of(history[history.type == k], training, batch.end, grid, _DENSITY_SIDE)
        for k in range(count)
    ]
    steady, integrals = _backgrounds(model, batch, tables, densities)  # (M, K, S), (K, S)
    shared = integrals.shape[1] - densities[0].values.shape[1]
    start = shares[:, None] * 0.01 * len(training) / integrals  # of the densities
    start[:, :shared] = shares[:, None]
    like = tables.children[:-1].flatten(1)[:, None] @ cosines.flatten(1).square().T  # (K, 1, Q)
    shapes = (1, 1), (count, 1), (1, count), (count, count)
    curvatures = [(like * shares[:, None]).sum_to_size(*shape, len(cosines)) for shape in shapes]
    curvatures += [like, _SAME_TYPE_SD**2 * like.sum(0), _RATE_SD**2 * start * integrals]

    def weights(*raw: Tensor) -> tuple[Tensor, Tensor]:
        *for_any, own, for_like, raw_rates = raw
        logs = sum(for_any) + (_SAME_TYPE_SD * for_like + own) * same[..., None]
        pairs = torch.tensordot(logs, cosines, 1).exp() * shares[:, None, None]
        unknown = torch.tensordot(shares, pairs, 1)[None]  # a parent of the average type
        return torch.cat([pairs, unknown]), start * (_RATE_SD * raw_rates).exp()

    rows = [to_device(np.flatnonzero(child == k), cosines) for k in (*range(count), -1)]
    triggered = [tables.triggered[some] for some in rows]
    own_steady, any_steady = [steady[rows[k], k] for k in range(count)], steady[rows[-1]]

    def log_likelihood(*raw: Tensor) -> Tensor:
        """An event of unknown type has the intensity of all types together."""
        pairs, rates = weights(*raw)
        own = [(own_steady[k] @ rates[k], pairs[:, k]) for k in range(count)]
        own.append(((any_steady * rates).sum((1, 2)), pairs.sum(1)))
        logs = sum(
            (background + table.flatten(1) @ factors.flatten().float()).log().sum()
            for table, (background, factors) in zip(triggered, own, strict=True)
        )
        due = (pairs.sum(1) * tables.children).sum() + (rates * integrals).sum()
        return tables.weight * logs - due + rates.log().mean(1).sum()  # and a pseudo-event each

    pairs, rates = weights(*maximise(log_likelihood, curvatures, len(child)))
    parents = to_device(seen.clip(1), pairs)[:, None]
    offspring = (pairs * tables.children[:, None]).sum(3)[:-1] / parents[..., None]
    due = rates * integrals
    links = [
        _short_lived(triggered[k], pairs[:, k], own_steady[k] * rates[k], due[k], k, tables)
        for k in range(count)
    ]
    plain, errors = torch.stack(links, 2)[:, :-1] / parents
    both = torch.stack([plain, offspring[..., tables.short].sum(2)])  # the interval holds either
    margins = ndtri(HIGH) * errors
    interval = (both.amin(0) - margins).clamp(min=0), both.amax(0) + margins
    maps = np.stack([each.values for each in densities], 1)
    maps = np.einsum("pkwyx,kw->pkyx", maps, on_host(rates[:, shared:])).astype(np.float32)
    summaries = on_host(offspring), on_host(torch.stack([both[1], *interval]))
    density = replace(densities[0], values=maps)
    return Kinds(on_host(pairs.float()), on_host(rates[:, :shared]), *summaries, density)


def _backgrounds(
    model: PointModel, batch: EventBatch, tables: ClassTables, densities: list[Density]
) -> tuple[Tensor, Tensor]:
    """Each type's terms at the targets, and their integrals: the model's, then densities."""
    process, targets = tables.process, tables.targets
    times, box = tables.times, box_edges(process.grid)
    surfaces, window = [], (batch.start, batch.end)
    for density in densities:
        maps = to_device(density.values, process.effect.values).double().split(1, 1)
        own = [model.density_surface(density, values, window) for values in maps]
        surfaces += [*process.immigrants.backgrounds, *own]
    values = torch.cat([surface.at(targets) for surface in surfaces], 1)
    integrals = torch.stack([surface.integral(times, box).sum() for surface in surfaces])
    return values.view(len(targets), len(densities), -1), integrals.view(len(densities), -1)


def _short_lived(
    triggered: Tensor, pairs: Tensor, steady: Tensor, due: Tensor, k: int, tables: ClassTables
) -> Tensor:
    """(2, C): the short-lived children of type k that each class has, and their standard errors.

    A fitted factor is never 0, and its shape follows the noise. So this is a plain linear fit, by
    EM, of each class's short-lived and lasting part and the background's terms, `due` in all. The
    short-lived kernels from other types take the model's own shape.
    """
    brief = tables.short[:, None].to(pairs)
    shapes = torch.where(torch.arange(len(pairs)).to(pairs)[:, None, None] == k, pairs, 1) * brief
    parts = torch.stack([shapes, pairs * (1 - brief)])
    due = torch.cat([(parts * tables.children).sum((2, 3)).flatten(), due]) + 1e-30
    each = torch.einsum("mcab,pcab->mpc", triggered, parts.float()).flatten(1)
    each = torch.cat([each, steady], 1) / due  # each part's density at the events
    counts = torch.ones_like(due)
    for _ in range(_EM_STEPS):
        counts = (tables.weight * counts * ((each @ counts).reciprocal() @ each)).clamp(min=1e-9)
    slopes = each / (each @ counts)[:, None]
    # A part that is held at 0 is bounded by the likelihood's slope there, and not its curvature.
    at_zero = (1 - tables.weight * slopes.sum(0)).square() + (tables.weight * len(each) + 1) ** -2
    errors = (tables.weight * slopes.T @ slopes + at_zero.diag()).inverse().diagonal().sqrt()
    return torch.stack([counts, errors])[:, : len(pairs)]
