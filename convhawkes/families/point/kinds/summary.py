"""What triggers what, and what each feature does, as metrics.json and the report give them."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Catalogue, Description, Split
from convhawkes.families.point.branching_summary import BranchingSummary
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.network_gains import held_out_gains
from convhawkes.families.point.process.kinds import FeatureEffect
from convhawkes.families.point.process.triggering import short_lived_days
from convhawkes.kernels.tensors import on_host
from convhawkes.plots.words import number


def kinds_summary(
    model: PointModel,
    catalogue: Catalogue,
    branching: BranchingSummary,
    batches: dict[Split, EventBatch],
) -> dict[str, Any]:
    kinds, triggering = model.domain.kinds, branching.process.triggering
    assert kinds is not None
    days = short_lived_days(catalogue.timeline.val_start - catalogue.timeline.start)
    short = on_host(triggering.lags.short_lived(days))
    summary: dict[str, Any] = {}
    if kinds.short_lived is not None:
        matrices = zip(("offspring", "q05", "q95"), kinds.short_lived.tolist(), strict=True)
        summary["types"] = {
            "names": list(catalogue.types),
            "short_lived_days": days,
            **dict(matrices),
        }
    masses = branching.masses() * (short[:, None] + 1e-9)
    for f, (description, effect) in enumerate(zip(catalogue.features, kinds.features, strict=True)):
        rival = model.with_domain(replace(model.domain, kinds=kinds.without(f)))
        summary.setdefault("features", {})[description.name] = {
            "gain": held_out_gains(model, rival, batches),
            "classes": _classes(description, effect, masses, triggering.widths()),
        }
    return summary


def _classes(
    description: Description, effect: FeatureEffect, masses: Floats, widths: Floats
) -> list[dict[str, Any]]:
    """The number and the geometric mean distance of short-lived children, over the average's."""
    cuts = [number(cut, 4) for cut in effect.cuts]
    ranges = [f"{low} to under {high}" for low, high in pairwise(cuts)]
    ranges = [f"under {cuts[0]}", *ranges, f"{cuts[-1]} or more"] if cuts else ["any"]
    by_width = (np.concatenate([effect.factors, np.ones_like(masses)[None]]) * masses).sum(1)
    children = by_width.sum(1)
    reach = np.exp(by_width @ np.log(widths) / children)
    names = [*(description.labels or ranges), "missing"]
    rows = zip(
        names, effect.counts.sum(0), children / children[-1], reach / reach[-1], strict=False
    )
    keys = "value", "events", "productivity", "reach"
    return [
        dict(zip(keys, (name, int(n), *map(float, rest)), strict=True))
        for name, n, *rest in rows
        if n
    ]
