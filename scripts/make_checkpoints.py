"""Make checkpoints/landscape.ckpt, and the tests' checkpoints that are not yet kept.

python -m scripts.make_checkpoints
"""

import json
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import shapely

import convhawkes
from convhawkes.families import MODEL_NAMES
from convhawkes.families.point.example import example_table
from convhawkes.families.road.example import example_table as road_events
from convhawkes.forecasting.checkpoints.migrations import FORMAT_VERSION

ROOT = Path(__file__).parents[1]
DATED = ("hpp", "hawkes", "etas", "rmtpp", "neural", "network", "district")
LAKE = "lake.geojson"
WITH_CURVES = {  # one also has an encoder, and the other an exposure
    "convhawkes": {"model": {"name": "convhawkes", "gate": False}, "raster": {"size": 20}},
    "multiscale": {"model": "multiscale", "raster": {"size": 20, "fine_size": 40, "exclude": LAKE}},
}


def main() -> None:
    convhawkes.save(convhawkes.fit(), ROOT / "checkpoints" / "landscape.ckpt")
    folder = ROOT / "tests" / "checkpoints" / f"format_{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    recorded = folder / "expected.json"
    expected = json.loads(recorded.read_text()) if recorded.exists() else {}
    with TemporaryDirectory() as scratch, chdir(scratch):  # a checkpoint keeps its files' names
        Path(LAKE).write_text(shapely.to_geojson(shapely.box(40, 40, 50, 50)))
        # Files that exist stay as they are: they stand for those that users have saved.
        for name in (name for name in MODEL_NAMES if name not in expected):
            fitted = convhawkes.fit(**small_run(name), trainer={"max_epochs": 2})
            assert name not in WITH_CURVES or fitted.covariates.curves
            convhawkes.save(fitted, folder / f"{name}.ckpt")
            expected[name] = predictions(fitted)
    recorded.write_text(json.dumps(expected, indent=2) + "\n")


def small_run(name: str) -> dict[str, Any]:
    if name.startswith("road"):
        roads = {"path": "town", "cell_km": 0.5}
        return {
            "events": road_events(0, days=30),
            "model": name,
            "data": {"crs": "planar"},
            "roads": roads,
        }
    if name in WITH_CURVES:
        return WITH_CURVES[name] | {"data": {"end": 365}}
    if name not in DATED:  # with the landscape's own raster
        return {"model": name, "data": {"end": 40}, "raster": {"size": 10}}
    rng, events = np.random.default_rng(0), example_table(0)[:400]
    dated = {
        "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(events["time"], "D").dt.round("s"),
        "longitude": 10 + events["x"] / 100,
        "latitude": 50 + events["y"] / 100,
        "mark": rng.exponential(0.4, len(events)).round(1),
        "node": np.array(["west", "middle", "east"])[(events["x"] // 34).astype(int)],
    }
    data = {"bin": "1D"} if name == "district" else {}
    model: Any = name
    if name == "neural":  # with no validation period, so that the network is kept
        model = {"name": name, "history": "gru", "units": 8}
        data = {"val_start": "2024-01-25", "test_start": "2024-01-25"}
    return {"events": pd.DataFrame(dated), "model": model, "data": data, "raster": {"size": 10}}


def predictions(forecaster: Any) -> dict[str, float]:
    """Answers that involve the weights, the history and the region."""
    metrics = forecaster.metrics()
    answers = {
        f"val_{name}": score for name, score in metrics["val"].items() if isinstance(score, float)
    }
    if hasattr(forecaster, "expected_count"):
        dated = forecaster.settings.model.name in DATED
        period = ("2024-01-10", "2024-01-20") if dated else (10, 20)
        answers["expected_count"] = forecaster.expected_count(*period)
    return answers


if __name__ == "__main__":
    main()
