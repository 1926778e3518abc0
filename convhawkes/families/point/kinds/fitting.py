"""Fit the types' and then each feature's factors, with the model and the earlier ones held."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.families.point.kinds.class_tables import ClassTables, maximise
from convhawkes.families.point.kinds.type_pairs import fit_types
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.kinds import FeatureEffect, Kinds
from convhawkes.kernels.tensors import on_host

_CUT_SHARES = np.r_[0.25, 1 - 0.5 ** np.arange(1, 8)]  # the larger values matter most
_FEWEST_IN_A_CLASS = 20
_CATEGORY_SD, _STEP_SD = 0.3, 0.2  # of the prior on a log factor: in a category, and between ranges


@torch.no_grad()
def fit_kinds(model: PointModel, batch: EventBatch, catalogue: Catalogue) -> None:
    """Put the fitted `Kinds` into the model's domain, which must have none."""
    history, count = batch.history, len(catalogue.types)
    kinds = fit_types(model, batch, count) if count else None
    for f, description in enumerate(catalogue.features):
        model.domain = replace(model.domain, kinds=kinds)
        values = history.features[:, f]
        cuts = np.arange(1.0, len(description.labels)) if description.labels else _cuts(values)
        classes, size = FeatureEffect.classes(values, cuts), len(cuts) + 2
        tables = ClassTables(model, batch, classes, size)
        factors = on_host(_fit_feature(tables, ordered=not description.labels))
        members = (np.sort(values[classes == c]) for c in range(size))
        typical = np.array([some[len(some) // 2] if len(some) else np.nan for some in members])
        counts = np.zeros((max(count, 1), size))
        np.add.at(counts, (history.type.clip(0), classes), 1)
        kinds = kinds or Kinds(np.ones((2, 1, *factors.shape[1:]), np.float32), np.ones((1, 1)))
        effect = FeatureEffect(cuts, factors.astype(np.float32), typical, counts)
        kinds = replace(kinds, features=(*kinds.features, effect))
    if kinds is not None and count and kinds.features:  # again, now given the features
        plain = Kinds(np.ones_like(kinds.pairs[:, :1]), kinds.shares, features=kinds.features)
        model.domain = replace(model.domain, kinds=plain)
        kinds = replace(fit_types(model, batch, count), features=kinds.features)
    model.domain = replace(model.domain, kinds=kinds)


def _cuts(values: Floats) -> Floats:
    """Values that start a range, each with enough events on both sides. Ties stay together."""
    values = np.sort(values[~np.isnan(values)])
    below = [0]
    for share in _CUT_SHARES if len(values) else ():
        for side in ("left", "right"):
            rank = np.searchsorted(values, values[int(share * len(values))], side)
            if min(rank - below[-1], len(values) - rank) >= _FEWEST_IN_A_CLASS:
                below.append(rank)
                break
    return values[below[1:]]


def _fit_feature(tables: ClassTables, ordered: bool) -> Tensor:
    """(C, A, B) factors that move offspring between classes, and keep each kernel's total."""
    cosines, size = tables.cosines(), len(tables.children)
    terms = torch.eye(size).to(cosines) * _CATEGORY_SD
    if ordered:  # a random walk over the ranges; the missing stand apart, from the middle one
        terms[:, :-1] = torch.ones_like(terms).tril()[:, :-1] * _STEP_SD
        terms[-1, (size - 1) // 2 : -1] = 0
    shares = (tables.children + 1e-30) / (tables.children + 1e-30).sum(0)
    curvature = terms.square().T @ tables.children.flatten(1) @ cosines.flatten(1).square().T

    def factors(raw: Tensor) -> Tensor:
        free = torch.tensordot(terms @ raw, cosines, 1).exp()
        return free / (shares * free).sum(0)

    def log_likelihood(raw: Tensor) -> Tensor:
        triggered = tables.triggered.flatten(1) @ factors(raw).flatten().float()
        return tables.weight * (tables.background + triggered).log().sum()

    return factors(*maximise(log_likelihood, [curvature], len(tables.targets)))
