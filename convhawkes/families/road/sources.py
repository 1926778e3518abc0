"""Where a model has each district's cases come from, and the exponential nearest its kernel."""

import numpy as np
import pandas as pd
import torch
from scipy.optimize import brentq
from scipy.sparse import coo_array
from scipy.special import softmax

from convhawkes.core.arrays import Floats
from convhawkes.families.road.model import RoadHawkes
from convhawkes.families.road.on_districts import RoadsOnDistricts

_STEEPEST = 200.0  # the exponential's fall over the longest trip, in nats


def case_sources(fit: RoadsOnDistricts) -> pd.DataFrame:
    """By district: shares of its expected cases over the record, and its main outside source."""
    process, travel, bins = fit.model.process(), fit.model.travel, len(fit.counts)
    background, triggering, _ = fit.drivers(0, bins)
    # Each parent's weight: the lag kernel times the season, summed over the bins that it reaches.
    reach = np.convolve(triggering, np.r_[0, process.lags][::-1])
    parents = reach @ fit.departures(0, bins)
    expected = process.influence.data * np.repeat(parents, np.diff(travel.starts))
    ends, own = (travel.sources, travel.targets), travel.sources == travel.targets
    imported = coo_array((expected * ~own, ends), (travel.cells,) * 2).tocsc()
    parts = {
        "background": background.sum() * process.rates,
        "own": np.bincount(travel.targets, expected * own),
        "imported": imported.sum(0),
    }
    total, names = sum(parts.values()), np.array(fit.unit_names, object)
    largest = imported.max(0).toarray()
    return pd.DataFrame(
        {
            "district": names,
            "cases": fit.counts.values.sum(0),
            **{name: part / total for name, part in parts.items()},
            "main_source": np.where(largest > 0, names[imported.argmax(0)], ""),
            "from_main_source": largest / total,
        }
    )


@torch.no_grad()
def nearest_exponential(model: RoadHawkes, distances: Floats) -> Floats:
    """At `distances`, the exponential kernel with the model's offspring and mean trip.

    That is the exponential's maximum-likelihood fit to the trips of the model's offspring.
    """
    known, trips = model.distances.cpu().numpy(), model.trips_a_cell.cpu().numpy()
    offspring = model.offspring().cpu().numpy() * trips
    longest, mean = known.max() or 1.0, np.average(known, weights=offspring)

    def excess(fall: float) -> float:
        return softmax(np.log(trips) - fall * known / longest) @ known - mean

    fall = brentq(excess, -_STEEPEST, _STEEPEST) if excess(_STEEPEST) < 0 else _STEEPEST
    scale = offspring.sum() / (trips @ np.exp(-fall * known / longest))
    return scale * np.exp(-fall * distances / longest)
