"""Events as a table in the user's terms, and the settings that read such a table back."""

import numpy as np
import pandas as pd

from convhawkes.core.settings.data import Columns, DataSettings
from convhawkes.data.columns.column_names import magnitude_column
from convhawkes.data.formats.tables import Table
from convhawkes.data.records.catalogue import Catalogue, Events
from convhawkes.data.records.projection import LONLAT, is_geographic
from convhawkes.data.text.values import name_key


def event_table(catalogue: Catalogue, events: Events) -> pd.DataFrame:
    """Events in the terms of the user's file, under names that are read back with no setting."""
    clock = catalogue.clock
    projection = catalogue.projection
    table = pd.DataFrame({"time": clock.zoned(events.t) if clock.zone else clock.times(events.t)})
    if not clock.dated and clock.form not in (None, "days"):
        table.columns = pd.Index([f"time_{clock.form}"])
    if projection is not None:
        names = ("longitude", "latitude") if is_geographic(projection.crs) else ("x", "y")
        table[names[0]], table[names[1]] = projection.from_km(events.x, events.y)
    if catalogue.marked:
        table["mark"] = events.mark
    if catalogue.nodes:
        table["node"] = np.array([*catalogue.nodes, ""], object)[events.node]
    values = [*[events.type] * bool(catalogue.types), *events.features.T]
    for description, column in zip(catalogue.descriptions, values, strict=True):
        if description.labels:
            codes = np.nan_to_num(column, nan=-1).astype(np.int64)
            column = np.array([*description.labels, ""], object)[codes]
        table[description.name] = column
    if projection is not None and projection.crs != LONLAT:
        table["crs"] = projection.crs
    return table


def settings_for(table: Table, data: DataSettings) -> DataSettings:
    """The training settings for new events, less the columns that an `event_table` leaves out."""
    exported = {"time", "longitude", "latitude", "x", "y", "mark", "node", "crs", "path"}
    exported |= {"district", "count"}
    exported |= {
        name_key(name) for name in (data.columns.type, *(data.columns.features or ())) if name
    }
    is_ours = {
        name_key(name).removesuffix(data.time_format or "") for name in table.columns
    } <= exported
    given = data.columns.model_dump()
    for role, names in given.items():
        absent = names and not all(map(table.find, np.atleast_1d(names).tolist()))
        if is_ours and absent and role not in ("type", "features"):
            given[role] = None
    where = {name: v for name, v in (data.where or {}).items() if not is_ours or table.find(name)}
    return data.model_copy(
        update={
            "columns": Columns(**given),
            "where": where,
            "cumulative": data.cumulative if given["count"] else None,
        }
    )


def settings_like(table: Table, data: DataSettings, catalogue: Catalogue) -> DataSettings:
    """`settings_for` a table, with the clock, coordinates and marks of a catalogue."""
    clock, projection = catalogue.clock, catalogue.projection
    found = settings_for(table, data.model_copy(update={"time_format": clock.form}))
    columns = found.columns
    if catalogue.marked and not columns.mark:
        mark = table.column(table.find("mark") or magnitude_column(table), "data.columns.mark")
        columns = columns.model_copy(update={"mark": mark})
    crs = data.crs if table.sheet.crs or table.find("crs") or not projection else projection.crs
    return found.model_copy(update={"columns": columns, "crs": crs, "timezone": clock.zone})
