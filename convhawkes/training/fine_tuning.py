"""Start a fit from the weights of another."""

import logging

from convhawkes.core.errors import listed
from convhawkes.forecasting.checkpoints import storage
from convhawkes.forecasting.forecaster import Forecaster

log = logging.getLogger(__name__)

_NAMES_SHOWN = 4  # of the weights that start afresh


def start_from_checkpoint(forecaster: Forecaster) -> None:
    """Take the weights that `init_from` names, if it is set."""
    if (path := forecaster.settings.init_from) is not None:
        # A final.ckpt may have seen the events that this fit holds out.
        take_weights(forecaster, storage.load(storage.find_checkpoint(path, held_out=True)))


def take_weights(forecaster: Forecaster, source: Forecaster) -> None:
    """Copy the weights whose name and shape match, and log the names of the rest."""
    if afresh := forecaster.warm_start(source):
        shown = listed(afresh, _NAMES_SHOWN)
        log.info("These weights are new or have another shape, and start afresh: %s.", shown)
