"""Adapt the pretrained networks to what was known at an origin, and forecast with them."""

import math
from typing import Any

from convhawkes.families.point.horizon.fitted_record import FittedRecord
from convhawkes.families.point.horizon.horizon_forecast import HorizonForecast
from convhawkes.families.point.horizon.network import HorizonNetwork, pretrained
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.history import InformationSet

_FEWEST_EVENTS = 20  # and recorded intervals, below which the process is rolled forward instead
_FEWEST_INTERVALS = 3
_GROWTH = 1.25  # the networks are adapted anew whenever the number of events grows by this factor
_HORIZON_RATIO = 4.0  # and for horizons this far apart


class HorizonEstimator:
    """Adapting is slow, so it is done on the first 20 x 1.25^k events, for the largest known k.

    The result is kept until k changes, and never depends on which forecasts came before.
    """

    def __init__(self) -> None:
        self._adapted: dict[Any, HorizonNetwork] = {}

    def forecast(
        self, model: PointModel, known: InformationSet, end: float
    ) -> HorizonForecast | None:
        """None for a model that does not ask for it, or a record too short to read."""
        t, step = known.history.t, known.resolution.days
        if getattr(model.settings, "forecast", None) != "horizon" or len(t) < _FEWEST_EVENTS:
            return None
        if known.now - known.first <= max((_FEWEST_INTERVALS - 0.5) * step, 1e-6):
            return None
        grown = _GROWTH ** int(math.log(len(t) / _FEWEST_EVENTS, _GROWTH))
        earlier = known.at(float(t[int(_FEWEST_EVENTS * grown) - 1]))
        horizon = _HORIZON_RATIO ** round(math.log(end - known.now, _HORIZON_RATIO))
        weights = sum(float(weight.sum()) for weight in model.parameters())
        record = model, weights, earlier.first, earlier.history.t.sum(), earlier.places.sum()
        if (record, horizon) not in self._adapted:
            self._adapted = {key: net for key, net in self._adapted.items() if key[0] == record}
            past = FittedRecord(model, earlier, earlier.now, horizon).record(replayed=True)
            self._adapted[record, horizon] = pretrained().adapted(past, horizon)
        fitted = FittedRecord(model, known, end, end - known.now)
        return HorizonForecast.of(self._adapted[record, horizon], fitted)
