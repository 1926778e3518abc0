"""A forecast beside its outcome: the content of score.json."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from convhawkes.core.arrays import Floats
from convhawkes.data.events.descriptions import OTHER
from convhawkes.data.records.projection import PLANAR
from convhawkes.data.regions.node_tables import match_names
from convhawkes.data.regions.overlaps import points_within
from convhawkes.forecasting.issued.folder import COLUMNS, Issued
from convhawkes.forecasting.issued.outcome import Outcome
from convhawkes.forecasting.scoring.count_scores import hot_spots

_TOP_SHARES = (0.01, 0.05, 0.1)  # of the pixels or named units


def score(issued: Issued, outcome: Outcome) -> dict[str, Any]:
    """Tables have the forecast's `mean`, `q05`, `q95` and `usual`, and what was `observed`."""
    summary, events, edges = issued.summary, outcome.events, outcome.edges
    units = issued.named(f"{issued.noun}s") if issued.noun else issued.table("forecast.csv")
    units["observed"] = outcome.by(events["unit"].to_numpy(), len(units))
    total = {name: (summary | summary["total"]).get(name) for name in COLUMNS}
    period = np.searchsorted(edges, events["t"], "right") - 1
    periods = pd.DataFrame(summary.get("periods", [summary | total]))
    periods = periods.filter(["start", "end", *COLUMNS]).assign(
        observed=np.bincount(period, events["count"].fillna(0), len(periods)),
        complete=list(map(outcome.covers, edges, edges[1:])),
    )
    unreported = int(events["count"].isna().sum())
    scores = {
        "forecast": str(issued.folder),
        "start": summary["start"],
        "end": summary["end"],
        "complete": outcome.covers(edges[0], edges[-1]) and not unreported,
        "covered": list(map(outcome.rows.clock.label, np.clip(outcome.covered, *edges[[0, -1]]))),
        "unreported": unreported,
        "outside": outcome.outside,
        "total": {"observed": round(events["count"].sum()), **total},
        "periods": periods,
    }
    if issued.noun:
        scores[f"{issued.noun}s"] = units.reset_index(names="name")
    elif "hot_spot" in units:
        spots = pd.DataFrame(summary["hot_spots"]).set_index("rank")
        observed = units.groupby("hot_spot")["observed"].sum()
        spots = spots.rename(columns={"place": "name"}).filter(["name", *COLUMNS])
        scores["hot_spots"] = spots.assign(observed=observed)
    if "types" in summary and "type" in events:
        types = issued.named("types")
        names = types.index.tolist()
        known = match_names(events["type"].tolist(), names)
        known[(known < 0) & (events["type"] != "")] = names.index(OTHER) if OTHER in names else -1
        scores["types"] = types.assign(observed=outcome.by(known, len(types))).reset_index(
            names="name"
        )
    if (areas := _areas(issued, outcome)) is not None:
        scores["areas"] = areas.reset_index(names="name")
    if scores["complete"]:
        scores |= {"caught": _caught(units), "gain_over_usual": _gain(units, scores["total"])}
    return scores


def _areas(issued: Issued, outcome: Outcome) -> pd.DataFrame | None:
    """A row without a place lies at the middle of its district."""
    if (polygons := issued.polygons("areas.geojson", "name")) is None:
        return None
    events, crs = outcome.events, outcome.rows.crs
    places = events[["x", "y"]].to_numpy().T
    if crs is None:
        if (own := issued.polygons("forecast.geojson", str(issued.noun))) is None:
            return None
        crs = polygons.crs or PLANAR
        order = match_names(issued.named(f"{issued.noun}s").index.tolist(), own.names)
        middles = np.r_[shapely.point_on_surface(own.in_crs(crs)), None][order[events["unit"]]]
        places = np.stack([shapely.get_x(middles), shapely.get_y(middles)])
    observed = events["count"].to_numpy() @ points_within(places, polygons.in_crs(crs)).tocsr()
    areas = issued.table("areas.csv").dropna(subset="mean")
    return areas.assign(observed=pd.Series(observed, polygons.names))


def _caught(units: pd.DataFrame) -> dict[str, dict[str, float]]:
    """The share of the events in the places that the forecast, and "usual", ranked highest."""
    seen, sizes = units["observed"].to_numpy(), np.ones(len(units))

    def share(ranking: Floats, top: float) -> float:
        return seen @ hot_spots(ranking, sizes, max(round(top * len(seen)), 1)) / seen.sum()

    rankings = units[["mean", "usual"]].dropna(axis=1).rename(columns={"mean": "forecast"})
    return {
        f"{top:.0%}": {name: share(column.to_numpy(), top) for name, column in rankings.items()}
        for top in _TOP_SHARES
        if seen.any()
    }


def _gain(units: pd.DataFrame, total: dict[str, Any]) -> dict[str, float]:
    """The share of the error of "usual" that the forecast removed; below 0 if it added to it.

    By place the error is squared, which a true mean minimises and a "usual" of 0 leaves finite.
    """
    misses = np.abs(np.array([total["mean"], total["usual"]], float) - total["observed"])
    squares = (units[["mean", "usual"]].to_numpy().T - units["observed"].to_numpy()) ** 2
    errors = {"total": misses, "places": squares.sum(1)}
    return {name: 1 - ours / usual if usual else np.nan for name, (ours, usual) in errors.items()}
