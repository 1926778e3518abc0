"""Who may use a road, which way, and how fast: OpenStreetMap's tags read as speeds."""

import logging
import re

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.settings.roads import RoadsSettings
from convhawkes.data.roads.road_files import TAGS

log = logging.getLogger(__name__)

KM_A_MILE = 1.609344
_NOT_ROADS = (
    *("abandoned", "bus_guideway", "bus_stop", "construction", "disused", "no", "planned"),
    *("platform", "proposed", "raceway", "razed", "rest_area", "services"),
)
_NO_CARS = (
    *("bridleway", "busway", "corridor", "cycleway", "elevator", "escalator", "escape"),
    *("footway", "path", "pedestrian", "steps", "via_ferrata"),
)
_NO_WALKERS = ("motorway", "motorway_link", "busway")
_CLASS_KMH = {
    **{"motorway": 100, "trunk": 80, "primary": 60, "secondary": 50, "tertiary": 40},
    **{"motorway_link": 60, "trunk_link": 50, "primary_link": 40, "secondary_link": 40},
    **{"tertiary_link": 30, "unclassified": 30, "residential": 30, "living_street": 10},
    **{"service": 15, "track": 15},
    **dict.fromkeys(_NOT_ROADS + _NO_CARS, 0),
}
_BARRED = (
    *("no", "private", "agricultural", "forestry", "emergency", "bus", "psv", "military"),
    *("restricted", "taxi"),
)
_ALONG = ("yes", "true", "1", "1.0", "y", "t", "ft", "forward")
_AGAINST = ("-1", "-1.0", "reverse", "tf", "backward")
_BOTH = ("no", "false", "0", "0.0", "n", "f", "b", "both", "reversible", "alternating")


def road_speeds(tags: pd.DataFrame, roads: RoadsSettings) -> Floats:
    """(lines, 2) km/h along and against each line; 0 where that is not allowed."""
    text = tags.reindex(columns=TAGS).astype("string").fillna("")
    text = text.apply(lambda column: column.str.strip().str.lower())
    # OSMnx writes a list where it merged ways of several classes.
    kind = text["highway"].str.replace(r"^\['([^']*)'.*", r"\1", regex=True)
    if roads.mode == "walk":
        invited = text["foot"].isin(("yes", "designated", "permissive"))
        closed = kind.isin(_NOT_ROADS) | (kind.isin(_NO_WALKERS) & ~invited)
        allowed = ~closed.to_numpy(bool) & _admits(text, "foot", "access")
        return np.outer(allowed, [roads.walk_kmh, roads.walk_kmh])

    given = {name.lower(): speed for name, speed in (roads.speeds or {}).items()}
    usual = kind.map(_CLASS_KMH | given).to_numpy(float, na_value=np.nan)
    allowed = (usual != 0) & (text["area"] != "yes").to_numpy(bool)
    allowed &= _admits(text, "motorcar", "motor_vehicle", "vehicle", "access")
    limit = _limits(text["maxspeed"], roads)
    if unknown := int((allowed & np.isnan(limit) & np.isnan(usual)).sum()):
        log.info(
            "%s roads have no speed limit or known class, and take roads.default_kmh=%g.",
            *(f"{unknown:,}", roads.default_kmh),
        )
    speed = np.where(np.isnan(limit), np.nan_to_num(usual, nan=roads.default_kmh), limit)
    sided = np.stack(
        [_limits(text[f"maxspeed:{way}"], roads) for way in ("forward", "backward")], 1
    )
    return np.where(np.isnan(sided), speed[:, None], sided) * _ways(text, kind) * allowed[:, None]


def _admits(text: pd.DataFrame, *tags: str) -> Bools:
    """Whether each road is open, by the first of `tags` it has. A list needs one open value."""
    verdict = text[tags[0]]
    for tag in tags[1:]:
        verdict = verdict.where(verdict != "", text[tag])
    codes, values = pd.factorize(verdict)
    lists = (set(re.findall(r"\w+", value)) for value in values)
    return np.array([not words or not words <= set(_BARRED) for words in lists], bool)[codes]


def _limits(column: pd.Series, roads: RoadsSettings) -> Floats:
    """km/h of `50`, `30 mph` or the mean of a list; NaN for `none`, `signals`, 0 and the like."""

    def kmh(text: str) -> float:
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        numbers = [float(number) for number in re.findall(r"(?<![\d.-])\d+(?:\.\d+)?", text)]
        named = re.search("mph|km|kph", text)
        miles = (named[0] if named else roads.speed_unit) == "mph"
        return float(np.mean(numbers)) * (KM_A_MILE if miles else 1) if any(numbers) else np.nan

    codes, values = pd.factorize(column)
    return np.array([kmh(value) for value in values], float)[codes]


def _ways(text: pd.DataFrame, kind: pd.Series) -> Bools:
    """(lines, 2): whether traffic may go along, and against."""
    oneway = text["oneway"]
    if (oneway == "b").any():  # Geofabrik's Both, From and To, not False and True
        oneway = oneway.replace({"f": "ft", "t": "tf"})
    strange = oneway[~oneway.isin(("", *_ALONG, *_AGAINST, *_BOTH))]
    if len(strange):
        log.warning(
            "%d roads have a one-way value like '%s', and are taken as two-way. Write yes, no or "
            "-1 (against the line).",
            *(len(strange), strange.iloc[0]),
        )
    implied = (kind == "motorway") | text["junction"].isin(("roundabout", "circular"))
    only_along = oneway.isin(_ALONG) | (implied & (oneway == ""))
    return ~np.stack([oneway.isin(_AGAINST).to_numpy(bool), only_along.to_numpy(bool)], 1)
