"""How closely the district model's fast fit follows MCMC, on a small simulated city.

python scripts/experiments/district_agreement.py
"""

from typing import Any

import numpy as np
import pandas as pd

import convhawkes
from convhawkes.families.district.example import simulate_city


def agreement(fast: Any, exact: Any) -> pd.DataFrame:
    """Gaps between means, in MCMC's standard deviations; and ratios of 90% intervals' widths."""
    posteriors = [model.to_arviz().posterior for model in (fast, exact)]
    rows = {}
    for name in ("drift", "volatility", "correlation"):
        ours, theirs = (np.concatenate(posterior[name].to_numpy()) for posterior in posteriors)
        gap = np.abs(ours.mean(0) - theirs.mean(0)) / theirs.std(0)
        widths = [np.ptp(np.percentile(draws, [5, 95], axis=0), axis=0) for draws in (ours, theirs)]
        ratio = widths[0] / widths[1]
        rows[name] = [gap.mean(), gap.max(), np.median(ratio), ratio.min(), ratio.max()]
    return pd.DataFrame(rows, ["mean gap", "largest gap", "width ratio", "least", "most"]).T


if __name__ == "__main__":
    table = simulate_city(np.random.default_rng(0), districts=3, years=4).table
    data, mcmc = {"val_start": "2014-01-01"}, {"chains": 2, "warmup": 30, "draws": 120}
    fast = convhawkes.fit(table, "district", data=data)
    exact = convhawkes.fit(
        table, {"name": "district", "inference": "mcmc", "mcmc": mcmc}, data=data
    )
    totals = {"fast": fast.forecast(365).total, "MCMC": exact.forecast(365).total}
    print(f"MCMC: {exact.metrics()['mcmc']}\nNext year's total:\n{pd.DataFrame(totals).T.round()}")
    print(agreement(fast, exact).to_string(float_format="{:.2f}".format))
