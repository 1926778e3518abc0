"""The built-in example: simulated events whose effect depends on a simulated landscape."""

from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from scipy.special import expit

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.raster_stack import RasterStack, Scaling
from convhawkes.families.point.process.cluster import ClusterProcess, PoissonProcess
from convhawkes.families.point.process.history import History, SampleRequest
from convhawkes.families.point.process.triggering import KernelTriggering
from convhawkes.families.point.surfaces.basis import PixelBasis
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.spatial import Gaussian
from convhawkes.kernels.temporal import Exponential

SOURCE = "simulated landscape"
SIDE_KM = 100.0
DAYS = 730.0
BACKGROUND = 3.5e-4  # events per day per km²
DECAY = 0.5  # of the temporal kernel, per day
SIGMA = 1.5  # of the spatial kernel, in km
_PIXELS = 120
_WAVES = 12  # random plane waves that are summed to make each layer


def layers(x: Floats, y: Floats) -> Floats:
    """Elevation and settlement, (2, ...): smooth, of variance 1, and the same for every seed."""
    rng = np.random.default_rng(3)
    east, north = rng.normal(0, 0.1, (2, 2, _WAVES))
    phases = rng.uniform(0, 2 * np.pi, (2, _WAVES))
    waves = np.cos(x[..., None, None] * east + y[..., None, None] * north + phases)
    return np.moveaxis(waves.sum(-1), -1, 0) * np.sqrt(2 / _WAVES)


def true_effect(grid: Grid) -> Floats:
    """The branching ratio at each pixel, which is highest in settled lowland."""
    elevation, settlement = layers(*grid.centres())
    return 0.05 + 0.9 * expit(2.5 * (settlement - elevation))


def rasters(grid: Grid) -> RasterStack:
    still = RasterStack.still(layers(*grid.centres()), ("elevation", "settlement"))
    return replace(still, scalings=(Scaling("landscape"),) * len(still.channels))


def true_process() -> ClusterProcess:
    grid = Grid(0, 0, SIDE_KM, SIDE_KM, np.ones((_PIXELS, _PIXELS), bool))
    rate = torch.full((1, 1, 1, 1), BACKGROUND, dtype=torch.float64)
    effect = torch.from_numpy(true_effect(grid))[None, None]
    kernel = KernelTriggering(Exponential(1 / DECAY), Gaussian(SIGMA), effect.device)
    immigrants = PoissonProcess([Surface(rate, PixelBasis.even(grid))], None)
    return ClusterProcess(immigrants, Surface(effect, PixelBasis.blocks(grid)), kernel)


def described(data: DataSettings) -> DataSettings:
    """The user's data settings, with the simulated landscape's as the defaults."""
    defaults = {
        "crs": "planar",
        "time_format": "days",
        "start": 0.0,
        "end": DAYS,
        "resolution": {"days": 0, "km": 0},
    }
    box = {} if data.region else {"bounds": (0, 0, SIDE_KM, SIDE_KM)}
    return DataSettings.parse(defaults | box | data.model_dump(exclude_defaults=True))


@torch.no_grad()
def example_table(seed: int) -> pd.DataFrame:
    nothing = History.from_events(Events.of(np.empty(0)))
    draw = SampleRequest(0, DAYS, paths=1, cap=10**6, rng=np.random.default_rng(seed))
    events = true_process().sample(nothing, draw).in_time_order()
    table = pd.DataFrame({"time": events.t, "x": events.x, "y": events.y})
    table.attrs["name"] = SOURCE
    return table
