"""Simulated catalogues as pyCSEP's `load_catalog_forecast` reads them."""

import numpy as np
import pandas as pd
from pyproj import Transformer

from convhawkes.core.errors import InputError
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.data.records.projection import LONLAT, PLANAR
from convhawkes.families.point.process.history import Paths
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.forecasting.requests import ForecastRequest


def check(catalogue: Catalogue) -> None:
    assert catalogue.projection is not None
    if not catalogue.marked:
        raise InputError("csep=true needs magnitudes. Train with data.columns.mark=COLUMN.")
    if not catalogue.clock.dated or catalogue.projection.crs == PLANAR:
        raise InputError("csep=true needs dates, and places on the globe. Drop it for these data.")


def catalogues(
    catalogue: Catalogue, marks: MarkDistribution | None, events: Paths, request: ForecastRequest
) -> pd.DataFrame:
    """A row for each event, at depth 0 and in UTC; an empty catalogue has a row with its number."""
    assert marks is not None
    assert catalogue.projection is not None
    projection, clock = catalogue.projection, catalogue.clock
    to_degrees = Transformer.from_crs(projection.crs, LONLAT, always_xy=True)
    events = events[np.lexsort((events.t, events.path))]
    lon, lat = to_degrees.transform(*projection.from_km(events.x, events.y))
    times = clock.zoned(events.t).tz_convert(None) if clock.zone else clock.times(events.t)
    table = pd.DataFrame(
        {
            "lon": np.round(lon, 6),
            "lat": np.round(lat, 6),
            "mag": marks.with_tail(events.mark, np.random.default_rng(request.seed)).round(4),
            "time_string": np.datetime_as_string(np.asarray(times, "datetime64[us]")),
            "depth": 0.0,
            "catalog_id": events.path,
            "event_id": pd.array(np.arange(len(events)), "Int64"),
        }
    )
    empty = pd.DataFrame({"catalog_id": np.setdiff1d(np.arange(request.paths), events.path)})
    return pd.concat([table, empty]).sort_values("catalog_id", kind="stable")
