"""List what a user's program can depend on, one fact a line.

`python -m tests.released.surface` adds what is new to surface.txt, and never removes a line.
"""

import inspect
import json
import re
import tempfile
from contextlib import chdir
from dataclasses import fields
from pathlib import Path

import pandas as pd
import rasterio
import shapely
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import convhawkes
from convhawkes.cli import main
from convhawkes.commands.verbs import CONF, VERBS

RELEASED = Path(__file__).with_name("surface.txt")
KEPT = Path(__file__).parents[1] / "checkpoints" / "format_1"
MODELS = sorted(path.stem for path in KEPT.glob("*.ckpt"))
METHODS = (
    *("intensity", "expected_count", "forecast", "simulate", "next_event", "explain", "metrics"),
    *("correlations", "to_arviz"),
)
CLASSES = {
    "ConvHawkesModule": ["from_data", "load_from_checkpoint"],
    "EventDataModule": ["__init__"],
    "PointModel": ["__init__", "intensity", "compensator", "sample", "neg_log_prior", "summary"],
    "TemporalKernel": ["density", "cdf", "summary", "exponentials"],
    "SpatialKernel": ["density", "cdf", "summary"],
    "TravelKernel": ["__init__", "forward", "penalty", "summary"],
}

AREAS = "areas.geojson"
BRIEFLY = "trainer.max_epochs=1 optimizer.steps=2"
SMALL = {
    "convhawkes": "data.end=40 raster.size=10",
    "multiscale": "data.end=40 raster.size=10",
    "etas": "data.end=40 raster.size=10",
    "road": "data.end=40 roads.cell_km=0.75",
    "network": "data.end=60",
    "district": "data.end=2016-01-01 model.correlation=constant",
}


def commands(model):
    """Each verb on a built-in simulation. A verb's folder is named after it."""
    training = f"model={model} {SMALL[model]} {BRIEFLY}"
    yield f"train {training}"
    yield "evaluate checkpoint=train/best.ckpt paths=10"
    areas = f" areas={AREAS}" * (model == "multiscale")
    yield f"forecast checkpoint=train/best.ckpt horizon=31 paths=10 hub=true{areas}"
    yield "simulate checkpoint=train/best.ckpt horizon=31"
    yield "score forecast=forecast events=simulate/events.csv"
    yield "export checkpoint=train/best.ckpt"
    yield f"backtest {training} backtest.folds=2 backtest.horizon=1 backtest.paths=5"
    if model == "network":
        yield "intervene checkpoint=train/best.ckpt refits=2"
    if model == "convhawkes":
        yield f"compare {training} compare.models=[hpp] compare.seeds=1"
        yield "inspect data.path=simulate/events.csv"
        yield "attribute posterior.sweeps=4 posterior.warmup=2"


def python_names():
    for name in convhawkes.__all__:
        yield name
        if inspect.isfunction(value := getattr(convhawkes, name)):
            yield from _arguments(name, value)
        for method in CLASSES.get(name, ()):
            yield from _arguments(f"{name}.{method}", getattr(value, method))
    for model in MODELS:
        fitted = convhawkes.load(KEPT / f"{model}.ckpt")
        yield from (f"{model} metrics {key}" for key in _keys(fitted.metrics()))
        if model in ("hawkes", "road", "network", "district"):  # one of each family
            for method in filter(lambda method: hasattr(fitted, method), METHODS):
                yield from _arguments(f"{model}.{method}", getattr(fitted, method))
            forecast = fitted.forecast(1, paths=5)
            yield from _arguments(f"{model} forecast.write", forecast.write)
            for field in ("draws", *(each.name for each in fields(forecast) if each.repr)):
                value = getattr(forecast, field)
                yield f"{model} forecast.{field}"
                names = value if isinstance(value, dict | pd.DataFrame) else ()
                yield from (f"{model} forecast.{field} {name}" for name in names)


def settings():
    choices = [
        f"{file.parent.relative_to(CONF).as_posix()}={file.stem}"
        for file in CONF.glob("*/**/*.yaml")
    ]
    yield from choices
    with initialize_config_dir(str(CONF), version_base="1.3"):
        for verb in VERBS:
            yield from (f"{verb} {key}" for key in _keys(OmegaConf.to_container(compose(verb))))
        for choice in filter(lambda choice: choice.startswith("model"), choices):
            owner = ["model=neural"] * choice.startswith("model/history")
            values = OmegaConf.to_container(compose("train", [*owner, choice]).model)
            yield from (f"{choice} model.{key}" for key in _keys(values))


def outputs(model, folder):
    with chdir(folder):
        Path(AREAS).write_text(shapely.to_geojson(shapely.box(0, 0, 100, 100)))
        for command in commands(model):
            verb = command.split()[0]
            main([*command.split(), f"out={verb}"])
            for file in Path(verb).iterdir():
                name = re.sub(r"tfevents.*", "tfevents", file.name)
                yield f"{verb} {name}"
                yield from (f"{verb} {name} {key}" for key in _contents(file))


def section(name, folder):
    lister = {"python": python_names, "settings": settings}.get(name)
    return {f"{name}: {fact}" for fact in (lister() if lister else outputs(name, folder))}


SECTIONS = ("python", "settings", *SMALL)


def _arguments(name, function):
    """A positional argument must keep its place, and any argument its default."""
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind is argument.VAR_KEYWORD:
            yield f"{name}(**)"
            continue
        where = "keyword" if argument.kind is argument.KEYWORD_ONLY else place
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        yield f"{name}({where}: {argument.name}{default})"


def _contents(file):
    if file.suffix in (".json", ".geojson"):
        return _keys(json.loads(file.read_text()))
    if file.suffix == ".csv":
        return pd.read_csv(file).columns
    if file.suffix == ".tif":
        with rasterio.open(file) as raster:
            return [f"band {number} {name}" for number, name in enumerate(raster.descriptions, 1)]
    return ()


def _keys(value, prefix=""):
    """Dotted keys. Of a table keyed by the names of nodes or districts, only the first row's."""
    if isinstance(value, list):
        for item in value[:1]:
            yield from _keys(item, prefix)
    elif isinstance(value, dict):
        by_name = all(key[0].isupper() or key.startswith("rivalry") for key in value)
        for key, item in list(value.items())[: 1 if by_name else None]:
            yield prefix + key
            yield from _keys(item, f"{prefix}{key}.")


if __name__ == "__main__":
    facts = set(RELEASED.read_text().splitlines()) if RELEASED.exists() else set()
    for name in SECTIONS:
        with tempfile.TemporaryDirectory() as folder:
            facts |= section(name, folder)
    RELEASED.write_text("\n".join(sorted(facts)) + "\n")
