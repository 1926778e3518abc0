"""Table 1 of Calatayud et al. (2025), on Chicago's districts 1 to 10.

Nine years are fitted and the tenth forecast at once. Each district's RMSE is averaged.

python scripts/experiments/district_table1.py DATA
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from convhawkes.cli import main

SET_UPS = {
    "moving average, paper's preset": ["experiment=district_paper"],
    "raw counts, defaults": ["model=district", "data.bin=1M"],
}


def errors(data: Path, overrides: list[str]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        districts = "data.where={district:[1,2,3,4,5,6,7,8,9,10]}"
        folds = ["backtest.folds=1", "backtest.horizon=12", f"out={folder}"]
        main(["backtest", "data=chicago", f"data_dir={data}", districts, *folds, *overrides])
        result = json.loads((Path(folder) / "backtest.json").read_text(encoding="utf-8"))
    rows = {}
    for name, scores in result["scores"].items():
        rmse = [district[name]["rmse"] for district in result["by_unit"].values()]
        rows[name] = [np.mean(rmse), *np.percentile(rmse, [5, 95]), scores["coverage_90"]]
    return pd.DataFrame(rows, index=["mean RMSE", "5%", "95%", "coverage_90"]).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds events/")
    data = parser.parse_args().data
    tables = {name: errors(data, overrides) for name, overrides in SET_UPS.items()}
    print(pd.concat(tables).to_string(float_format="{:.2f}".format))
