"""Fit the horizon's regressions to what was known at an origin."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from convhawkes.families.point.horizon.horizon_forecast import HorizonForecast
from convhawkes.families.point.horizon.lagged_rates import LaggedRates
from convhawkes.families.point.horizon.lead_regression import LeadRegression
from convhawkes.families.point.horizon.spatial_regression import fit_places
from convhawkes.families.point.model.multiscale.model import Multiscale
from convhawkes.families.point.model.multiscale.simulation import MultiscaleProcess
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.history import InformationSet

_FEWEST_EVENTS = 50  # and recorded intervals, below which the process is rolled forward instead
_FEWEST_INTERVALS = 12
_REFIT_GROWTH = 1.03  # the map is refitted whenever the number of events grows by this factor


class HorizonEstimator:
    """Direct multi-step forecasting for `multiscale`, fitted at forecast time.

    The total's regression is fitted at every origin. The map's is slower, so it is fitted to the
    first 50 x 1.03^k events, for the largest k that is known, and kept until k changes.
    """

    def __init__(self) -> None:
        self._map_regressions: dict[Any, LeadRegression] = {}

    def forecast(
        self, model: PointModel, known: InformationSet, start: float, end: float
    ) -> HorizonForecast | None:
        """None for a model that does not use it, or a record too short to fit it to."""
        t = known.history.t
        wanted = isinstance(model, Multiscale) and model.settings.forecast == "horizon"
        if not wanted or len(t) < _FEWEST_EVENTS:
            return None
        assert isinstance(model, Multiscale)
        refits = int(math.log(len(t) / _FEWEST_EVENTS, _REFIT_GROWTH))
        cut = min(float(t[int(_FEWEST_EVENTS * _REFIT_GROWTH**refits) - 1]) + 1e-6, known.now)
        if (span := cut - known.first) < _FEWEST_INTERVALS * known.resolution.days or span <= 1e-3:
            return None
        process = model.process(known.first, end)
        assert isinstance(process.inner, MultiscaleProcess)
        past = LaggedRates(known, process.inner, process.seasonality, span)
        earlier = known.at(cut)
        if np.count_nonzero(earlier.history.t > past.first_origin) < _FEWEST_EVENTS / 2:
            return None
        # Its inputs are scaled by their means over all the images that hold until `end`.
        surfaces = process.inner.effect, process.inner.immigrants.backgrounds[0]
        images = tuple(len(surface.values) for surface in surfaces)
        key = span, earlier.history.t.sum(), images, model, float(model.kernel.raw.sum())
        if key not in self._map_regressions:
            self._map_regressions = {key: fit_places(replace(past, known=earlier))}
        return HorizonForecast.of(past, self._map_regressions[key], start, end)
