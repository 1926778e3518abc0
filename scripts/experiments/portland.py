"""`multiscale` against the hot-spot map on the NIJ crime forecasting challenge in Portland.

python scripts/experiments/portland.py DATA
"""

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from convhawkes.commands.backtest import RollingModel
from convhawkes.core.settings.backtest import BacktestSettings
from convhawkes.forecasting.backtest.hot_spot_map import HotSpotMap
from convhawkes.forecasting.backtest.rolling_origin import run_backtest
from convhawkes.forecasting.forecaster import untrained
from convhawkes.forecasting.scoring.horizon_scores import horizon_terms

FILES = {"Burglary": "burglaries_portland.csv", "Vehicle theft": "vehicle_thefts_portland.csv"}
PERIODS = {"1 week": 7, "2 weeks": 14, "1 month": 31, "2 months": 61, "3 months": 92}  # days
SQUARE_MILES = (0.25, 0.75)  # the least and the most that an entry could mark
STUDY_SQUARE_MILES = 147.7  # the police districts, of which PAI takes the marked share
KM2_A_SQUARE_MILE = 1.609344**2
CELL_KM = 0.18288  # 600 feet, the largest cell allowed
ORIGIN = "2017-03-01"
WEEKS = 13
WEEKLY_SCORES = ("pei", "map_nll", "bias", "total_coverage_90")


def row(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def heading(*names: str) -> list[str]:
    return [row(names), "|" + "---|" * len(names)]


def settings_for(folder: Path, file: str) -> BacktestSettings:
    return BacktestSettings.parse(
        {
            "model": {"name": "multiscale"},
            "data": {
                "path": str(folder / file),
                "region": str(folder / "region_portland.geojson"),
                "crs": "EPSG:2913",
                "end": "2017-06-01",
            },
            "roads": {"cell_km": CELL_KM},
            "backtest": {
                "quick": True,
                "folds": WEEKS,
                "paths": 200,
                "hot_spot_km2": SQUARE_MILES[-1] * KM2_A_SQUARE_MILE,
            },
        }
    )


def report(crime: str, settings: BacktestSettings) -> tuple[list[str], list[str], str]:
    """Rows for the challenge's periods, rows for the weekly backtest, and its verdict."""
    whole = untrained(settings).binned()
    counts = whole.counts
    origin = int(counts.bins.index(counts.bins.clock.days(ORIGIN, "origin")[0]))
    history = counts.known_at(origin)
    places = whole.geometry(history)
    assert places is not None and places.km2 is not None
    square_miles = places.km2.sum() / KM2_A_SQUARE_MILE
    trimmed = STUDY_SQUARE_MILES / square_miles  # the region's pixels overhang its polygon
    predictors = {
        "multiscale": RollingModel(whole, settings),
        "hot_spot_map": HotSpotMap(places, growth=0.05),
    }
    rng = np.random.default_rng(settings.seed)

    challenge = []
    for period, days in PERIODS.items():
        observed = counts.values[origin : origin + days]
        forecasts = [predict(history, days, rng) for predict in predictors.values()]
        cells = [crime, period, observed.sum()]
        for marked in SQUARE_MILES:
            for forecast in forecasts:
                terms = horizon_terms(forecast, observed, rng, places.km2, marked / square_miles)
                pai = trimmed * terms["caught"] / terms["by_chance"]
                cells.append(f"{pai:.1f} / {terms['caught'] / terms['most_caught']:.3f}")
        challenge.append(row(cells))

    weeks = counts.before(origin + 7 * WEEKS)
    result = run_backtest(weeks, predictors, settings.backtest, settings.seed, places.km2)
    weekly = [
        row(
            [
                crime,
                f"`{name}`",
                f"{trimmed * scores['pai']:.1f}",
                *(f"{scores[key]:.3f}" for key in WEEKLY_SCORES),
            ]
        )
        for name, scores in result.scores().items()
    ]
    return challenge, weekly, f"- {crime}. {result.verdict('multiscale').sentence}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds hotspots/")
    folder = parser.parse_args().data / "hotspots"
    columns = [f"{name}, {area} mi²" for area in SQUARE_MILES for name in ("Model", "Map")]
    challenge = heading("PAI / PEI*", "Period", "Events", *columns)
    weekly = heading("Weekly", "Forecast", "`pai`", *(f"`{key}`" for key in WEEKLY_SCORES))
    verdicts = []
    for crime, file in FILES.items():
        periods, weeks, verdict = report(crime, settings_for(folder, file))
        challenge += periods
        weekly += weeks
        verdicts.append(verdict)
    print(*challenge, "", *weekly, "", *verdicts, sep="\n")


if __name__ == "__main__":
    main()
