"""`convhawkes compare`: train several variants over several seeds, and tabulate their scores."""

import logging
import re
from pathlib import Path
from typing import Any

import pandas as pd

from convhawkes.core.errors import InputError
from convhawkes.core.files import write_csv
from convhawkes.core.folders import claim_folder
from convhawkes.core.settings.compare import CompareSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.forecasting.checkpoints.storage import save
from convhawkes.forecasting.forecaster import untrained
from convhawkes.training.fitting import train

log = logging.getLogger(__name__)


def run(settings: CompareSettings) -> None:
    if settings.trainer.distributed or settings.resume:
        raise InputError(
            "compare runs in one process, from the start. Drop trainer=ddp and resume=."
        )
    folder = claim_folder(settings.out, "compare")
    rows = []
    scored: dict[str, dict[str, Any]] = {}  # sweeps pass through the same settings more than once
    for seed in range(settings.seed, settings.seed + settings.compare.seeds):
        for label, variant in settings.variants().items():
            log.info("\n%s, seed %d", label, seed)
            variant = variant.model_copy(update={"seed": seed})
            if (key := variant.model_dump_json()) not in scored:
                name = re.sub(r"[^\w-]+", "_", f"{len(scored)}-{label}-seed{seed}")
                scored[key] = _train(variant, folder / f"{name}.ckpt")
            rows.append({"variant": label, "seed": seed, **scored[key]})
            write_csv(folder / "runs.csv", pd.DataFrame(rows))
    table = _summarise(pd.DataFrame(rows))
    write_csv(folder / "table.csv", table)
    shown = table.to_string(index=False, float_format="{:.3f}".format, na_rep="")
    log.info("\n%s\nTable: %s", shown, folder / "table.csv")


def _train(settings: TrainSettings, path: Path) -> dict[str, Any]:
    forecaster = untrained(settings)
    seconds = train(forecaster).seconds
    save(forecaster, path)
    metrics = forecaster.metrics()
    return {
        "val_nll": metrics["val"].get("nll"),
        "test_nll": metrics["test"].get("nll"),
        "nmae": metrics["test"].get("nmae"),
        "seconds": seconds,
        "checkpoint": path.name,
    }


def _summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Means over seeds. The gain is in test NLL, over the first variant at the same seed."""
    runs = runs.astype(dict.fromkeys(["val_nll", "test_nll", "nmae"], float))
    runs["gain"] = runs.groupby("seed")["test_nll"].transform("first") - runs["test_nll"]
    by_variant = runs.groupby("variant", sort=False)
    return by_variant.agg(
        val_nll=("val_nll", "mean"),
        test_nll=("test_nll", "mean"),
        test_nll_sd=("test_nll", "std"),
        gain=("gain", "mean"),
        gain_sd=("gain", "std"),
        nmae=("nmae", "mean"),
        seconds=("seconds", "mean"),
    ).reset_index()
