"""Forecasts from rolling origins in six test periods, against the backtest's hot-spot map.

python scripts/experiments/forecast_skill.py DATA
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import convhawkes
from convhawkes.commands.verbs import CONF
from convhawkes.data.records.counts import Bins, count_events
from convhawkes.forecasting.backtest.hot_spot_map import HotSpotMap
from convhawkes.forecasting.backtest.unit_geometry import UnitGeometry

DATES = {  # the start, and those of validation and test
    "syria": ("2016-01-01", "2018-07-01", "2019-01-01"),
    "nigeria": ("2010-01-01", "2017-01-01", "2018-01-01"),
    "disease": ("2015-01-01", "2016-11-01", "2017-01-01"),
    "san_jacinto": ("2008-01-01", "2014-01-01", "2016-01-01"),
    "tainan": ("2015-06-01", "2015-08-10", "2015-08-15"),
    "new_york": ("2014-01-01", "2016-07-01", "2017-01-01"),
}
WITHOUT_PRESET: dict[str, dict[str, Any]] = {
    "tainan": {
        "path": "${data_dir}/epidemics/dengue_tainan_2015.csv",
        "resolution": {"days": 1, "km": 0.1},
    },
    "new_york": {"path": "${data_dir}/events/vehicle_thefts_new_york.csv"},
}
HORIZONS = (1, 7, 30)
MOST_ORIGINS = 100
PATHS = 200


def fitted(folder: Path, name: str, forecast: str) -> Any:
    preset = CONF / "data" / f"{name}.yaml"
    data = dict(WITHOUT_PRESET.get(name) or yaml.safe_load(preset.read_text()))
    data.pop("defaults", None)
    data["path"] = data["path"].replace("${data_dir}", str(folder))
    data |= dict(zip(("start", "val_start", "test_start"), DATES[name], strict=True))
    return convhawkes.fit(model={"name": "multiscale", "forecast": forecast}, data=data)


def scores(model: Any, horizon: int) -> dict[str, float]:
    """On the forecast's pixels, with the events where the file put them."""
    catalogue, grid, settings = model.catalogue, model.grid, model.settings
    bins = Bins.parse("1D", catalogue.clock, catalogue.timeline.start)
    inside = grid.mask.ravel()
    pixel = np.where(inside, inside.cumsum() - 1, -1)[
        grid.pixel(*catalogue.recorded_places(catalogue.events))
    ]
    counts = count_events(catalogue, pixel, inside.sum(), bins, settings.data, settings.limits)
    centres = np.stack([side[grid.mask] for side in grid.centres()], axis=1)
    rival = HotSpotMap(UnitGeometry(centres, None), growth=0.05)
    first = int(bins.index(catalogue.timeline.test_start))
    room = int(bins.index(catalogue.events.t[-1])) - horizon - first
    steps = np.linspace(0, room, min(MOST_ORIGINS, 2 * room // horizon + 1)).round()
    rows = []
    for origin in first + np.unique(steps).astype(int):
        seen = counts.values[origin : origin + horizon].sum(0)
        forecast = model.forecast(horizon, start=pd.Timestamp(bins.label(origin)), paths=PATHS)
        ours = forecast.maps["mean"][grid.mask]
        theirs = rival(counts.before(origin), horizon, np.random.default_rng(0)).mean.sum(0)
        logs = np.log(ours[seen > 0] / theirs[seen > 0])
        gain = seen[seen > 0] @ logs - ours.sum() + theirs.sum()
        rows.append({"observed": seen.sum(), "gain": gain, **forecast.total})
    table = pd.DataFrame(rows)
    observed = table.observed.sum()
    missed = (table.q05 - table.observed).clip(0) + (table.observed - table.q95).clip(0)
    return {
        "gain": table.gain.sum() / observed,
        "bias": table["mean"].sum() / observed,
        "coverage": table.observed.between(table.q05, table.q95).mean(),
        "width": (table.q95 - table.q05).sum() / observed,
        "interval": (table.q95 - table.q05 + 20 * missed).sum() / observed,  # Winkler's score
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds events/")
    parser.add_argument("--forecast", choices=["horizon", "branching"], default="horizon")
    asked = parser.parse_args()
    for name in DATES:
        model = fitted(asked.data, name, asked.forecast)
        table = pd.DataFrame({horizon: scores(model, horizon) for horizon in HORIZONS})
        print(name, table.round(2), sep="\n", flush=True)


if __name__ == "__main__":
    main()
