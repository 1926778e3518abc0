"""EarthquakeNPP's ComCat_25 and SaltonSea_10: test NLL, and pyCSEP's tests of daily forecasts.

python scripts/experiments/earthquakes.py DATA
"""

import argparse
import contextlib
import io
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from tqdm import tqdm

import convhawkes
from convhawkes.core.errors import import_extra

EDGES = ("start", "train_start", "val_start", "test_start", "end")
DATES = {
    "salton_sea_10": ("2008-01-01", "2009-01-01", "2014-01-01", "2016-01-01", "2018-01-01"),
    "comcat_25": ("1971-01-01", "1981-01-01", "1998-01-01", "2007-01-01", "2020-01-17"),
}


def fitted(folder: Path, name: str, model: str) -> Any:
    data = {
        **dict(zip(EDGES, DATES[name], strict=True)),
        "region": folder / f"{name}_region.geojson",
        "columns": {"mark": "magnitude"},
        "resolution": {"days": 0, "km": 0},
    }
    return convhawkes.fit(folder / f"{name}.csv.gz", model, data=data)


def daily_tests(
    model: Any, observed: pd.DataFrame, day: pd.Timestamp, paths: int
) -> dict[str, bool]:
    """Which tests one day passes at 5%. Places and magnitudes need an observed event."""
    csep = import_extra("csep", "peers")
    from csep.core import catalog_evaluations as tests
    from csep.core.catalogs import CSEPCatalog

    table = model.forecast(1, start=day, paths=paths, csep=True).futures.catalogues
    region = relm_region()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        table.to_csv(file := f"{folder}/catalogs.csv", index=False)
        forecast = csep.load_catalog_forecast(
            file, n_cat=paths, region=region, filter_spatial=True, apply_filters=True
        )
        rows = observed[observed.time.between(day, day + pd.Timedelta("1D"), inclusive="left")]
        records = [
            (str(row.Index), row.time.value // 10**6, row.latitude, row.longitude, 0, row.magnitude)
            for row in rows.itertuples()
        ]
        seen = CSEPCatalog(data=records, region=region).filter_spatial(region)
        passed = {"number": min(tests.number_test(forecast, seen, False).quantile) >= 0.025}
        if seen.event_count:
            spatial = tests.spatial_test(forecast, seen, False)
            passed["spatial"] = spatial.status != "not-valid" and spatial.quantile[1] >= 0.05
            passed["magnitude"] = tests.magnitude_test(forecast, seen, False).quantile[0] >= 0.05
            passed["undersampled"] = spatial.status != "normal"
    return passed


@cache
def relm_region() -> Any:
    from csep.core import regions

    magnitudes = regions.magnitude_bins(2.5, 7.65, 0.1)
    return regions.create_space_magnitude_region(regions.california_relm_region(), magnitudes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds quakes/")
    parser.add_argument("--model", default="multiscale")
    parser.add_argument("--days", type=int, default=200)
    parser.add_argument("--paths", type=int, default=1000)
    asked = parser.parse_args()
    folder = asked.data / "quakes"
    for name in DATES:
        model = fitted(folder, name, asked.model)
        with torch.no_grad():
            print(name, model.size("test"), model.scorer("test").whole_plane(), flush=True)
    observed = pd.read_csv(folder / "comcat_25.csv.gz")
    observed["time"] = pd.to_datetime(observed.time, format="ISO8601", utc=True).dt.tz_convert(None)
    days = pd.date_range(*DATES["comcat_25"][-2:], inclusive="left")
    chosen = days[np.linspace(0, len(days) - 1, asked.days).round().astype(int)]
    results = pd.DataFrame(daily_tests(model, observed, day, asked.paths) for day in tqdm(chosen))
    print(results.astype(float).agg(["count", "mean"]).round(3))


if __name__ == "__main__":
    main()
