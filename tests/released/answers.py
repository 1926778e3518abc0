"""Seeded answers of every kept checkpoint: its forecasts, a simulation and its evaluation.

`python -m tests.released.answers [MODEL ...]` records them in answers.json. Run it only to correct
a result, or for a new format or model, and say why in the commit.
"""

import json
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import rasterio
import shapely
import torch
from llvmlite.binding import get_host_cpu_name

import convhawkes
from convhawkes.cli import main

RECORDED = Path(__file__).with_name("answers.json")
KEPT = Path(__file__).parents[1] / "checkpoints"
CHECKPOINTS = sorted(f"{path.parent.name}/{path.stem}" for path in KEPT.glob("format_[12]/*.ckpt"))
WRITING_FILES = ("format_2/multiscale", "format_2/road", "format_2/network", "format_2/district")

# West, south, east and north of the events, by the kind of file that the model was trained on.
DEGREES, LANDSCAPE, TOWN = (10, 50, 11, 51), (0, 0, 100, 100), (0, 0, 5, 4)
EXTENTS = dict.fromkeys(("convhawkes", "dmpp", "multiscale"), LANDSCAPE)
EXTENTS |= dict.fromkeys(("road", "road_neural"), TOWN)


def answers(checkpoint, folder):
    """By dotted name: a number, a text, or the fingerprint of a column."""
    path = KEPT / f"{checkpoint}.ckpt"
    fitted = convhawkes.load(path)
    west, south, east, north = extent = EXTENTS.get(path.stem, DEGREES)
    areas = _wedges(extent)
    earlier = "2024-01-20" if extent == DEGREES else 20
    asked = {"areas": {"areas": areas}, "earlier": {"start": earlier, "quantiles": [0.25]}}
    if path.stem not in ("network", "district"):
        asked["bounds"] = {"bounds": [west, south, 0.57 * east + 0.43 * west, north]}
    found = {}
    for name, options in asked.items():
        forecast = fitted.forecast(7, paths=60, seed=1, **options)
        fields = ["total", "table", "warnings", "areas"]
        fields += ["periods"] * (extent == TOWN or path.stem == "district")
        found[f"forecast {name}"] = {field: getattr(forecast, field) for field in fields}
    found["simulate"] = fitted.simulate(7, seed=1)

    with patch("convhawkes.commands.evaluate.write_report"):  # drawing takes most of the time
        main(["evaluate", f"checkpoint={path}", "origins=3", f"out={folder / 'evaluate'}"])
    found["evaluate"] = _files(folder / "evaluate")
    if checkpoint in WRITING_FILES:
        features = [
            {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
            for name, shape in areas.items()
        ]
        file = folder / "areas.geojson"
        file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        words = [f"checkpoint={path}", "horizon=7", "paths=60", f"areas={file}"]
        main(["forecast", *words, f"out={folder / 'forecast'}"])
        found["forecast files"] = _files(folder / "forecast")
    return dict(_flattened(found))


def arithmetic():
    """What decides how float32 sums round: the processor, and the libraries' versions."""
    versions = [f"{name} {version(name)}" for name in ("numba", "numpy", "scipy", "torch")]
    return ", ".join([get_host_cpu_name(), torch.backends.cpu.get_cpu_capability(), *versions])


def _wedges(extent):
    """Three polygons with slanted sides, named as the nodes and districts are."""
    west, south, east, north = extent
    below = np.interp([0, 0.3, 0.7, 1], [0, 1], [west, east])
    above = np.interp([0, 0.4, 0.6, 1], [0, 1], [west, east])
    return {
        name: shapely.Polygon(
            [(below[k], south), (below[k + 1], south), (above[k + 1], north), (above[k], north)]
        )
        for k, name in enumerate(("west", "middle", "east"))
    }


def _files(folder):
    found = {path.name: pd.read_csv(path) for path in folder.glob("*.csv")}
    found |= {path.name: json.loads(path.read_text()) for path in folder.glob("*.json")}
    for path in folder.glob("*.tif"):
        with rasterio.open(path) as raster:
            found[path.name] = pd.DataFrame(raster.read().reshape(raster.count, -1).T)
    return dict(sorted(found.items()))


def _flattened(value, name=""):
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = pd.DataFrame(value)
    if isinstance(value, dict | pd.DataFrame):
        for key, item in value.items():
            yield from _flattened(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list | pd.Series):
        yield name, _fingerprint(value)
    else:
        yield name, float(f"{value:.7g}") if isinstance(value, float) else value


def _fingerprint(column):
    """Numbers give their count, their sum, and a sum that depends on their order."""
    values = np.asarray(column).ravel()
    if values.dtype.kind == "M":
        values = (values - np.datetime64("2024-01-01")) / np.timedelta64(1, "D")
    if values.dtype.kind not in "biuf":
        return " | ".join(map(str, values[:5]))
    values = np.abs(values[np.isfinite(values)].astype(float))
    sums = values.sum(), values @ np.linspace(0, 1, len(values))
    return [len(values), *(float(f"{total:.7g}") for total in sums)]


if __name__ == "__main__":
    recorded = json.loads(RECORDED.read_text()) if RECORDED.exists() else {}
    for checkpoint in CHECKPOINTS:
        if Path(checkpoint).name in (sys.argv[1:] or [Path(checkpoint).name]):
            with tempfile.TemporaryDirectory() as folder:
                found = answers(checkpoint, Path(folder))
            recorded |= {f"{checkpoint}: {name}": value for name, value in found.items()}
    recorded["arithmetic"] = arithmetic()
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(recorded.items()))
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
