"""A simulated catalogue as the networks read it: through a real fit, or a quick stand-in."""

import numpy as np
import pandas as pd
import torch

from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.catalogue import Resolution
from convhawkes.families.point.forecaster import PointForecaster
from convhawkes.families.point.horizon.fitted_record import FittedRecord
from convhawkes.families.point.horizon.record import Record
from convhawkes.families.point.pilot import fit_pilot
from scripts.pretraining.catalogues import Draws, Simulated

_RATES = 4.0 ** np.arange(11)  # of the stand-in's triggering
_FIT_STEPS = 25


def fitted(catalogue: Simulated, draws: Draws) -> Record:
    """Mostly by `multiscale`, at a day for each recorded interval and a km for each pixel."""
    days = 1 / catalogue.step if catalogue.step else 1000.0
    rows, columns = catalogue.shape
    t = np.floor(catalogue.t * days) if catalogue.step else catalogue.t * days
    table = pd.DataFrame({"time": t, "y": catalogue.places[:, 0], "x": catalogue.places[:, 1]})
    if catalogue.marks is not None:
        table["mark"] = catalogue.marks
    resolution = {"days": float(catalogue.step > 0), "km": draws.scale(0.05, 0.5)}
    end = round(days)
    data = {"crs": "planar", "bounds": [0, 0, columns, rows], "resolution": resolution}
    data |= {"start": 0, "val_start": end, "test_start": end, "end": end}
    name = draws.rng.choice(["multiscale", "hawkes", "hpp"], p=[0.9, 0.05, 0.05])
    model = {"name": name} | ({"calendar": False} if name == "multiscale" else {})
    settings = TrainSettings.parse({"model": model, "data": data, "raster": {"size": rows}})
    forecaster = PointForecaster.from_data(settings, table)
    fit_pilot(forecaster.model, forecaster.event_batch("train"), _FIT_STEPS)
    forecaster.model.requires_grad_(False)
    return FittedRecord(forecaster.model, forecaster.known(end), end).record(replayed=True)


def stand_in(catalogue: Simulated, draws: Draws) -> Record:
    """For the totals, which need many more catalogues than there is time to fit.

    Its triggering is the true one, blurred, plus slow kernels that explain most other events.
    """
    rng, cascade, count = draws.rng, catalogue.cascade, len(catalogue.t)
    true = np.diff(cascade.survival(np.r_[2 / _RATES, 0])) / (1 - cascade.survival(1.0))
    rest = _RATES ** -rng.uniform(0.1, 1)
    rest *= (1 - cascade.ratio) * rng.uniform(0.5, 1) * draws.chance(0.9) / rest.sum()
    true, rest = (x * rng.lognormal(-0.1, 0.4, len(x)) for x in (cascade.ratio * true, rest))
    sizes = np.exp(
        np.zeros(count) if catalogue.marks is None else catalogue.marks * rng.uniform(0.6, 1)
    )
    offspring = (np.outer(sizes / sizes.mean(), true) + rest) * draws.chance(0.9)
    exposure = np.r_[0, catalogue.calendar.cumsum()] / len(catalogue.calendar)
    return Record(
        catalogue.t,
        np.zeros((2, count)),
        shape=(1, 1),
        first=0.0,
        now=1.0,
        resolution=Resolution(catalogue.step, 0.0),
        clock=lambda t: np.interp(t, np.linspace(0, 1, len(exposure)), exposure),
        rates=_RATES,
        offspring=torch.tensor(offspring[..., None]).float(),
        maps=lambda *_: torch.ones(2, 1, 1),
    )
