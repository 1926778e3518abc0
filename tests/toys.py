"""Small point-process problems, and formulas written the slow way."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
import torch

from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.catalogue import Catalogue, Events, Resolution, Timeline
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import PLANAR, Projection
from convhawkes.data.records.raster_stack import RasterStack
from convhawkes.families.point.forecaster import PointForecaster
from convhawkes.families.point.surfaces.raster_factor import Covariates, Curve, Feature

EXACT = {"crs": "planar", "resolution": {"days": 0, "km": 0}}


def clustered(rng, immigrants, days, side, branching=0.6, lag=None, offset=None, place=None):
    """A Hawkes process simulated with no code of the product's. Rows of t, x, y, in time order."""
    lag = lag or (lambda n: rng.exponential(2.0, n))
    offset = offset or (lambda n: rng.normal(0, 1.0, (n, 2)))
    place = place or (lambda n: rng.uniform(0, side, (n, 2)))
    generation = np.c_[rng.uniform(0, days, immigrants), place(immigrants)]
    events = [generation]
    while len(generation):
        parents = generation.repeat(rng.poisson(branching, len(generation)), axis=0)
        children = parents + np.c_[lag(len(parents)), offset(len(parents))]
        generation = children[((children > 0) & (children < [days, side, side])).all(1)]
        events.append(generation)
    events = np.concatenate(events)
    return events[events[:, 0].argsort()]


def table(events):
    return pd.DataFrame(events, columns=["time", "x", "y"])


def forecaster(model, events, grid, days, images=None, resolution=(0, 0), **settings):
    """Untrained, split 60/20/20 in time."""
    timeline = Timeline(0, 0, 0.6 * days, 0.8 * days, days)
    catalogue = Catalogue(
        *(events, timeline, Clock(False), Projection(PLANAR, None), grid, Resolution(*resolution)),
        *((), bool(events.mark.any()), {}, "toy"),
    )
    model = {"name": model} if isinstance(model, str) else model
    torch.manual_seed(0)
    parsed = TrainSettings.parse({"model": model, **settings})
    return PointForecaster.from_catalogue(parsed, catalogue, images)


def square(side, pixels):
    return Grid(0, 0, side, side, np.ones((pixels, pixels), bool))


def awkward(model, days=40.0):
    """Ties, marks, a region with a notch, repeating images, and parameters off their start."""
    rng = np.random.default_rng(1)
    mask = np.ones((10, 12), bool)
    mask[:4, :3] = mask[9, 7:] = False
    grid = Grid(0, 0, 24, 20, mask)
    t, x, y = clustered(rng, 110, days, 24).T
    t[::3] = t[::3].round()
    inside = grid.contains(x, y) & (t < days)
    events = Events.of(t, x, y, rng.exponential(1, len(t)).round(1))
    events = events[inside[events.row]]
    values = rng.normal(size=(3, 2, 10, 12)).astype(np.float32)
    images = RasterStack(values, ("a", "b"), np.array([9, 20, 33.3, 37, 43]), np.arange(6) % 3)
    toy = forecaster(model, events, grid, days, images, resolution=(2, 4))
    with torch.no_grad():
        for weight in toy.model.parameters():
            weight += 0.15 * torch.randn_like(weight) * weight.requires_grad
    return toy


def with_fine_factor(toy, encoded):
    """Curves of its dated images and of a finer layer, and an exposure with holes."""
    rng, parts, grid = np.random.default_rng(2), toy.model.components, toy.grid.refined(2)
    detail = RasterStack.still(rng.normal(size=(1, *grid.shape)), ("detail",))
    exposure = rng.uniform(0.5, 1.5, grid.mask.size) * (rng.random(grid.mask.size) < 0.8)
    exposure[grid.pixel(toy.history.x, toy.history.y)] = 1
    curves = [
        Curve(feature, np.array([-1.0, 0, 1]), rng.normal(-0.2, 0.4, (parts, 3)))
        for feature in (Feature(0, 1, 0.0), Feature(1, 0, 0.0), Feature(1, 0, 1.5))
    ]
    offset = RasterStack.still(exposure.reshape(1, *grid.shape), ("exposure",))
    covariates = Covariates((toy.rasters, detail), offset, tuple(curves), (0.0,) * parts, encoded)
    toy.model = toy.model.with_domain(replace(toy.model.domain, covariates=covariates))
    return toy


def naive_sums(sources, targets, rate, sigma, weights=None):
    """The exponential-times-Gaussian sum over every earlier source."""
    lag, dx, dy = (
        torch.as_tensor(getattr(targets, axis)[:, None] - getattr(sources, axis)) for axis in "txy"
    )
    exponent = -rate * lag.clamp(min=0) - 0.5 * ((dx / sigma[0]) ** 2 + (dy / sigma[1]) ** 2)
    terms = exponent.exp() * (lag > 0) * rate / (2 * np.pi * sigma[0] * sigma[1])
    return terms.sum(1) if weights is None else terms @ torch.as_tensor(weights)


def gauss_points(edges, order=4):
    """Gauss-Legendre nodes and weights on every interval between edges."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def syria():
    """200 days of invented events, most of them round Idlib, and a model of them."""
    rng = np.random.default_rng(0)
    places = np.r_[
        rng.normal((36.63, 35.93), 0.02, (400, 2)), rng.uniform((35.5, 35), (38, 37), (100, 2))
    ]
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.uniform(0, 200, 500), "D")
    events = pd.DataFrame({"time": times, "lon": places[:, 0], "lat": places[:, 1]})
    data = {"start": "2020-01-01", "end": "2020-07-19", "bounds": [35.5, 35, 38, 37]}
    settings = TrainSettings.parse(
        {"model": {"name": "hawkes"}, "data": data, "raster": {"size": 40}}
    )
    return events, PointForecaster.from_data(settings, events)


def write_polygons(path, rows, shapes, crs="EPSG:4326"):
    features = [
        {"type": "Feature", "properties": row, "geometry": shapely.geometry.mapping(shape)}
        for row, shape in zip(rows, shapes, strict=True)
    ]
    named = {"type": "name", "properties": {"name": crs}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": named, "features": features}))
