"""What a model's networks gain on held-out events, over the same model without them."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import SPLITS, Split
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.neural.model import Neural
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.pilot import fitted_weights
from convhawkes.families.point.scorer import Scorer
from convhawkes.families.point.settings import LearnedRasterSettings
from convhawkes.kernels.encoders import zeroed

log = logging.getLogger(__name__)

# Nats, over all validation events. Chance alone seldom gives 5; but real records drift, and on
# short ones a network with less than about 10 lost on later events as often as it gained.
_LEAST_EVIDENCE = 12.0
_LEAST_LATE_EVIDENCE = 0.0  # over the last third: a gain that has faded by then will not return
_LEFT_OUT: dict[str, Any] = {"kept": False, "gain": None}


@torch.no_grad()
def keep_history_network_if_proven(model: PointModel, validation: EventBatch) -> None:
    """Set the network's shifts to 0, unless it gains clearly in validation, and to its end."""
    if not (isinstance(model, Neural) and model.reader.acts and len(t := validation.events.t)):
        return
    thirds = np.unique([validation.start, t[2 * len(t) // 3], validation.end])
    gains = _gains(model, model.base(), validation, thirds)
    if not (gains.sum() >= _LEAST_EVIDENCE and gains[-1] > _LEAST_LATE_EVIDENCE):
        zeroed(model.reader.head)
        log.warning(
            "The history network is left out, so this fit is that of model=multiscale. It gained "
            "%.1f nats over the %d validation events, and %.1f over the last third of them; it "
            "needs %g and %g.",
            *(gains.sum(), len(t), gains[-1], _LEAST_EVIDENCE, _LEAST_LATE_EVIDENCE),
        )


@torch.no_grad()
def network_gains(model: PointModel, batches: dict[Split, EventBatch]) -> dict[str, dict[str, Any]]:
    """See `Forecaster.networks`. The rival without an encoder is fitted here."""
    if model.domain.kinds:
        model = model.with_domain(replace(model.domain, kinds=None))

    def kept(model: PointModel, rival: PointModel) -> dict[str, Any]:
        return {"kept": True, "gain": held_out_gains(model, rival, batches)}

    found = {}
    base, domain, covariates = model.base(), model.domain, model.domain.covariates
    if covariates and covariates.layers and isinstance(model.settings, LearnedRasterSettings):
        found["encoder"] = _LEFT_OUT
        if domain.encoded:
            rival = base.with_domain(replace(domain, covariates=replace(covariates, encoded=False)))
            rival.load_state_dict(fitted_weights(rival, batches["train"], batches["val"]))
            found["encoder"] = kept(base, rival)
    if isinstance(model, Neural):
        found["history"] = kept(model, base) if model.reader.acts else _LEFT_OUT
    return found


def held_out_gains(
    model: PointModel, rival: PointModel, batches: dict[Split, EventBatch]
) -> dict[Split, float]:
    """In nats per event, for each held-out split that has any."""
    return {
        split: float(_gains(model, rival, batch, batch.window)[0]) / len(batch.events)
        for split in SPLITS[1:]
        if len((batch := batches[split]).events)
    }


def _gains(model: PointModel, rival: PointModel, batch: EventBatch, times: Floats) -> Floats:
    """In nats, summed between consecutive times."""
    ours, theirs = (Scorer.of(m, batch.history, batch.start, batch.end) for m in (model, rival))
    return theirs.losses(times) - ours.losses(times)
