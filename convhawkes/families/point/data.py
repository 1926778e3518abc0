"""Whether a catalogue can support a point-process model."""

import logging

import numpy as np

from convhawkes.core.errors import InputError
from convhawkes.data.records.catalogue import Catalogue

log = logging.getLogger(__name__)

_AN_INSTANT = 1e-8  # days
_FEW_EVENTS = 30


def check_training(catalogue: Catalogue) -> None:
    events = catalogue.split("train")
    start, end = catalogue.timeline.window("train")
    if not len(events):
        raise InputError("The training period holds no events. Move data.val_start later.")
    if end - start < _AN_INSTANT:
        raise InputError(
            f"All training events are at one instant, {catalogue.clock.label(start)}, which gives "
            "no rate. Check data.columns.time, or set data.resolution.days."
        )
    if len(events) < _FEW_EVENTS:
        log.warning("Only %d events to train on: the parameters mean little.", len(events))


def warn_of_shared_places(catalogue: Catalogue) -> None:
    events = catalogue.split("train")
    if (repeats := len(events) - len(np.unique(events.x + 1j * events.y))) > len(events) / 10:
        log.warning(
            "%s training events repeat the exact place of another, so kernels can shrink to points "
            "and the NLL fall without limit. Set data.resolution.km to how well places are known.",
            f"{repeats:,}",
        )


def well_under_way(catalogue: Catalogue) -> float:
    """A time before which any full copy of the catalogue has events."""
    t = catalogue.events.t
    return float(t[len(t) // 10]) if len(t) else catalogue.timeline.val_start
