"""The point processes on real events: a pass, and whole fits."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
import yaml

from convhawkes.commands.verbs import CONF
from convhawkes.core.settings.train import TrainSettings
from convhawkes.families.point.model.given import EventBatch
from convhawkes.forecasting.forecaster import untrained
from convhawkes.training.fitting import train
from scripts.benchmarks.all_pairs import all_pairs_pass, in_passes
from scripts.benchmarks.measure import Options, Row, apart, faster, timed

RASTERS = ("population_world.tif", "nightlights_world.tif")
ENCODER_ALONE = {"name": "convhawkes", "response": False, "gate": False}  # as the yardstick has it


def run(options: Options) -> Iterator[Row]:
    if (data := options.data) is None:
        yield Row("Point processes on real events", "skipped: needs --data")
        return
    yield one_pass(data)
    for model, rasters in [("hawkes", 0), ("convhawkes", 1), ("multiscale", 0), ("multiscale", 1)]:
        case = f"Fit `{model}` on Syria" + " with two rasters" * rasters
        yield in_passes(case, apart(fit_syria, data, model, rasters))
    yield in_passes("Fit `etas` on ComCat_25, 92,260 events", apart(fit_comcat, data))


def load(data: Path, name: str, model: Any, rasters: bool = False, **settings: Any) -> Any:
    """`model` is a name, or a dict with `name`."""
    text = (CONF / "data" / f"{name}.yaml").read_text().replace("${data_dir}", str(data))
    events = {key: value for key, value in yaml.safe_load(text).items() if key != "defaults"}
    raster = {"paths": [str(data / "rasters" / file) for file in RASTERS * rasters]}
    model = {"name": model} if isinstance(model, str) else model
    return untrained(
        TrainSettings.parse({"model": model, "data": events, "raster": raster, **settings})
    )


def fit_comcat(data: Path) -> float:
    """All of it, split 80/10/10."""
    files = {"path": "comcat_25.csv.gz", "region": "comcat_25_region.geojson"}
    events = {key: str(data / "quakes" / file) for key, file in files.items()}
    events |= {"columns": {"mark": "magnitude"}, "resolution": {"days": 0, "km": 0}}
    return train(
        untrained(TrainSettings.parse({"model": {"name": "etas"}, "data": events}))
    ).seconds


def one_pass(data: Path) -> Row:
    """Over all events, after one epoch, so that the kernel has its fitted reach."""
    fitted = load(data, "syria", ENCODER_ALONE, rasters=True)
    trainer = fitted.settings.trainer.model_copy(update={"max_epochs": 1})
    fitted.settings = fitted.settings.model_copy(update={"trainer": trainer})
    train(fitted)
    model, events, timeline = fitted.model, fitted.history, fitted.catalogue.timeline
    window, losses = (timeline.start, timeline.end), {}

    def ours() -> None:
        loss = model(EventBatch(events, *window)) / len(events)
        loss.backward()
        losses["ours"] = loss.item()

    with torch.no_grad():
        effect, decay = model.effect(*window).values[0, 0], model.temporal.log_decay.exp()
        values = (model.background, effect, decay, model.spatial.sigma)
    parameters = [value.float().requires_grad_() for value in values]

    def theirs() -> None:
        losses["theirs"] = all_pairs_pass(events, fitted.grid, window, *parameters)

    ours(), theirs()
    assert abs(losses["ours"] - losses["theirs"]) < 1e-3, losses
    case = f"`convhawkes` loss and gradient, Syria, {len(events):,} events"
    return faster(case, timed(ours), "all pairs", timed(theirs))


def fit_syria(data: Path, model: str, rasters: bool) -> float:
    return train(load(data, "syria", model, rasters)).seconds
