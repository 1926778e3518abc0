"""What rasters gain: on four real pairs of events and rasters, and on planted effects.

python scripts/experiments/rasters.py pairs DATA
python scripts/experiments/rasters.py picture DATA   # redraws docs/images/montreal.png
python scripts/experiments/rasters.py rain
python scripts/experiments/rasters.py tracks
python scripts/experiments/rasters.py image FOLDER   # writes image.tif and events.csv to train on
"""

import argparse
import logging
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio
from rasterio.transform import from_bounds
from scipy.ndimage import gaussian_filter

import convhawkes
from convhawkes.core.arrays import Floats
from convhawkes.families.point.report.raster_plots import factor_figure
from convhawkes.plots.style import label_places, save_figure

PAIRS: dict[str, dict[str, Any]] = {
    "cycling_montreal": {"crs": "EPSG:3797", "resolution": {"km": 0.01}},
    "meningococcus_germany": {
        "crs": "EPSG:3035",
        "start": "2002-01-01",
        "end": "2009-01-01",
        "resolution": {"km": 2},
    },
    "foot_and_mouth_cumbria": {"crs": "EPSG:27700", "columns": {"time": "day"}},
    "fires_castilla": {"crs": "planar", "resolution": {"km": 2}},
}
BASELINES = {"multiscale": "multiscale", "convhawkes": "hawkes"}
SIDE = 100.0  # km, of the simulations
SIMULATED = {"crs": "planar", "bounds": [0, 0, SIDE, SIDE], "resolution": {"days": 0, "km": 0}}
FIRST_DAY = pd.Timestamp("2020-01-01")
BRANCHING = 0.4
LAG_DAYS = 2.0

Factor = Callable[[Floats, Floats, Floats], Floats]


def gain(events: pd.DataFrame, model: str, paths: list[Path], **settings: Any) -> float:
    """In test NLL, over the same model without rasters."""
    plain = convhawkes.fit(events, BASELINES[model], **settings)
    shaped = convhawkes.fit(events, model, raster={"paths": paths}, **settings)
    return plain.metrics()["test"]["nll"] - shaped.metrics()["test"]["nll"]


def read_pair(pair: Path) -> tuple[pd.DataFrame, dict[str, Any], list[Path]]:
    """The events, settings that split them 60/10/30 in time, and the rasters."""
    events = pd.read_csv(pair / "events.csv")
    times = events.iloc[:, 0].sort_values().tolist()
    data = PAIRS[pair.name] | {
        "region": pair / "region.geojson",
        "val_start": times[int(0.6 * len(times))],
        "test_start": times[int(0.7 * len(times))],
    }
    return events, data, sorted(pair.glob("*.tif"))


def picture(folder: Path) -> None:
    events, data, paths = read_pair(folder / "pairs" / "cycling_montreal")
    fit = convhawkes.fit(events, "multiscale", data=data, raster={"paths": paths})
    figure = label_places(factor_figure(fit), fit.grid, fit.projection)
    save_figure(figure, Path("docs/images/montreal.png"))


def pairs(folder: Path, seeds: int) -> None:
    print("| Set | `multiscale` | `convhawkes` |\n|---|---|---|")
    for name in PAIRS:
        events, data, paths = read_pair(folder / "pairs" / name)
        gains = [
            [gain(events, m, paths, data=data, seed=s) for s in range(seeds)] for m in BASELINES
        ]
        cells = (f"{np.mean(g):.3f} ({min(g):.3f} to {max(g):.3f})" for g in gains)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def smooth_noise(shape: tuple[int, ...], pixels: float, rng: np.random.Generator) -> Floats:
    field = gaussian_filter(rng.standard_normal(shape, np.float32), pixels, axes=(-2, -1))
    return field / field.std()


def write_raster(path: Path, bands: Floats) -> None:
    count, height, width = bands.shape
    transform = from_bounds(0, 0, SIDE, SIDE, width, height)
    shape = {"count": count, "height": height, "width": width}
    with rasterio.open(path, "w", dtype=bands.dtype, transform=transform, **shape) as raster:
        raster.write(bands[:, ::-1])


def simulate(
    factor: Factor, ceiling: float, rate: float, days: float, km: float, rng: np.random.Generator
) -> Floats:
    """Rows of t, x, y: a Hawkes process times a factor. `rate`: immigrants a day, before it."""

    def thinned(proposed: Floats) -> Floats:
        proposed = proposed[((proposed > 0) & (proposed < [days, SIDE, SIDE])).all(1)]
        return proposed[rng.random(len(proposed)) * ceiling < factor(*proposed.T)]

    born = [thinned(rng.random((rng.poisson(rate * days * ceiling), 3)) * [days, SIDE, SIDE])]
    while len(born[-1]):
        parents = born[-1].repeat(rng.poisson(BRANCHING * ceiling, len(born[-1])), axis=0)
        steps = np.c_[rng.exponential(LAG_DAYS, len(parents)), rng.normal(0, km, (len(parents), 2))]
        born.append(thinned(parents + steps))
    events = np.concatenate(born)
    return events[events[:, 0].argsort()]


def table(events: Floats) -> pd.DataFrame:
    time = FIRST_DAY + pd.to_timedelta(events[:, 0], "D")
    return pd.DataFrame({"time": time, "x": events[:, 1], "y": events[:, 2]})


def rain(seed: int, weeks: int = 60, pixels: int = 40) -> None:
    """The true gain is that of `hawkes` given the planted factor as its exposure."""
    rng = np.random.default_rng(seed)
    wet = smooth_noise((weeks, pixels, pixels), 3, rng)
    planted = 0.1 + 1.8 / (1 + np.exp(-3 * (wet - 0.5)))

    def factor(t: Floats, x: Floats, y: Floats) -> Floats:
        return planted[tuple(np.int64([t / 7, y * pixels / SIDE, x * pixels / SIDE]))]

    events = table(simulate(factor, planted.max(), 10, 7 * weeks, 2.0, rng))
    data = SIMULATED | {"val_start": "2020-09-09", "test_start": "2020-10-21"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for week in range(weeks):
            date = f"{FIRST_DAY + pd.Timedelta(weeks=week):%Y-%m-%d}"
            write_raster(folder / f"rain_{date}.tif", 5 * np.exp(wet[week : week + 1]))
            write_raster(folder / f"truth_{date}.tif", planted[week : week + 1])
        truth = {"exposure": folder / "truth_*.tif"}
        plain, true = (convhawkes.fit(events, "hawkes", data=data, raster=r) for r in ({}, truth))
        best = plain.metrics()["test"]["nll"] - true.metrics()["test"]["nll"]
        found = {m: gain(events, m, [folder / "rain_*.tif"], data=data) for m in BASELINES}
    shares = ", ".join(f"{name} {own:.3f} ({own / best:.0%})" for name, own in found.items())
    print(f"{len(events):,} events. True gain {best:.3f}; {shares}", flush=True)


def tracks(seed: int, pixels: int = 1000, lines: int = 38, on_track: float = 0.97) -> None:
    """Straight tracks, one pixel wide. The true gain is that of the planted factor as exposure."""
    rng = np.random.default_rng(seed)
    drawn = np.zeros((pixels, pixels), np.float32)
    for ends in rng.integers(pixels, size=(lines, 2)):
        across = np.linspace(*ends, pixels).round().astype(int)
        (drawn if rng.random() < 0.5 else drawn.T)[np.arange(pixels), across] = 1
    planted = on_track * drawn / drawn.mean() + (1 - on_track) * (1 - drawn) / (1 - drawn.mean())

    def factor(t: Floats, x: Floats, y: Floats) -> Floats:
        return planted[tuple(np.int64([y * pixels / SIDE, x * pixels / SIDE]))]

    events = table(simulate(factor, planted.max(), 2, 365, 2.0, rng))
    with tempfile.TemporaryDirectory() as name:
        write_raster(image := Path(name) / "tracks.tif", drawn[None])
        write_raster(truth := Path(name) / "truth.tif", planted[None])
        rasters = {
            "without": {},
            "the truth": {"exposure": truth, "size": pixels // 8},  # so that the pixels coincide
            "the image": {"paths": [image]},
            "the image at 960 pixels": {"paths": [image], "fine_size": 960},
        }
        fit = partial(convhawkes.fit, events, "multiscale", data=SIMULATED)
        plain, *scores = (fit(raster=r).metrics()["test"]["nll"] for r in rasters.values())
    gains = (f"{name} {plain - nll:.2f}" for name, nll in zip([*rasters][1:], scores, strict=True))
    print(f"{len(events):,} events. Gain from {'; '.join(gains)}", flush=True)


def image(folder: Path, pixels: int = 4096, events: int = 100_000) -> None:
    """Four bands with detail of 2 to 16 pixels; events follow the contrast of the finest two."""
    rng = np.random.default_rng(0)
    bands = np.stack([smooth_noise((pixels, pixels), width, rng) for width in (2, 4, 8, 16)])
    planted = 2 / (1 + np.exp(-2 * (bands[0] - bands[1])))

    def factor(t: Floats, x: Floats, y: Floats) -> Floats:
        return planted[tuple(np.int64([y * pixels / SIDE, x * pixels / SIDE]))]

    drawn = simulate(factor, 2, 0.62 * events / 365, 365, 0.3, rng)[:events]
    folder.mkdir(parents=True, exist_ok=True)
    write_raster(folder / "image.tif", (5000 + 700 * bands).astype(np.uint16))
    table(drawn).to_csv(folder / "events.csv", index=False)
    print(f"{len(drawn):,} events; mean log factor {np.log(factor(*drawn.T)).mean():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=["pairs", "picture", "rain", "tracks", "image"])
    parser.add_argument("folder", type=Path, nargs="?", default="data")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    logging.getLogger("convhawkes").setLevel(logging.ERROR)
    if arguments.experiment == "pairs":
        pairs(arguments.folder, arguments.seeds)
    elif arguments.experiment == "picture":
        picture(arguments.folder)
    elif arguments.experiment == "image":
        image(arguments.folder)
    else:
        for seed in range(arguments.seeds):
            (rain if arguments.experiment == "rain" else tracks)(seed)


if __name__ == "__main__":
    main()
