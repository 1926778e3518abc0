"""The road models: the travel matrix against NetworkX, and a large fit against dense matrices."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely
import torch

from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.read_catalogue import read_catalogue
from convhawkes.data.roads.cell_counts import lay_cells
from convhawkes.data.roads.cells import anchor_cells
from convhawkes.data.roads.travel import road_travel
from convhawkes.families.road.on_cells import RoadsOnCells
from convhawkes.forecasting.forecaster import untrained
from convhawkes.training.fitting import train
from scripts.benchmarks.all_pairs import in_passes
from scripts.benchmarks.measure import Options, Row, faster, in_fresh_process, timed

SIDE, DENSE_SIDE, DAYS = 100, 40, 365


def run(options: Options) -> Iterator[Row]:
    yield travel_matrix(options.data)
    for side in (DENSE_SIDE, SIDE):
        with tempfile.TemporaryDirectory() as folder:
            settings = write_city(Path(folder), side)
            case, optima = f"Road fit, {side**2:,} cells by {DAYS} days", []

            def fit(
                dense: bool, settings: TrainSettings = settings, optima: list = optima
            ) -> tuple[float, float]:
                (seconds, nll), peak = in_fresh_process(timed_fit, settings, dense)
                optima.append(nll)
                return seconds, peak

            if side > DENSE_SIDE:
                yield in_passes(case, partial(fit, False))
            else:
                yardstick = "dense matrices, to the same optimum"
                yield faster(case, lambda: fit(False)[0], yardstick, lambda: fit(True)[0])
            assert np.ptp(optima) < 1e-5, optima


def travel_matrix(data: Path | None) -> Row:
    case = "Travel matrix of Valencia"
    if data is None or not (data / "roads/valencia.gpkg").exists():
        return Row(case, "skipped: needs roads/valencia.gpkg")
    try:
        import networkx
    except ModuleNotFoundError:
        return Row(case, "skipped: needs the roads extra")
    roads, limits = RoadsSettings(path=str(data / "roads/valencia.gpkg")), Limits()
    events = DataSettings(path=str(data / "events/crime_valencia.csv"), crs="EPSG:25831")
    cells, network = lay_cells(
        read_catalogue(events, size=120, seed=0, limits=limits), roads, limits
    )
    network, anchors = anchor_cells(network, cells)
    graph = network.graph()
    theirs = networkx.from_scipy_sparse_array(graph, create_using=networkx.DiGraph)
    nodes = anchors.tolist()

    def by_networkx() -> list[float]:
        searches = (
            networkx.single_source_dijkstra_path_length(theirs, node, roads.cutoff)
            for node in nodes
        )
        return [reached[node] for reached in searches for node in nodes if node in reached]

    def by_blocks() -> np.ndarray:
        return road_travel(graph, anchors, cells.centres(), roads.cutoff, limits).distances

    np.testing.assert_allclose(by_blocks(), by_networkx(), rtol=1e-6)
    yardstick = "NetworkX Dijkstra from each cell, same cutoff"
    case += f", {len(cells):,} cells"
    return faster(case, timed(by_blocks), yardstick, timed(by_networkx))


def write_city(folder: Path, side: int) -> TrainSettings:
    """A square grid of streets, and a year of events from a road model on it."""
    rng, ticks = np.random.default_rng(0), (np.arange(side) + 0.5) / 4
    corners = np.stack(np.meshgrid(ticks, ticks), -1)
    streets = shapely.to_wkb(shapely.linestrings(np.r_[corners, corners.swapaxes(0, 1)]))
    pyogrio.raw.write(
        folder / "streets.gpkg", streets, [], [], geometry_type="LineString", crs="EPSG:3857"
    )
    data = {"path": str(folder / "events.csv"), "crs": "planar", "start": 0}
    roads = {"path": str(folder / "streets.gpkg")}
    values = {"model": {"name": "road"}, "data": data, "roads": roads}
    scattered = rng.uniform(0, [50, side / 4, side / 4], (side**2, 3))
    truth = untrained(
        TrainSettings.parse(values), pd.DataFrame(scattered, columns=["time", "x", "y"])
    )
    truth.model.log_branching.data.fill_(np.log(0.4))
    truth.model.kernel.log_stretch.data.fill_(-0.5)
    truth.model.lag_logits.data *= 2
    truth.model.baseline.departures.data += torch.from_numpy(rng.normal(0, 0.05, side**2))
    truth.simulate(DAYS, start=0).to_csv(data["path"], index=False)
    data |= dict.fromkeys(("val_start", "test_start", "end"), DAYS)
    return TrainSettings.parse(values)


def timed_fit(settings: TrainSettings, dense: bool) -> tuple[float, float]:
    """Seconds, and the NLL reached. The yardstick swaps only the model's loss."""
    fit = untrained(settings)
    if dense:
        fit.model.forward = dense_loss(fit)
    seconds = train(fit).seconds
    vars(fit.model).pop("forward", None)
    return seconds, fit.metrics()["train"]["nll"]


def dense_loss(fit: RoadsOnCells) -> Callable[[Any], torch.Tensor]:
    """The NLL of the whole record, with a cells x cells matrix of travel times."""
    model, travel = fit.model, fit.domain.travel
    # Zeros stand for no trip, and are taken out of the exponentials by `linked`.
    seconds = torch.from_numpy(travel.matrix(model.distances[model.ticks].numpy()).toarray())
    linked = torch.from_numpy(travel.matrix(np.ones(len(travel.targets), bool)).toarray())
    lags, y = len(model.lags), torch.from_numpy(fit.counts.values).double()
    known = torch.cat([torch.from_numpy(fit.features.unseen).expand(lags, -1), y[:-1]])

    def loss(batch: Any) -> torch.Tensor:
        calendar = torch.cat([stretch.calendar for stretch in batch])
        memory = known.unfold(0, lags, 1) @ model.lags.flip(0)
        kernel = torch.exp(seconds * (-1 / model.kernel.scale)) * linked
        mean = torch.outer(model.baseline.factors(calendar), model.baseline.rates())
        mean = mean + model.offspring()[0] * (memory @ kernel)
        law = torch.distributions.NegativeBinomial(
            model.log_dispersion.exp(),
            logits=mean.log() - model.log_dispersion,
            validate_args=False,
        )
        return -law.log_prob(y).sum()

    return loss
