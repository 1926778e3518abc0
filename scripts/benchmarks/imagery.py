"""Whole `train` commands on four bands of 4,096 x 4,096 pixels, with 100,000 events."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from scripts.benchmarks.all_pairs import in_passes
from scripts.benchmarks.measure import Options, Row, python

CASES = {
    "`multiscale`": "model=multiscale",
    "`convhawkes`, two steps with a ResNet-18 on every pixel": (
        "model=convhawkes model/encoder=backbone model.response=false raster.size=4096 "
        "trainer.max_epochs=1 optimizer.steps=2"
    ),
}


def run(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        python("-m", "scripts.experiments.rasters", "image", name)
        source = [f"data.path={folder / 'events.csv'}", f"raster.paths=[{folder / 'image.tif'}]"]
        source += ["data.crs=planar", "data.bounds=[0,0,100,100]", "refit=false"]

        def train(words: str) -> tuple[float, float]:
            out = f"out={tempfile.mkdtemp(dir=folder)}"
            return python("-m", "convhawkes", "train", *source, *words.split(), out)

        for case, words in CASES.items():
            yield in_passes(f"`train` on a 4,096-pixel image: {case}", partial(train, words))
